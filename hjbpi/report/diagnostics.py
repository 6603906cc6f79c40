"""Charts of the convergence, the verification's random starts and the stationary law."""

from typing import Any

import numpy as np

from hjbpi.arrays import Integers
from hjbpi.grid.grid import Axis
from hjbpi.grid.sections import projections
from hjbpi.plots.style import PENS
from hjbpi.report.charts import COLOURS, GUIDE, Gallery, axis_type, chart, curve
from hjbpi.report.packing import packed, spread
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Density, cell_widths, marginal
from hjbpi.verification.records import Samples

_MOST_POINTS = 2000  # in a curve
_MOST_CELLS = 150  # along each side of a joint density
_VISIBLE_MASS = 1e-4
_MARGIN = 3  # nodes


def convergence_gallery(solution: GridSolution) -> Gallery:
    shown = spread(solution.iterations, _MOST_POINTS)
    _, *measures = np.array(solution.history, dtype=float)[shown].T
    labels = ["relative residual", "change in V", "change in control"][: 3 if solution.controls else 2]
    traces = [
        curve(shown + 1, np.where(measure > 0, measure, np.nan), label, **_dots(colour, "lines+markers"))
        for label, measure, colour in zip(labels, measures, COLOURS, strict=False)
    ]
    ends, tolerance = [0.5, solution.iterations + 0.5], solution.config.solver.tolerance
    traces.append(curve(ends, [tolerance] * 2, "tolerance", line=GUIDE))
    axes = {"xaxis": {"dtick": 1} if solution.iterations < 8 else {}, "yaxis": {"type": "log"}}
    caption = _thinning(len(shown), solution.iterations, "iterations")
    return Gallery(
        "Convergence", caption, {"": [chart(traces, "iteration", "largest over the nodes", **axes)]}
    )


def sample_gallery(solution: GridSolution, samples: Samples) -> Gallery:
    shown = spread(len(samples.value), _MOST_POINTS)
    value, states = samples.value[shown], samples.states[shown]
    finite = np.sort(value[np.isfinite(value)])
    costs = [
        curve(value, cost[shown], PENS[controller].label, **_dots(PENS[controller].colour))
        for controller, cost in samples.cost.items()
    ]
    costs.append(curve(finite, finite, "V", line=GUIDE))
    limit = {"clipmax": float(finite[-1] + 2 * np.ptp(finite))} if len(finite) > 1 else {}
    charts = [
        chart(costs, "V", f"closed-loop {solution.problem.objective}", yaxis={"autorangeoptions": limit})
    ]
    hjb, lqr = (samples.reached.get(key, np.zeros(len(samples.value), bool))[shown] for key in ("hjb", "lqr"))
    outcomes = {"both arrive": hjb & lqr, "HJB arrives": hjb & ~lqr, "only LQR arrives": lqr & ~hjb}
    outcomes["no arrival"] = ~(hjb | lqr)
    for section in projections(solution.problem):
        across, up = [*states.T[list(section.shown)], value][:2]
        traces = [
            curve(across[mask], up[mask], label, **_dots(COLOURS[colour]))
            for (label, mask), colour in zip(outcomes.items(), (2, 0, 4, 1), strict=True)
            if mask.any()
        ]
        titles = [*(axis.name for axis in section.axes), "V"]
        charts.append(chart(traces, titles[0], titles[1]))
    caption = (
        "What the closed loop delivers from the verification's random starts, and from where it arrives."
    )
    thinning = _thinning(len(shown), len(samples.value), "starts")
    return Gallery("Random starts", f"{caption} {thinning}", {"": charts})


def density_gallery(solution: GridSolution, law: Density) -> Gallery:
    charts, remarks = [], []
    for axis, masses in zip(law.grid.axes, law.marginals.values(), strict=True):
        if axis.is_discrete:
            bars = {"type": "bar", "x": [f"{x:g}" for x in axis.nodes], "y": packed(masses), "width": 0.5}
            charts.append(chart([bars], axis.name, "probability", xaxis={"type": "category"}))
            continue
        masses[[0, -1]] -= law.atoms[axis.name]
        held = _with_mass(law, axis)
        shown = held[spread(len(held), _MOST_POINTS)]
        heights = curve(axis.nodes[shown], (masses.clip(0) / cell_widths(axis))[shown], fill="tozeroy")
        charts.append(chart([heights], axis.name, "density", xaxis={"type": axis_type(axis)}))
        remarks.append(_thinning(len(shown), len(held), f"nodes along {axis.name}"))
        for place, atom in zip((axis.lower, axis.upper), law.atoms[axis.name], strict=True):
            if atom > _VISIBLE_MASS:
                remarks.append(f"The state also rests at {axis.describe(place)} with probability {atom:.3g}.")
    planes = [each for each in projections(solution.problem.on(law.grid)) if len(each.shown) == 2]
    for plane in planes:
        (across, up), kept = plane.axes, [_with_mass(law, axis) for axis in plane.axes]
        if max(map(len, kept)) > _MOST_CELLS:
            kept = [each[spread(len(each), _MOST_CELLS)] for each in kept]
            remarks.append(f"The joint density of {across.name} and {up.name} is thinned.")
        joint = marginal(law.masses, *plane.shown) / np.outer(cell_widths(across), cell_widths(up))
        cells = {"x": across.nodes[kept[0]], "y": up.nodes[kept[1]], "z": joint[np.ix_(*kept)].T}
        style = {
            "type": "heatmap",
            "colorscale": "YlGnBu",
            "reversescale": True,
            "colorbar": {"thickness": 12},
        }
        scales = {"xaxis": {"type": axis_type(across)}, "yaxis": {"type": axis_type(up)}}
        trace = style | {key: packed(each) for key, each in cells.items()}
        charts.append(chart([trace], across.name, up.name, **scales))
    return Gallery(f"The {law.title.lower()}", " ".join(filter(None, remarks)), {"": charts})


def _with_mass(law: Density, axis: Axis) -> Integers:
    """The nodes, without the tails that hold next to nothing."""
    first, last = (np.cumsum(law.marginals[axis.name]) / (law.masses.sum() or 1)).searchsorted(
        [_VISIBLE_MASS, 1 - _VISIBLE_MASS]
    )
    return np.arange(max(min(first, axis.cells) - _MARGIN, 0), min(last + _MARGIN + 1, axis.points))


def _dots(colour: str, mode: str = "markers") -> dict[str, Any]:
    return {"mode": mode, "line": {"color": colour, "width": 1.5}, "marker": {"color": colour, "size": 5}}


def _thinning(shown: int, count: int, things: str) -> str:
    return f"Thinned to {shown:,} of the {count:,} {things}." if shown < count else ""
