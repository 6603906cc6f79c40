"""V with jumps, impulses, singular controls and in discrete time, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm, poisson

import hjbpi
from hjbpi.config import parse_config
from hjbpi.problem.shocks import Shock
from soak.families import generate

CONFIGS = Path(__file__).parents[2] / "configs"
RUIN = """
dynamics: {x: 1.5}
shocks: {claim: {exponential: {mean: 1}}}
jumps: [{rate: 1, to: {x: x - claim}}]
exits: [{where: x < 0, cost: 1}]
discount: 0
grid: {x: {range: [0, 15], points: 76}}
"""
CAKE = """
controls: [c]
next: {y: y - c}
reward: log(c)
constraints: {box: {c: [0, y]}}
discount_factor: 0.9
grid: {y: {range: [0, 1], points: 61}}
"""
BOLD_PLAY = """
switching: {n: {values: {from: 0, to: 100}}}
controls: [stake]
shocks: {z: {values: [1, -1], probabilities: [0.4, 0.6]}}
next: {n: n + stake*z}
constraints: {box: {stake: [0, 'min(n, 100 - n)']}}
reward: 0
exits: [{where: n >= 100, reward: 1}, {where: n <= 0, reward: 0}]
discount_factor: 1
"""
QUEUE = """
switching: {n: {values: {from: 0, to: 3000}}}
jumps: [{rate: 0.9*(n < 3000), to: {n: n + 1}}, {rate: n > 0, to: {n: n - 1}}]
cost: n
discount: average
"""
KILLED = (
    "{dynamics: {x: 0}, noise: {x: 1}, cost: 1, grid: {x: {range: [-1, 1], points: 51, edge: {value: 0}}}}"
)


def solved(text, *overrides, estimate=True):
    return hjbpi.solve(parse_config(text, overrides), estimate=estimate)


def assert_covered(solution, points, truth, share):
    miss = abs(solution.value(points) - truth)
    assert np.all(miss <= share * np.abs(truth))
    assert np.all(miss <= 2 * solution.error(points) + 1e-5 * np.abs(truth))


@pytest.mark.parametrize(("kind", "moments"), [("normal", [0, 1, 0]), ("exponential", [1, 2, 6])])
@pytest.mark.parametrize("count", [2, 24, 200])
def test_a_quadrature_has_its_laws_moments(kind, moments, count):
    points, weights = Shock("z", kind).quadrature(count)
    assert [weights @ points**k for k in (1, 2, 3)] == pytest.approx(moments, abs=1e-7)


@pytest.mark.parametrize(
    "name", [("jumps", 1), ("steps", 2), ("bands", 0), ("bands", 1), ("bands", 2)], ids=str
)
def test_a_problem_of_the_soak(name):
    problem = generate(*name)
    assert_covered(hjbpi.solve(problem.config), problem.starts, problem.value(problem.starts), 2e-3)


def test_a_jump_into_an_exit_beyond_the_box_gives_lundbergs_chance_of_ruin():
    assert_covered(solved(RUIN), [[0], [2]], np.exp(-np.array([0, 2]) / 3) / 1.5, 2e-3)


def test_mertons_series_with_a_dividend_at_a_date():
    changes = {"stopping": None, "grid.S.points": 121}
    put = hjbpi.solve(hjbpi.load_config(CONFIGS / "jump_put.yaml").updated(changes))
    jumps = np.arange(10)
    mean = np.log(0.98) + 0.5 * (0.05 - 0.1 * np.expm1(-0.9 + 0.45**2 / 2) - 0.15**2 / 2) - 0.9 * jumps
    spread = np.sqrt(0.5 * 0.15**2 + 0.45**2 * jumps)
    prices = norm.cdf(-mean / spread) - np.exp(mean + spread**2 / 2) * norm.cdf(-mean / spread - spread)
    assert_covered(put, [[100]], 100 * np.exp(-0.025) * poisson.pmf(jumps, 0.05) @ prices, 2e-3)
    assert put.value([90], time=0.25) == pytest.approx(put.value([0.98 * 90], time=0.2500001), rel=1e-4)


def test_a_market_maker_follows_the_matrix_exponential():
    q = np.arange(-5, 6)
    matrix = np.diag(-1.5 * 0.2 * q**2) + 10 / np.e * (np.eye(11, k=1) + np.eye(11, k=-1))
    truth = np.log(expm(matrix) @ np.exp(-1.5 * 0.05 * q**2)) / 1.5
    maker = hjbpi.solve(CONFIGS / "market_maker.yaml")
    assert_covered(maker, q[:, None], truth, 1e-4)
    assert maker.control([2])[0] == pytest.approx(1 / 1.5 + truth[7] - truth[8], rel=1e-4)


def test_a_cake_is_eaten_down_to_a_pole():
    cake, y = solved(CAKE), np.array([0.3, 1])
    assert_covered(cake, y[:, None], 10 * np.log(0.1 * y) + 90 * np.log(0.9), 1e-4)
    assert cake.control(y[:, None])[:, 0] == pytest.approx(0.1 * y, rel=2e-3)
    brief = solved(CAKE, "discount_factor=1", "final={time: 4}", estimate=False)
    assert [brief.control([1], time)[0] for time in range(4)] == pytest.approx(
        1 / np.arange(4, 0, -1), rel=1e-3
    )


def test_a_fixed_cost_does_not_hide_a_large_unbounded_order():
    """Ordering up to 10 once in ten steps costs 55 + 45, and no other cycle is cheaper."""
    stock = solved(
        "{controls: [q], next: {x: x + q - 1}, cost: 55*(q > 0) + x, constraints: {box: {q: [0, null]}}, "
        "discount: average, grid: {x: {range: [0, 20], points: 21, edge: constrain}}}",
        estimate=False,
    )
    assert stock.average == pytest.approx(10, rel=2e-3)


def test_a_wide_range_of_sizes_does_not_hide_the_best_one():
    narrow, wide = (
        hjbpi.solve(
            hjbpi.load_config(CONFIGS / "cash_band.yaml", [f"impulses.0.controls.q=[-{most}, {most}]"]),
            estimate=False,
        )
        for most in (4, 1000)
    )
    assert wide.value([[0], [3.5]]) == pytest.approx(narrow.value([[0], [3.5]]), rel=1e-6)
    assert wide.action([3.5]).to == pytest.approx(narrow.action([3.5]).to, abs=1e-4)


def test_a_harvest_ends_with_its_stock():
    """The stock is cut at once to 0.4, where it grows as fast as the discount."""
    fishery = solved(
        "{controls: [h], dynamics: {x: x*(1 - x) - h}, reward: h, constraints: {box: {h: [0, null]}}, "
        "discount: 0.2, grid: {x: {range: [0, 1], points: 51}}}"
    )
    assert_covered(fishery, [[0.8]], 0.4 + 0.4 * 0.6 / 0.2, 1e-3)


def test_bold_play_takes_whole_stakes():
    assert solved(BOLD_PLAY).value([[25], [50], [75]]) == pytest.approx([0.16, 0.4, 0.64])


def test_a_long_queue_has_its_average_and_its_law():
    queue = solved(QUEUE)
    assert queue.average == pytest.approx(9)
    assert hjbpi.density(queue).masses[:3] == pytest.approx(0.1 * 0.9 ** np.arange(3))


def test_the_economic_order_quantity():
    stock = solved(
        "{dynamics: {x: -1}, cost: x, impulses: [{controls: {q: [0, 9]}, to: {x: x + q}, cost: 2}], "
        "discount: average, grid: {x: {range: [0, 5], points: 51, edge: [constrain, open]}}}"
    )
    assert stock.average == pytest.approx(2, rel=1e-6)
    assert stock.action([0]).sizes["q"] == pytest.approx(2, rel=1e-4)


def test_an_impulse_comes_before_the_exit_on_its_rim():
    """With a reset to 0 at the ends, V = 2 + C cosh(x), and V(1) = 0.1 + V(0)."""
    reset = solved(KILLED, "discount=0.5", "grid.x.edge={value: 9}", "impulses=[{to: {x: 0}, cost: 0.1}]")
    assert_covered(reset, [[0], [1]], 2 + 0.1 / (np.cosh(1) - 1) * np.cosh([0, 1]), 1e-3)


def test_a_negative_discount_is_solved_only_where_v_is_finite():
    assert_covered(solved(KILLED, "discount=-0.5"), [[0]], 2 / np.cos(1) - 2, 1e-3)
    with pytest.raises(hjbpi.NotConvergedError, match="V is not finite"):
        solved(KILLED, "discount=-2", "solver.max_iterations=20")


def test_a_discount_may_depend_on_the_controls():
    """V = min (1 + u²)/(1 + u), wherever the state is."""
    solution = solved(
        "{controls: [u], dynamics: {x: -x}, cost: 1 + u^2, discount: 1 + u, constraints: {box: {u: [0, 3]}}, "
        "grid: {x: {range: [-1, 1], points: 9}}}"
    )
    assert solution.value([0.3]) == pytest.approx(2 * np.sqrt(2) - 2)


def test_a_value_that_outgrows_the_discount_fails():
    with pytest.raises(hjbpi.NotConvergedError, match="No valid V"):
        solved(
            "{dynamics: {x: 0}, jumps: [{rate: 0.4, to: {x: 1.5*x}}], reward: x, discount: 0.1, "
            "grid: {x: {range: [0, 10], points: 41}}, simulation: {initial_states: [1]}}"
        )


@pytest.mark.parametrize(
    ("text", "override", "words"),
    [
        (
            KILLED,
            "impulses=[{controls: {q: [-1, 1]}, to: {x: x + q}, cost: abs(q) - 0.1}]",
            "From x = .*endless",
        ),
        (KILLED, "jumps=[{rate: x, to: {x: 0}}]", "rate is negative at x = -0.96"),
        (KILLED, "jumps=[{at: 1, to: {x: 0}}]", "A date needs a horizon"),
        (KILLED, "jumps=[{rate: 1, to: {y: 0}}]", "'y' is not a state"),
        (RUIN, "dynamics.x=claim", "The shock 'claim' cannot stand here"),
        (RUIN, "adversary={stopping: {cost: 0}}", "`adversary` does not work with `jumps`"),
        (CAKE, "noise={y: 1}", "`noise` does not work with `next`"),
        (CAKE, "switching={z: {values: [0, 1], probabilities: [[1, 1], [0, 1]]}}", "do not add up to 1"),
        (QUEUE, "jumps=[{rate: 1, to: {n: n + 1}}]", "none of its values at n = 3000"),
    ],
    ids=lambda each: each[:25].strip(),
)
def test_refusals(text, override, words):
    with pytest.raises(hjbpi.InputError, match=words):
        solved(text, override, *["discount=1"] * (text is KILLED))


@pytest.mark.parametrize("points", [120, 150, 200])
def test_v_may_jump_at_a_rim_between_the_nodes(points):
    """The chance of ruin is 2/3 exp(-x/3) from x = 0 on, and 1 below."""
    config = parse_config(RUIN).updated({"grid.x.range": [-1.3, 15], "grid.x.points": points})
    x = np.array([0.001, 1, 4])
    values, exact = hjbpi.solve(config).value(x[:, None]), 2 / 3 * np.exp(-x / 3)
    assert values[0] == pytest.approx(exact[0], rel=0.1) and values[1:] == pytest.approx(exact[1:], rel=5e-3)
