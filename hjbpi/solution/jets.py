"""V with its derivatives at any point: those of its interpolant, and in time those of an ENO cubic."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.grid import Grid
from hjbpi.problem.breaks import table_breaks
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.generator import coefficients, factors
from hjbpi.solution.evaluation import Evaluator, controls_at

# The steps of the differences, in cells: for slopes alone, and with curvatures, which rounding hurts more.
_STEPS = (1e-4, 1e-2)
_LEVELS = 4  # that the cubic in time goes through
_CHUNK = 2**12


class Jet(NamedTuple):
    """Of V as a cost. The first axis runs over the points, and the others over the continuous states."""

    value: Floats
    gradient: Floats
    hessian: Floats  # zero unless it was asked for
    time_derivative: Floats


def jets(evaluator: Evaluator, points: Floats, times: Floats | float, *, curved: bool = False) -> Jet:
    """At points[point, axis], or the nearest ones in the box. They are not finite where V is not."""
    times = np.broadcast_to(times, len(points))
    if len(points) > _CHUNK:
        halves = zip(np.array_split(points, 2), np.array_split(times, 2), strict=True)
        parts = [jets(evaluator, *half, curved=curved) for half in halves]
        return Jet(*map(np.concatenate, zip(*parts, strict=True)))
    grid = evaluator.problem.grid
    points, count = grid.nearest(points.T).T, len(grid.continuous_axes)
    centers, steps = _stencils(grid, points, _STEPS[curved])
    units, pairs = np.eye(grid.dimension)[:count], list(combinations(range(count), 2) if curved else ())
    diagonals = [units[k] + units[j] for k, j in pairs]
    offsets = np.array(
        [np.zeros(grid.dimension), *(way * each for each in (*units, *diagonals) for way in (1, -1))]
    )
    with np.errstate(invalid="ignore"):
        values, rate = _in_time(evaluator, centers[:, None] + offsets * steps[:, None], times)
        ahead, behind, steps = values[:, 1::2], values[:, 2::2], steps[:, :count]
        bends, hessian = ahead - 2 * values[:, :1] + behind, np.zeros((len(points), count, count))
        for k in range(count if curved else 0):
            hessian[:, k, k] = bends[:, k] / steps[:, k] ** 2
        for place, (k, j) in enumerate(pairs, start=count):
            mixed = (bends[:, place] - bends[:, k] - bends[:, j]) / (2 * steps[:, k] * steps[:, j])
            hessian[:, k, j] = hessian[:, j, k] = mixed
        return Jet(values[:, 0], (ahead - behind)[:, :count] / (2 * steps), hessian, rate)


def time_derivatives(evaluator: Evaluator, points: Floats, time: float) -> Floats:
    """Tables of the time may have more rows than V has levels. Then it is minus the Hamiltonian."""
    problem, jet = evaluator.problem, jets(evaluator, points, time, curved=True)
    if problem.moves or not len(table_breaks(problem)):
        return jet.time_derivative
    states = [*points.T, np.array(time)]
    controls = np.hstack([controls_at(law, points, time) for law in (evaluator.law, evaluator.opposing_law)])
    rises = []
    for switch in problem.switches:
        landed = points.copy()
        landed[:, switch.axis] = evaluate(switch.target, states)
        rises.append(evaluator.values(landed, time) - jet.value)
    pairs = zip(coefficients(problem), factors(*jet[:3], rises), strict=True)
    hamiltonian = sum(evaluate(formula, states, list(controls.T)) * factor for formula, factor in pairs)
    has_ended = (controls_at(evaluator.stop_rule, points, time) < 0).any(axis=1)
    has_ended |= locate_exits(problem.timed.exits, states)[0] >= 0
    return np.where(has_ended, jet.time_derivative, -hamiltonian)


def _stencils(grid: Grid, points: Floats, share: float) -> tuple[Floats, Floats]:
    """Their centres, which keep a step away from the edges, and their steps."""
    centers, steps = points.copy(), np.zeros(points.shape)
    for k, axis in enumerate(grid.continuous_axes):
        cells = np.diff(axis.nodes)
        steps[:, k] = share * cells[(axis.nodes.searchsorted(points[:, k]) - 1).clip(0, len(cells) - 1)]
        if not axis.periodic:
            centers[:, k] = points[:, k].clip(axis.lower + steps[:, k], axis.upper - steps[:, k])
    return centers, steps


def _in_time(evaluator: Evaluator, stencils: Floats, times: Floats) -> tuple[Floats, Floats]:
    """V at stencils[point, place, axis], and ∂V/∂t at their first places.

    Of the cubics that span a time the least bent is taken, and so none that reaches across a kink or a jump.
    """
    timeline, (count, places, dimension) = evaluator.result.timeline, stencils.shape
    if timeline is None:
        return evaluator.values(stencils.reshape(-1, dimension)).reshape(count, places), np.zeros(count)
    kept, width = timeline.times, min(_LEVELS, len(timeline.times))
    firsts = kept.searchsorted(times, "right")[:, None] - 1 - np.arange(width - 1)
    windows = firsts.clip(0, len(kept) - width)[..., None] + np.arange(width)  # [point, candidate, level]
    values = np.empty((*windows.shape, places))
    for level in np.unique(windows):
        rows = np.flatnonzero((windows == level).any(axis=(1, 2)))
        found = evaluator.values(stencils[rows].reshape(-1, dimension), float(kept[level]))
        where = np.nonzero(windows[rows] == level)
        values[rows[where[0]], *where[1:]] = found.reshape(-1, places)[where[0]]
    spans = (kept[windows[..., -1]] - kept[windows[..., 0]])[..., None]
    powers = ((kept[windows] - times[:, None, None]) / spans)[..., None] ** np.arange(width)
    cubics = np.linalg.inv(powers) @ values
    bends = np.nan_to_num(abs(cubics[..., -1, 0]) / spans[..., 0] ** (width - 1), nan=np.inf)
    best = np.arange(count), bends.argmin(axis=1)
    return cubics[best][:, 0], cubics[best][:, 1, 0] / spans[best][:, 0]
