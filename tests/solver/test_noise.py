"""The diffusion stencil, and stochastic problems with known solutions."""

import numpy as np
import pytest

import hjbpi
from hjbpi.solver.scheme.selling import decompose
from tests.support.problems import discretise, error, fitted_order, mesh, problem


def rebuilt(weights):
    return sum(weight[:, None, None] * np.outer(offset, offset) for offset, weight in weights.items())


@pytest.mark.parametrize(
    ("dimension", "rank"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 2), (4, 6)]
)
def test_stencil_weights_are_nonnegative_and_drop_nothing(dimension, rank):
    rng = np.random.default_rng(10 * dimension + rank)
    noise = rng.normal(size=(20, dimension, rank)) * rng.uniform(0.3, 3, size=(20, dimension, 1))
    noise[0] = 0
    noise[1, 0] = 0
    covariances = noise @ noise.swapaxes(1, 2)
    weights, excess = decompose(covariances, reach=5)
    assert all(weight.min() >= 0 and max(map(abs, offset)) <= 5 for offset, weight in weights.items())
    np.testing.assert_allclose(rebuilt(weights), covariances + excess[:, None] * np.eye(dimension), atol=1e-8)
    assert np.median(excess.sum(axis=1)[2:] / np.einsum("nii->n", covariances)[2:]) < (
        0.1 if rank < dimension else 1e-9
    )


@pytest.mark.parametrize("correlation", [0.9, -0.9, 1, -1])
def test_correlated_noise_on_unequal_spacings_is_exact_for_a_quadratic(correlation):
    noise = {"x": {"W1": 1}, "y": {"W1": correlation, "W2": float(np.sqrt(1 - correlation**2))}}
    grid = {"x": (-4, 4, 23), "y": (-4, 4, 60)}
    config = problem(
        {"x": "u", "y": "w"}, "9*(x^2 + y^2)/4 + 3*x*y + u^2 + w^2", grid, 1, ("u", "w"), 20, noise=noise
    )
    assert discretise(config).diffusion.rates.min() >= 0
    assert error(config, lambda x, y: x**2 + x * y + y**2 + 2 + correlation) < 1e-6


def test_added_diffusion_is_reported():
    noise = {"x": {"W": 1}, "y": {"W": "sqrt(2)"}}
    config = problem(
        {"x": "-x", "y": "u"}, "x^2 + y^2 + u^2", {"x": (-3, 3, 21), "y": (-3, 3, 21)}, 1, noise=noise
    )
    assert any("monotone stencil adds" in note for note in hjbpi.solve(config).notes)


def test_diffusion_is_fourth_order():
    """V = sin(x) cos(y) on a torus, with strong, correlated, state-dependent noise."""
    noise = {"x": {"W1": "1 + sin(y)/2"}, "y": {"W1": -0.8, "W2": 0.5}}
    cost = "(1 + (1 + sin(y)/2)^2/2 + 0.445)*sin(x)*cos(y) - 0.8*(1 + sin(y)/2)*cos(x)*sin(y)"
    sizes = [16, 32, 64]
    configs = [
        problem(
            {"x": 0, "y": 0},
            cost,
            {"x": (0, "2*pi", n, "periodic"), "y": (0, "2*pi", 2 * n, "periodic")},
            1,
            (),
            noise=noise,
        )
        for n in sizes
    ]
    assert (
        3.7
        < fitted_order(sizes, [error(config, lambda x, y: np.sin(x) * np.cos(y)) for config in configs])
        < 4.3
    )


def test_reflecting_edges():
    config = problem({"x": 0}, "1.5*cos(x)", {"x": (0, "pi", 101, "reflect")}, 1, (), noise={"x": 1})
    assert error(config, np.cos) < 1e-4


@pytest.mark.parametrize(("scheme", "limit"), [("high_order", 1e-6), ("upwind", 1e-2)])
def test_open_edges_do_not_bias_the_interior(scheme, limit):
    config = problem(
        {"x": "u"}, "x^2 + u^2", {"x": (-2, 2, 401)}, 1, bound=10, noise={"x": 1}, solver={"scheme": scheme}
    )
    assert error(config, lambda x: (np.sqrt(5) - 1) / 2 * (x**2 + 1)) < limit


@pytest.mark.parametrize("points", [200, 201])
def test_multiplicative_noise_without_a_discount(points):
    config = problem({"x": "x + u"}, "3*x^2 + u^2", {"x": (-4, 4, points)}, 0, bound=100, noise={"x": "x"})
    assert error(config, lambda x: (3 + np.sqrt(21)) / 2 * x**2) < 1e-5


