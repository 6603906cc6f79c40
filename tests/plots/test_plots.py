"""What the plots show. Most tests look into the figures instead of rendering them."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import hjbpi
from hjbpi.config import as_config
from hjbpi.grid.problem import grid_problem
from hjbpi.plots import plot_density, plot_runs, plot_solution, plot_sweep, plot_verification
from hjbpi.plots.costs import running_cost
from hjbpi.plots.style import PENS
from hjbpi.solution import GridSolution
from hjbpi.storage import names

CONFIGS = Path(__file__).parents[2] / "configs"
SCALAR = {
    "controls": ["τ"],
    "dynamics": {"θ_1": "3*θ_1 + τ"},
    "cost": "θ_1^2 + τ^2",
    "constraints": {"box": {"τ": [-4, 5]}},
    "grid": {"θ_1": {"range": [-1, 1], "points": 41}},
    "discount": 0.1,
    "simulation": {"initial_states": [[0.5]], "horizon": 12, "compare": ["lqr", "uncontrolled"]},
}
ROTOR = {
    "controls": [],
    "dynamics": {"θ": "2", "r": "-r"},
    "cost": "r^2",
    "grid": {"θ": {"range": [0, 6], "points": 8, "edge": "periodic"}, "r": {"range": [-1, 1], "points": 9}},
    "discount": 1,
    "simulation": {"initial_states": [[1, 1]], "horizon": 10},
}
DETOUR = {
    "controls": ["u", "v"],
    "dynamics": {"x": "u", "y": "v"},
    "cost": 1,
    "constraints": {"box": {"u": [-1, 1], "v": [-1, 1]}},
    "exits": [{"where": "x <= -1.5", "cost": 0}, {"where": "x^2 + y^2 < 0.3", "cost": 1e6}],
    "grid": {"x": {"range": [-2, 2], "points": 17}, "y": {"range": [-1.5, 1.5], "points": 13}},
    "discount": 0,
    "solver": {"scheme": "upwind"},
    "simulation": {"initial_states": [[-0.5, 1.25]], "horizon": 5},
}


@pytest.fixture(scope="module")
def scalar():
    return hjbpi.solve(SCALAR)


@pytest.fixture
def figures(monkeypatch):
    """The figures saved so far, by the stem of their file."""
    saved = []

    def keep(figure, path, **_):
        saved.append(figure)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return lambda paths: {path.stem: one for path, one in zip(paths, saved[-len(paths) :], strict=True)}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def curves(panel, controller="hjb"):
    return [line for line in panel.lines if line.get_color() == PENS[controller].colour]


@pytest.mark.parametrize(
    ("image_format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
@pytest.mark.filterwarnings("error")  # a missing glyph is a warning
def test_each_format_is_written_with_greek_names(scalar, tmp_path, image_format, start):
    paths = plot_solution(scalar, tmp_path, image_format=image_format)
    assert [path.name for path in paths] == [f"{stem}.{image_format}" for stem in names.SOLUTION_PLOTS]
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_without_a_folder_the_figures_come_back_to_be_restyled(scalar, workspace):
    drawn = plot_solution(scalar) | plot_runs(scalar, hjbpi.simulate(scalar))
    assert list(drawn) == [*names.SOLUTION_PLOTS, *names.RUN_PLOTS] and not list(workspace.iterdir())
    figure = drawn["states"]
    assert figure._repr_png_().startswith(b"\x89PNG")

    figure.axes[0].set_ylabel("angle")
    figure.set_size_inches(2 * figure.get_size_inches())
    figure.savefig("states.svg")
    figure.axes[0].set_xlabel(r"$\alpha$")
    as_tex = figure.axes[0].xaxis.label.get_window_extent().width
    figure.axes[0].set_xlabel("alpha")
    assert as_tex < figure.axes[0].xaxis.label.get_window_extent().width / 2
    assert "angle" in (workspace / "states.svg").read_text()
    assert figure.axes[0].bbox.y1 < figure.legends[0].get_window_extent().y0 < figure.bbox.y1


def test_an_unknown_format_is_refused_before_anything_is_written(scalar, tmp_path):
    with pytest.raises(hjbpi.InputError, match="png, pdf, svg"):
        plot_solution(scalar, tmp_path, image_format="jpg")
    assert not list(tmp_path.iterdir())


def test_text_is_never_markup_and_the_users_settings_stay(tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        settings = [[r"$\unknown{$", "<b>"], ["_b", "<b>"]]
        (path,) = plot_sweep(
            ["a", "b"], settings, np.ones((2, 1)), np.ones((2, 1)), tmp_path, image_format="svg"
        )
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["font.size"] == 30
    assert r"$\unknown{$" in path.read_text() and "<b>" not in path.read_text()


def test_the_names_of_plots_need_no_matplotlib():
    script = "import sys, hjbpi.storage.names; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_curves_show_the_value_and_the_law_under_the_users_names(scalar, tmp_path, figures):
    drawn = figures(plot_solution(scalar, tmp_path))
    state, value = curves(drawn["value"].axes[0])[0].get_data()
    np.testing.assert_allclose(value, scalar.value(state[:, None]))
    law = drawn["control_law"].axes[0]
    assert (law.get_xlabel(), law.get_ylabel()) == ("θ_1", "τ")
    assert [line.get_ydata()[0] for line in law.lines[1:]] == [-4, 5]


def test_a_diverged_solution_is_drawn_and_marked(tmp_path):
    good = hjbpi.solve(ROTOR)
    nothing = np.full_like(good.result.value, np.nan)
    history = (good.history[0]._replace(residual=np.nan, value_change=np.inf),)
    result = replace(good.result, value=nothing, residual=nothing, history=history, converged=False)
    paths = plot_solution(GridSolution(good.config, good.problem, result), tmp_path, image_format="svg")
    assert len(paths) == 3 and all("NOT CONVERGED" in path.read_text() for path in paths)


def test_a_runaway_comparison_does_not_set_the_scale(scalar, tmp_path, figures):
    runs = hjbpi.simulate(scalar)
    assert runs["uncontrolled"].blew_up.all()
    drawn = figures(plot_runs(scalar, runs, tmp_path))
    assert tuple(drawn) == names.RUN_PLOTS
    for panel in (*drawn["states"].axes, *drawn["costs"].axes):
        assert np.abs(panel.get_ylim()).max() < 50
    assert "infinite" in legend(drawn["costs"])
    for controller in runs:
        assert curves(drawn["states"].axes[0], controller)[0].get_linestyle() == PENS[controller].dashes


def test_legends_lie_above_the_panels(scalar, tmp_path, figures):
    for figure in figures(plot_runs(scalar, hjbpi.simulate(scalar), tmp_path)).values():
        box = figure.legends[0].get_window_extent()
        assert box.y0 > max(panel.bbox.y1 for panel in figure.axes)
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 <= figure.bbox.y1


def test_a_periodic_state_wraps_without_streaks(tmp_path, figures):
    solution = hjbpi.solve(ROTOR)
    drawn = figures(plot_runs(solution, hjbpi.simulate(solution), tmp_path))
    assert "controls" not in drawn
    in_time, in_plane = curves(drawn["states"].axes[0])[0], curves(drawn["phase_portrait"].axes[0])[0]
    for angles in (in_time.get_ydata(), in_plane.get_xdata()):
        assert np.isnan(angles[:-1]).sum() == 3
        assert np.nanmax(np.abs(np.diff(angles))) < 0.5


def test_targets_obstacles_and_exits_are_drawn(tmp_path, figures):
    solution = hjbpi.solve(DETOUR)
    drawn = figures(plot_solution(solution, tmp_path))
    assert legend(drawn["value"]) == ["target", "obstacle"]
    assert "saturated" in legend(drawn["control_law"])
    runs = hjbpi.simulate(solution)
    drawn = figures(plot_runs(solution, runs, tmp_path))
    assert {"target", "obstacle", "exit"} <= set(legend(drawn["phase_portrait"]))
    time = curves(drawn["states"].axes[0])[0].get_xdata()
    state = curves(drawn["states"].axes[0])[0].get_ydata()
    assert time[np.isfinite(state)].max() == pytest.approx(runs["hjb"].exit_time[0, 0], abs=0.02)


def test_noise_shows_a_few_paths_their_mean_and_a_band(tmp_path, figures):
    solution = hjbpi.solve(SCALAR | {"dynamics": {"θ_1": "τ"}, "noise": {"θ_1": 0.1}})
    runs = hjbpi.simulate(solution, initial_states=[[0.5]] * 5, horizon=1, paths=30, compare=[])
    figure = figures(plot_runs(solution, runs, tmp_path))["states"]
    single, mean = (line.get_ydata() for line in curves(figure.axes[0]))
    assert np.isnan(single).sum() == 9 and len(figure.axes[0].collections) == 3
    np.testing.assert_allclose(mean[np.isfinite(mean)], runs["hjb"].states[:3].mean(axis=1).ravel())
    assert figure.texts[0].get_text() == "Curves from the first 3 of 5 starts"


def test_verification_plots_count_the_starts_that_arrive(scalar, tmp_path, figures):
    verification = hjbpi.verify(scalar)
    drawn = figures(plot_verification(scalar, verification, tmp_path))
    assert tuple(drawn) == names.VERIFICATION_PLOTS
    attraction = drawn["region_of_attraction"]
    assert "sampled estimate" in attraction.texts[0].get_text()
    for panel, (name, reached) in zip(attraction.axes, verification.samples.reached.items(), strict=True):
        np.testing.assert_array_equal(
            curves(panel, name)[0].get_xdata(), verification.samples.states[reached, 0]
        )


def test_a_sweep_has_a_curve_for_each_other_setting(tmp_path, figures):
    settings = [[scheme, rho] for scheme in ("upwind", "high_order") for rho in ("3", "1.5", "2")]
    values = np.array([[3], [1.5], [2], [6], [np.nan], [4]])
    figure = figures(plot_sweep(["scheme", "rho"], settings, values, values, tmp_path))["comparison"]
    assert figure.axes[0].get_xlabel() == "rho"
    assert legend(figure)[2:] == ["scheme = upwind", "scheme = high_order"]
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_data(), [[1.5, 2, 3]] * 2)
    assert figure.texts[0].get_text().startswith("1 of 6 points")


def test_the_running_cost_is_the_cost_as_typed():
    problem = grid_problem(as_config(DETOUR | {"cost": "x^2 + y*u + u^2 + u*v + 2*v^2"}))
    x, y, u, v = np.random.default_rng(0).normal(size=(4, 3, 5))
    cost = running_cost(problem, np.stack([x, y], axis=-1), np.stack([u, v], axis=-1))
    np.testing.assert_allclose(cost, x**2 + y * u + u**2 + u * v + 2 * v**2)


def test_a_puts_bands_resolve_its_small_prices_and_its_far_edge_shows_no_stop():
    put = hjbpi.solve(hjbpi.load_config(CONFIGS / "american_put.yaml", ["grid.S.points=101"]))
    bands, *_, stops = plot_solution(put)["value_in_time"].axes[0].collections
    assert np.count_nonzero((bands.levels > 0) & (bands.levels < 5)) >= 4
    assert 38 < max(path.vertices[:, 0].max() for path in stops.get_paths()) < 41


def test_no_control_is_drawn_where_the_controller_stops():
    solution = hjbpi.solve(SCALAR | {"stopping": {"cost": 1}})
    state, control = curves(plot_solution(solution)["control_law"].axes[0])[0].get_data()
    stops = solution.stops(state[:, None])
    assert 0.2 < stops.mean() < 0.8
    np.testing.assert_array_equal(np.isnan(control), stops)


def test_a_density_fills_its_panel_and_a_switch_breaks_the_phase_portrait():
    household = hjbpi.solve(hjbpi.load_config(CONFIGS / "huggett.yaml", ["grid.a.points=61"]))
    law = hjbpi.density(household)
    lower, upper = plot_density(household, law)["density"].axes[0].get_xlim()
    assert lower == -0.15 and upper < 0.6
    assert law.marginals["a"][law.axes[0] > upper].sum() < 1e-4

    runs = hjbpi.simulate(household, horizon=10, paths=3)
    drift = curves(plot_runs(household, runs)["phase_portrait"].axes[0])[0].get_ydata()
    assert np.nanmax(drift) - np.nanmin(drift) > 0.09 and np.nanmax(abs(np.diff(drift))) < 0.02
