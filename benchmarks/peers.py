"""Error against time on Lorenz, for hjbpi's two schemes and two other solvers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hjbpi
from benchmarks import lorenz, peer_sparse_direct
from benchmarks.races import Rows, Run, averaged, ratio, time_to_reach

PLOT = Path(__file__).parents[1] / "docs" / "error_against_time.png"
ACCURACY = 1e-3


def peers() -> Rows:
    lorenz.run_hjbpi(21, repeats=1)  # compiles
    ordering = peer_sparse_direct.best_ordering()
    direct = [peer_sparse_direct.run(points, ordering) for points in (21, 31, 41)]
    upwind = [lorenz.run_hjbpi(points, "upwind", repeats=5) for points in (21, 41, 81, 121)]
    np.testing.assert_allclose(
        hjbpi.solve(lorenz.config(41, "upwind"), estimate=False).node_values,
        direct[-1][1],
        rtol=1e-4,
        atol=1e-6,
    )
    figure = ratio(direct[-1][0].seconds, upwind[1].seconds)
    yield f"Lorenz 41³, `upwind`, against `spsolve` ({ordering})", figure

    turns: list[list[Run]] = []
    marched, searches = [], []
    for points in (21, 31, 41):
        marched.append(
            _run_peer(points, lambda: turns.append([lorenz.run_hjbpi(n, repeats=1) for n in (21, 31, 41)]))
        )
        searches.append([_search_seconds(starts) for starts in (1, len(lorenz.KNOWN))])
    ours, theirs = averaged(turns), time_to_reach(marched, ACCURACY)
    figure = ratio(theirs, time_to_reach(ours, ACCURACY))
    yield f"Lorenz, time to an error of {ACCURACY:g} on a given grid, against hj_reachability", figure
    at_one, at_all = np.mean(searches, axis=0)
    yield f"The same with `accuracy: {ACCURACY:g}` and no grid given", ratio(theirs, at_one)
    yield "The same with every known point as a start", ratio(theirs, at_all)
    _plot(
        {
            "hjbpi, high_order": ours + [lorenz.run_hjbpi(points) for points in (61, 81)],
            "hjbpi, upwind": upwind,
            "hj_reachability, WENO5": marched,
            "upwind on SciPy's spsolve": [run for run, _ in direct],
        }
    )


def _run_peer(points: int, pause: Callable[[], None]) -> Run:
    """From the Riccati quadratic, until its true error is near its least."""
    from benchmarks.peer_hj_reachability import March, Regulator, box_grid, settle

    dynamics = Regulator(
        lorenz.drift, lambda x, y, z: x * x + y * y + z * z, lorenz.CONTROL_WEIGHT, 1.0, lorenz.DISCOUNT
    )
    grid = box_grid([2.0] * 3, (points,) * 3)
    start = (grid.states @ lorenz.riccati_weight() * grid.states).sum(axis=-1)
    stops = settle(dynamics, grid, start, March(1, 0.95, 0.25, 16), lorenz.error, pause)
    least = min(stop.error for stop in stops)
    return next(stop for stop in stops if stop.error <= 1.2 * least)


def _search_seconds(starts: int) -> float:
    """With every grid and estimate, for so many known points. The first is the config's start."""
    states, values = lorenz.KNOWN[:starts, :3], lorenz.KNOWN[:starts, 3]
    request = {"solver.accuracy": ACCURACY, "simulation.initial_states": states.tolist()}
    request |= {f"grid.{state}.points": None for state in "xyz"}
    solution = hjbpi.solve(lorenz.config(21).updated(request))
    np.testing.assert_allclose(solution.value(states), values, rtol=ACCURACY)
    np.testing.assert_array_less(lorenz.error(solution.node_values), ACCURACY)
    return solution.seconds


def _plot(curves: dict[str, list[Run]]) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for (label, runs), marker in zip(curves.items(), "osD^", strict=True):
        axes.loglog([run.seconds for run in runs], [run.error for run in runs], marker=marker, label=label)
        for run in runs:
            axes.annotate(
                f"{run.points}³", (run.seconds, run.error), (4, 4), textcoords="offset points", fontsize=8
            )
    axes.set(xlabel="seconds", ylabel="relative error of V")
    axes.margins(0.08)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(PLOT, dpi=130)
