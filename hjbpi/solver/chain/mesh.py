"""The chain's nodes. They go on beyond each open side that paths cross, and close in on a singular zero."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.formulas import evaluate, state_symbol
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side
from hjbpi.solver.chain.survey import Survey

# By the number of continuous states: the share of an axis's cells over which the spacing changes by a factor
# of e at first, the fewest cells for that, and how many such stretches lie beyond a side.
_FOLD, _LEAST_FOLD, _FOLDS = (0.1, 0.06, 0.05), (5, 3, 2), (7, 4, 2.5)
_HASTE = 3  # stretches, after which the spacing changes twice as fast
_COARSEST = 0.25  # the logarithm of the factor from one cell to the next, up to which it does so
_BISECTIONS = 30
_FEWEST_CELLS = 16  # of an axis that is coarsened


@dataclass(frozen=True, eq=False)
class Mesh:
    """Arrays on it are flat, in C order."""

    grid: Grid  # the user's, for its kinds of edge
    nodes: tuple[Floats, ...]  # ascending along each axis
    far: frozenset[Side] = frozenset()  # the sides at which the problem is cut off

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.nodes))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def continuous(self) -> range:
        return range(len(self.grid.continuous_axes))

    @cached_property
    def data_size(self) -> int:
        """Of the nodal data: V, its curvature along each continuous axis, and the number 1."""
        return (1 + len(self.continuous)) * self.size + 1

    @cached_property
    def indices(self) -> Integers:
        """[axis, node]"""
        return np.indices(self.shape).reshape(len(self.shape), -1)

    @cached_property
    def states(self) -> Floats:
        """[axis, node]"""
        return np.array([nodes[index] for nodes, index in zip(self.nodes, self.indices, strict=True)])

    @cached_property
    def in_box(self) -> Mask:
        return ~self.grid.is_outside(self.states.T)

    def stride(self, k: int) -> int:
        return math.prod(self.shape[k + 1 :])

    def borders(self, k: int) -> Floats:
        """Of the cells: the nodes, and the upper end of a periodic axis."""
        axis = self.grid.axes[k]
        return np.append(self.nodes[k], axis.upper) if axis.periodic else self.nodes[k]

    def neighbours(self, k: int, way: int) -> Integers:
        """Each node's next one along an axis. At an end that is itself."""
        index, count = self.indices[k], self.shape[k]
        moved = (index + way) % count if self.grid.axes[k].periodic else (index + way).clip(0, count - 1)
        return np.arange(self.size) + (moved - index) * self.stride(k)

    def spacings(self, k: int, way: int) -> Floats:
        """The distances to those. At an end it is that to the other side, as for a mirror image."""
        widths = np.diff(self.borders(k))
        mode = "wrap" if self.grid.axes[k].periodic else "clip"
        return widths.take(self.indices[k] - (way < 0), mode=mode)  # type: ignore[call-overload]

    def is_at(self, side: Side) -> Mask:
        return np.asarray(self.indices[side.axis] == (self.shape[side.axis] - 1 if side.direction > 0 else 0))

    def nearest(self, states: Floats) -> Integers:
        """The node for each of states[axis, point]."""
        places = (np.interp(x, nodes, range(len(nodes))) for x, nodes in zip(states, self.nodes, strict=True))
        return np.asarray(np.ravel_multi_index([np.rint(each).astype(int) for each in places], self.shape))

    def coarser(self) -> "Mesh | None":
        """With every other node of each long axis, and its ends."""
        nodes = list(self.nodes)
        for k in self.continuous:
            if len(nodes[k]) > 2 * _FEWEST_CELLS:
                nodes[k] = np.append(nodes[k][:-2:2], nodes[k][-1])
        return replace(self, nodes=tuple(nodes)) if math.prod(map(len, nodes)) < self.size else None

    def describe(self, marked: np.ndarray) -> str:
        """The node with the highest mark, in the box if any there has one."""
        node = np.argmax(marked * self.in_box if (marked * self.in_box).any() else marked)
        return ", ".join(map(Axis.describe, self.grid.axes, self.states[:, node]))


