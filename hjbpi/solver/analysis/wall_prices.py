"""What it costs to drift or jump into a wall: at an edge of the box, or at a barrier."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.problem.linearisation import QuadraticModel
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.analysis.power_law import cautious_slope

# Walls are first priced in multiples of the cost of travelling the same distance. Too high a price only
# overstates V on paths that meet the wall; too low a price would attract paths that need not.
OPEN_EDGE_PRICE, BARRIER_PRICE = 2.0, 5.0


class Face(NamedTuple):
    """Some points on an edge."""

    axis: int
    direction: int
    points: list[Floats]


def edge_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    return edge_slopes(analysis, [Face(k, direction, points)])[0]


def edge_slopes(analysis: ProblemAnalysis, faces: list[Face]) -> list[Floats]:
    """The outward slopes of V."""
    slopes = [_known_slope(analysis, *face) for face in faces]
    guesses = iter(
        _guessed_slopes(analysis, [face for face, known in zip(faces, slopes, strict=True) if known is None])
    )
    return [next(guesses) if known is None else known for known in slopes]


def _known_slope(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats | None:
    axis = analysis.problem.grid.axes[k]
    if axis.edge_at(direction) == "constrain":
        return np.full(points[0].shape, np.inf)
    if axis.edge_at(direction) == "reflect":
        return np.broadcast_to(direction * evaluate(axis.slopes[direction > 0], points), points[0].shape)
    return np.zeros(points[0].shape) if analysis.problem.horizon else None  # a march sets it as V changes


def _guessed_slopes(analysis: ProblemAnalysis, faces: list[Face]) -> list[Floats]:
    """At open edges. They err against leaving, unless they are known to be exact."""
    if not faces or analysis.model is None or (analysis.problem.exits and not analysis.is_anchored):
        return [_slope_of_travel(analysis, *face) for face in faces]
    return _slopes_of_model(analysis, analysis.model, faces)


def _slope_of_travel(analysis: ProblemAnalysis, k: int, direction: int, points: list[Floats]) -> Floats:
    price = OPEN_EDGE_PRICE * travel_cost(analysis, k, points)
    if analysis.reference and analysis.discount > 0 and len(price):
        return cautious_slope(analysis.reference, k, direction, points, price)
    return price


def _slopes_of_model(analysis: ProblemAnalysis, model: QuadraticModel, faces: list[Face]) -> list[Floats]:
    """On all faces at once, which on a small grid takes no longer than one."""
    points = [np.concatenate(each) for each in zip(*(face.points for face in faces), strict=True)]
    parts = [
        slice(*ends) for ends in pairwise(accumulate((len(face.points[0]) for face in faces), initial=0))
    ]
    offsets = np.array(analysis.offsets(points))
    smooth = offsets.copy()
    for row, axis in zip(smooth, analysis.problem.grid.axes, strict=True):
        if axis.periodic:
            row[:] = np.sin(2 * np.pi * row / axis.width) * axis.width / (2 * np.pi)
    slopes = [
        direction * (2 * model.weight[k] @ smooth[:, part] + model.slope[k])
        for (k, direction, _), part in zip(faces, parts, strict=True)
    ]
    if analysis.model_is_exact:
        return slopes
    return [np.maximum(each, 0) for each in slopes]


def first_tolls(analysis: ProblemAnalysis, grid: Grid) -> Floats:
    """Of meeting a barrier, from each node. `start/tolls.py` raises them as needed."""
    cost = np.broadcast_to(_usual_cost(analysis, grid.mesh()), grid.shape).ravel()
    return BARRIER_PRICE * cost * float((grid.spacing / _speeds(analysis)).min())


def slopes_of_a_toll(analysis: ProblemAnalysis, grid: Grid) -> Floats:
    """Along each axis. A toll pays for as long as it takes to cross a cell of the quickest."""
    speeds = _speeds(analysis)
    return 1 / (speeds * float((grid.spacing / speeds).min()))


def travel_cost(analysis: ProblemAnalysis, k: int, points: list[Floats]) -> Floats:
    """Roughly what it costs to move a unit of length along axis k."""
    return np.broadcast_to(_usual_cost(analysis, points) / _speeds(analysis)[k], points[0].shape)


def _usual_cost(analysis: ProblemAnalysis, points: Sequence[Floats]) -> Floats:
    return np.nan_to_num(abs(analysis.state_cost(points)), posinf=0) + analysis.scales.cost


def _speeds(analysis: ProblemAnalysis) -> Floats:
    return analysis.scales.speeds + analysis.discount * np.array(
        [axis.width for axis in analysis.problem.grid.axes]
    )
