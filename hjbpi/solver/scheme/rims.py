"""Places the rim of an exit between the nodes, as Shortley and Weller (1938) do a curved boundary."""

import itertools

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.scheme.selling import Offset

_BITS, _FEW = 12, 4096  # of a rim's place in its cell; points that take no longer to try than one


def find_rim(
    problem: GridProblem, nodes: Integers, offset: Offset, cost: Floats, time: float | None = None
) -> tuple[Floats, Floats]:
    """The share of each jump that lies outside the exits, and the cost there. `cost` is that at its end."""
    grid, rows = problem.grid, np.arange(len(nodes))
    if not len(nodes):
        return np.ones(0), cost
    bits = next(bits for bits in (6, 3, 1) if bits == 1 or len(nodes) << bits <= _FEW)
    starts, outside = grid.coordinates(nodes), np.zeros(len(nodes))
    for done in range(bits, _BITS + 1, bits):
        shares = outside[:, None] + np.arange(1, 2**bits + 1) / 2**done
        points = [
            x[:, None] + shares * step * h for x, step, h in zip(starts, offset, grid.spacing, strict=True)
        ]
        wrapped = [
            (x - a.lower) % a.width + a.lower if a.periodic else x
            for x, a in zip(points, grid.axes, strict=True)
        ]
        which, costs = locate_exits(problem.exits, [*wrapped, time or 0.0])
        hits = (which >= 0) & np.isfinite(costs)
        hits[:, -1] = True
        first = hits.argmax(axis=1)
        outside = outside + first / 2**done
    return shares[rows, first], np.where(shares[rows, first] < 1, costs[rows, first], cost)


def round_small_targets(
    analysis: ProblemAnalysis, problem: GridProblem, targets: Mask, cost: Floats
) -> tuple[Integers, Floats]:
    """The nodes next to a target that is one node wide in two states or more, and V there.

    A chain hits such a target only after many near misses. So, as fast marching starts at a point source,
    its neighbours take the cost of the straight way there.
    """
    grid = problem.grid
    nodes: list[Integers] = [np.zeros(0, np.int64)]
    values: list[Floats] = [np.zeros(0)]
    labels, _ = scipy.ndimage.label(targets, np.ones((3,) * grid.dimension))
    boxes = scipy.ndimage.find_objects(labels)
    thin = [tuple(side.stop - side.start == 1 for side in box) for box in boxes]
    for is_thin in sorted({each for each in thin if sum(each) >= 2}):
        inside = np.flatnonzero(np.isin(labels, [n for n, each in enumerate(thin, 1) if each == is_thin]))
        for offset in filter(any, itertools.product(*((-1, 0, 1) if thin else (0,) for thin in is_thin))):
            starts, ends = _coming_from(grid, inside, offset)
            share, rim_cost = find_rim(problem, starts, offset, cost.ravel()[ends])
            time = share * np.linalg.norm(offset * grid.spacing / analysis.scales.speeds)
            nodes.append(starts)
            values.append(rim_cost + time * analysis.state_cost(grid.coordinates(starts)))
    return np.concatenate(nodes), np.concatenate(values)


def _coming_from(grid: Grid, ends: Integers, offset: Offset) -> tuple[Integers, Integers]:
    """The nodes from which that offset leads to one of the `ends`, and those ends."""
    index = np.array(np.unravel_index(ends, grid.shape)) - np.array(offset)[:, np.newaxis]
    exists = np.all(
        [a.periodic | ((i >= 0) & (i < a.points)) for a, i in zip(grid.axes, index, strict=True)], 0
    )
    return np.ravel_multi_index(tuple(index[:, exists]), grid.shape, mode="wrap"), ends[exists]