def own_mesh(problem: GridProblem, reach: float = 1.0) -> Mesh:
    """`reach` scales the number of nodes beyond the box."""
    grid, survey, far = problem.grid, Survey(problem), set()
    nodes = [axis.nodes for axis in grid.axes]
    kind = min(len(grid.continuous_axes), len(_FOLD)) - 1
    for k, axis in enumerate(grid.continuous_axes):
        fold = max(_FOLD[kind] * axis.cells, _LEAST_FOLD[kind])
        count = math.ceil(_FOLDS[kind] * fold)
        for way in () if axis.periodic else (-1, 1):
            side, line = Side(k, way), nodes[k][::way]  # which ends at this side
            end, edge = line[-1], axis.edge_at(way)
            if end == 0 and edge != "reflect" and survey.is_singular(side, 0.0):
                line = _continued(line[:-1], fold, count, has_pole=True)
            elif edge == "open" and survey.crosses(side, end):
                line = _continued(line, fold, count, has_pole=way * end < 0 and survey.ends_at_zero(side))
            else:
                if end == 0 and edge != "reflect" and survey.absorbs(side, 0.0):  # V may rise like a root
                    nodes[k] = np.append(_continued(line[:-1], fold, count, has_pole=True), 0.0)[::way]
                    far.add(side)
                continue
            is_new = way * line > way * (axis.nodes[::way][-2] if end == 0 and way * line[-1] < 0 else end)
            is_usable = ~is_new
            is_usable[is_new] = np.cumprod(survey.is_defined(side, line[is_new]))
            usable = np.count_nonzero(is_usable)
            nodes[k] = line[: usable - int((1 - reach) * np.count_nonzero(is_usable & is_new))][::way]
            far.add(side)
        nodes[k] = _with_rims(problem, k, nodes[k])
    return Mesh(grid, tuple(nodes), frozenset(far))


def _with_rims(problem: GridProblem, k: int, line: Floats) -> Floats:
    """With a node just outside each exit on this state alone, where V may jump since no noise reaches it."""
    regions = [each.where for each in problem.timed.exits if each.where.symbols == {state_symbol(k)}]
    for where in regions if problem.timed.covariance(k, k) == 0 else ():
        inside = evaluate(where, [line] * (k + 1)) != 0
        for cell in np.flatnonzero(inside[1:] != inside[:-1])[::-1]:
            free = cell + int(inside[cell])
            rim, within = line[free], line[2 * cell + 1 - free]
            for _ in range(_BISECTIONS):
                middle = (rim + within) / 2
                rim, within = (rim, middle) if evaluate(where, [middle] * (k + 1)) else (middle, within)
            if abs(rim - line[free]) > (line[cell + 1] - line[cell]) / 4:
                line = np.insert(line, cell + 1, rim)
            elif 0 < free < len(line) - 1:
                line = np.concatenate([line[:free], [rim], line[free + 1 :]])
    return line


def _continued(line: Floats, fold: float, count: int, *, has_pole: bool) -> Floats:
    """Its cells grow ever faster, or shrink so towards a pole at zero."""
    widths = abs(np.diff(line))
    growth = ratio = max(1 + 1 / fold, widths[-1] / widths[-2:][0])
    if has_pole:
        is_graded = widths[-1] < 0.999 * widths[-2:][0]
        ratio = max(1 + 1 / fold, abs(line[-2] / line[-1]) if is_graded else 1)
        # Even cells beside the pole are too wide for their distance from it, and give way.
        kept = 1 + max(int(np.count_nonzero(abs(line[1:]) * (ratio - 1) >= 0.999 * widths)), 1)
        line, count = line[:kept], count + 2 * (len(line) - kept)
    places, width, way = list(line), abs(line[-1] - line[-2]), np.sign(line[-1] - line[-2])
    for power in np.minimum(1 + np.arange(count) / (_HASTE * fold), max(_COARSEST / math.log(ratio), 1)):
        width *= growth**power
        width = min(width, abs(places[-1]) * (1 - ratio**-power)) if has_pole else width
        places.append(places[-1] + way * width)
    return np.array(places)
