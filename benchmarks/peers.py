"""Error against time on Lorenz, for hjbpi's two schemes and two other solvers."""

from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

import hjbpi
from benchmarks import lorenz, peer_sparse_direct
from benchmarks.measures import Rows

PLOT = Path(__file__).parents[1] / "docs" / "error_against_time.png"
ACCURACY = 1e-3
LOOSE_TOLERANCE = 0.1  # stops hjbpi as the peer is stopped: once the error is that of the grid


def peers() -> Rows:
    lorenz.run_hjbpi(21, repeats=1)  # compiles
    ordering = peer_sparse_direct.best_ordering()
    direct = [peer_sparse_direct.run(points, ordering) for points in (21, 31, 41)]
    upwind = [lorenz.run_hjbpi(points, "upwind", repeats=5) for points in (21, 41, 81, 121)]
    np.testing.assert_allclose(
        hjbpi.solve(lorenz.config(41, "upwind")).node_values, direct[-1][1], rtol=1e-4, atol=1e-6
    )
    theirs, ours = direct[-1][0].seconds, upwind[1].seconds
    yield (
        f"Lorenz 41³, `upwind`, against `spsolve` ({ordering})",
        f"{theirs / ours:.0f}× ({theirs:.1f} s, {ours:.2f} s)",
        "≥ 150×",
    )

    marched, converged, stopped = map(list, zip(*map(_race, (21, 31, 41)), strict=True))
    theirs = lorenz.time_to_reach(marched, ACCURACY)
    for settings, runs in ((f"`tolerance: {LOOSE_TOLERANCE:g}`", stopped), ("default settings", converged)):
        ours = lorenz.time_to_reach(runs, ACCURACY)
        what = f"Lorenz, time to an error of {ACCURACY:g}, against hj_reachability; {settings}"
        yield what, f"{theirs / ours:.0f}× ({theirs:.1f} s, {ours:.3f} s)", "≥ 200×"
    _plot(
        {
            "hjbpi, high_order": converged + [lorenz.run_hjbpi(points) for points in (61, 81)],
            "hjbpi, upwind": upwind,
            "hj_reachability, WENO5": marched,
            "upwind on SciPy's spsolve": [run for run, _ in direct],
        }
    )


def _race(points: int) -> tuple[lorenz.Run, lorenz.Run, lorenz.Run]:
    """hj_reachability, then hjbpi at the default and the loose tolerance.

    hjbpi runs in the pauses of the peer's march, so that both meet the same load on the machine.
    """
    from benchmarks import peer_hj_reachability

    turns = []

    def take_turn() -> None:
        turns.append([lorenz.run_hjbpi(points), lorenz.run_hjbpi(points, tolerance=LOOSE_TOLERANCE)])

    marched = peer_hj_reachability.run(points, take_turn)
    converged, stopped = (
        runs[0]._replace(seconds=fmean(run.seconds for run in runs)) for runs in zip(*turns, strict=True)
    )
    return marched, converged, stopped._replace(error=max(stopped.error, converged.error))  # no luck counts


def _plot(curves: dict[str, list[lorenz.Run]]) -> None:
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
