"""Scales, sections and path statistics, without drawing."""

import numpy as np
import pytest

from hjbpi import InputError
from hjbpi.config import as_config
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import grid_problem
from hjbpi.grid.sections import choose_sections
from hjbpi.plots.paths import chatters, moving_average, summarise
from hjbpi.plots.scales import logarithmic_levels, number_text, signed_levels, value_levels


def problem_with(states, **more):
    """Unequal axes, so that a transpose shows."""
    grid = {name: {"range": [-2, 2], "points": 5 + 4 * k} for k, name in enumerate(states)}
    dynamics = {name: f"u - {name}" for name in states}
    config = {"controls": ["u"], "dynamics": dynamics, "cost": "u^2", "grid": grid, "discount": 1}
    return grid_problem(as_config(config | more))


@pytest.mark.parametrize("states", ["a", "ab", "abc", "abcd", "abcde", "abcdef"])
def test_every_state_is_shown_in_at_most_three_sections(states):
    sections = choose_sections(problem_with(states))
    assert len(sections) <= 3
    assert {axis.name for section in sections for axis in section.axes} == set(states)


@pytest.mark.parametrize(
    ("slice_at", "titles"),
    [
        (None, ["z = 2", "y = −0.5", "x = 1"]),
        ({"y": 1}, ["y = 1"]),
        ({"x": 0, "z": 0}, ["x = z = 0"]),
        ({"x": 0, "y": 1, "z": -1}, ["z = −1", "y = 1", "x = 0"]),
    ],
)
def test_slices_pass_through_the_equilibrium_or_where_asked(slice_at, titles):
    problem = problem_with("xyz", equilibrium=[1, -0.5, 2])
    assert [section.title for section in choose_sections(problem, slice_at)] == titles


@pytest.mark.parametrize(
    ("slice_at", "remedy"),
    [({"w": 0}, "one of x, y"), ({"x": 3}, "from -2 to 2"), ({"x": np.nan}, "from -2")],
)
def test_a_bad_slice_is_refused(slice_at, remedy):
    with pytest.raises(InputError, match=remedy):
        choose_sections(problem_with("xy"), slice_at)


def test_cuts_take_the_nearest_nodes_or_the_maximum():
    problem = problem_with("xyz")
    field = np.random.default_rng(0).random(problem.grid.shape)
    (section,) = choose_sections(problem, {"y": 0.9})
    np.testing.assert_array_equal(section.cut(field), field[:, 6, :])
    np.testing.assert_array_equal(section.cut(field, largest_over=[1]), field.max(axis=1))


def test_a_huge_obstacle_cost_leaves_bands_for_the_other_values():
    values = np.concatenate([np.linspace(0, 3, 700), np.full(300, 1e6), [np.inf, np.nan]])
    assert np.count_nonzero(value_levels(values) <= 3) >= 7


def test_levels_rise_and_enclose_any_values():
    generator = np.random.default_rng(1)
    for _ in range(200):
        shape = generator.normal(size=300) ** generator.integers(0, 9)
        values = shape * 10 ** generator.uniform(-9, 9) + generator.choice([0, -5, 1e4])
        levels = value_levels(values)
        slack = 1e-9 * abs(values).max()
        assert (np.diff(levels) > 0).all()
        assert levels[0] - slack <= values.min() and values.max() <= levels[-1] + slack


@pytest.mark.parametrize("values", [[0.0, 0.0], [np.inf, np.nan], [1e-300, 1e300]])
def test_degenerate_values_still_have_levels(values):
    values = np.array(values)
    for levels in (value_levels(values), signed_levels(values), logarithmic_levels(values, 6)):
        assert len(levels) > 1 and (np.diff(levels) > 0).all()


def test_numbers_are_plain_text():
    numbers = np.array([0, -0.25, 1e-6, -2e5, 1200])
    assert [number_text(number) for number in numbers] == ["0", "−0.25", "10⁻⁶", "−2×10⁵", "1200"]


def test_the_mean_of_angles_is_taken_the_short_way_round():
    angles = np.linspace(2.9, 3.3, 101)
    wrapped = (angles + np.pi) % (2 * np.pi) - np.pi
    summary = summarise(wrapped[None, :, None], Axis("θ", -np.pi, np.pi, 10, edge="periodic"))
    np.testing.assert_allclose(np.ravel(summary), [3.1, 2.94, 3.26])


def test_chattering_is_told_from_switching_and_averages_to_its_duty_cycle():
    chattering = np.append(np.tile([1.0, 1, 1, -1], 1000), np.full(500, np.nan))
    assert chatters(chattering) and not chatters(np.sign(np.sin(np.linspace(0, 30, 4000))))
    average = moving_average(chattering)
    np.testing.assert_allclose(average[:4000], 0.5, atol=0.06)
    assert np.isnan(average[4000:]).all()