def test_additive_noise_without_a_discount_is_refused():
    with pytest.raises(hjbpi.InputError, match=r"noise does not vanish.*infinite"):
        hjbpi.solve(problem({"x": "u"}, "x^2 + u^2", {"x": (-1, 1, 11)}, 0, noise={"x": 0.01}))


def test_noise_across_a_state_constraint_is_refused():
    with pytest.raises(hjbpi.InputError, match="reflect"):
        hjbpi.solve(problem({"x": "u"}, "x^2 + u^2", {"x": (-1, 1, 11, "constrain")}, 1, noise={"x": 0.1}))


@pytest.mark.parametrize("points", [400, 401])
def test_faint_noise_adds_the_trace_term(points):
    """Near the origin the bound is idle, so V(0) = σ² P / λ."""
    config = problem(
        {"x": "0.5*x + u"}, "x^2 + 0.1*u^2", {"x": (-2, 2, points)}, 0.05, bound=1, noise={"x": 0.005}
    )
    weight = 0.1 * (0.475 + np.sqrt(0.475**2 + 10))
    assert hjbpi.solve(config).value([0.0]) == pytest.approx(0.005**2 * weight / 0.05, rel=1e-2)


def test_solution_tends_to_the_deterministic_one():
    def solve(level):
        grid = {"x": (-2, 2, 41), "y": (-2, 2, 45)}
        return hjbpi.solve(
            problem(
                {"x": "y - x", "y": "-sin(x) + u"},
                "x^2 + y^2 + u^2",
                grid,
                0.3,
                bound=0.5,
                noise={"y": level},
            )
        )

    calm = solve(0)
    inside = np.hypot(*mesh(calm)) < 1
    levels = [0.2, 0.1, 0.05]
    gaps = [abs(solve(level).node_values - calm.node_values)[inside].max() for level in levels]
    assert -fitted_order(levels, gaps) == pytest.approx(2, abs=0.2)


def test_mean_exit_time_of_brownian_motion_from_a_disc():
    exits, sizes = [{"where": "x^2 + y^2 >= 1", "cost": 0}], [20, 40, 80]
    configs = [
        problem(
            {"x": 0, "y": 0},
            1,
            {"x": (-1.1, 1.1, n), "y": (-1.2, 1.2, n + 3)},
            0,
            (),
            noise={"x": 1, "y": 1},
            exits=exits,
        )
        for n in sizes
    ]
    errors = [
        error(config, lambda x, y: (1 - x**2 - y**2) / 2, lambda x, y: x**2 + y**2 < 1) for config in configs
    ]
    assert errors[-1] < 5e-4
    assert fitted_order(sizes, errors) > 1.7


def test_slow_escape_from_a_well_takes_a_finite_time():
    """T(0) = ∫₀¹ 2/σ² exp(y²/σ²) ∫₀ʸ exp(-z²/σ²) dz dy, for an Ornstein-Uhlenbeck process."""
    from scipy.integrate import dblquad

    want = dblquad(lambda z, y: 2 / 0.09 * np.exp((y**2 - z**2) / 0.09), 0, 1, 0, lambda y: y)[0]
    exits = [{"where": "abs(x) >= 1", "cost": 0}]
    solution = hjbpi.solve(problem({"x": "-x"}, 1, {"x": (-1, 1, 801)}, 0, (), noise={"x": 0.3}, exits=exits))
    assert want > 1e4
    assert solution.value([0.0]) == pytest.approx(want, rel=1e-2)


def test_a_rare_escape_takes_a_finite_time():
    """The mean time is 2/σ² ∫ exp(2Φ(y)/σ²) ∫ exp(-2Φ(z)/σ²) dz dy, over -1 < y < 1 and z < y."""
    y = np.linspace(-2, 1, 30_001)
    height = np.exp(50 * (y**4 / 4 - y**2 / 2))
    exact = 50 * (height * np.cumsum(1 / height))[y > -1].sum() * 1e-8
    settings = problem(
        {"x": "x - x^3"}, 1, {"x": (-2, 1, 601, ["open", {"value": 0}])}, 0, "", noise={"x": 0.2}
    )
    assert hjbpi.solve(settings, estimate=False).value([-1]) == pytest.approx(exact, rel=0.01)


def test_a_rare_escape_has_its_mean_time_to_fourth_order():
    """The time is (2/σ²) ∫∫ exp(2 (U(y) - U(z))/σ²) dz dy, by quadrature."""

    def miss(points):
        axis = {"range": [-2.5, 1], "points": points, "edge": ["reflect", {"value": 0}]}
        config = {"dynamics": {"x": "x - x^3"}, "noise": {"x": 0.2}, "cost": 1, "discount": 0}
        return abs(hjbpi.solve(config | {"grid": {"x": axis}}, estimate=False).value([-1]) / 1232135 - 1)

    assert miss(201) < min(miss(101) / 10, 3e-3)
