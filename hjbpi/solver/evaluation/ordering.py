"""The order in which a sweep visits the nodes.

Nodes are grouped by the signs of their drift. Within a group, running against the drift on every axis visits
each node after the ones it depends on, as in fast sweeping (Zhao, 2005). A *run* is a stretch of one group
along the last axis. Its nodes all move alike, so a sweep needs no table of neighbours.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Grid
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.threads import side_by_side

# The columns of a run's row in the table. MOVES + k is the way to the neighbour along axis k, modulo 2³².
# The ways to the nodes after those follow. Where that is over an edge or a cut, the neighbour stands in.
FIRST, LENGTH, GROUP, MOVES = range(4)

# A run's key holds, from the highest bits down: its group's rank, its row's place in the group, its number.
RANK_SHIFT, PLACE_SHIFT = 57, 31


class Runs(NamedTuple):
    table: Integers  # [run, column], unsigned
    keys: Integers  # ascending


@inline_kernel
def run_number(key: int) -> np.uint64:
    return np.uint64(key & ((1 << PLACE_SHIFT) - 1))


class Slab:
    """Some planes of the first axis, which one thread sweeps.

    A move out of the slab points at the target's copy, which lies one grid further on and changes only
    between sweeps. So the result does not depend on the threads' timing.
    """

    def __init__(self, grid: Grid, begin: int, end: int) -> None:
        self.begin, self.end = begin, end
        periodic = np.array([axis.periodic for axis in grid.axes])
        box = (np.array(grid.shape), np.array(grid.strides), periodic, np.zeros(grid.dimension, np.int64))
        self.ranks = np.arange(1 << grid.dimension)  # of the groups, in a sweep
        # There is room for a run at every node, but only the pages that are touched take up memory.
        table = np.empty((end - begin, MOVES + 2 * grid.dimension), np.uint32)
        self._room = Runs(table, np.empty(end - begin, np.int64))
        self.runs = Runs(table[:0], self._room.keys[:0])
        self.layout = (*box, begin, end, self.ranks, self._room)

    def keep(self, count: int) -> None:
        """The runs that were just found."""
        self.runs = Runs(self._room.table[:count], self._room.keys[:count])


def borders(grid: Grid, slabs: list[Slab]) -> list[slice]:
    """The ranges of the nodes whose copies the slabs read."""
    plane = grid.strides[0]
    cuts = [(slab.begin - plane, slab.begin + plane) for slab in slabs[1:]]
    seam = [(0, plane), (grid.size - plane, grid.size)] if cuts and grid.axes[0].periodic else []
    return [slice(*ends) for ends in cuts + seam]


def order_runs(slabs: list[Slab], rates: tuple[Floats, ...], groups: Integers, *, rerank: bool) -> None:
    """Also fills `groups`, whose bit k says that the drift along axis k is positive.

    Outdated ranks are still correct, only slower.
    """
    counts = side_by_side(_find_runs, (rates, groups), [slab.layout for slab in slabs])
    for slab, count in zip(slabs, counts, strict=True):
        slab.keep(count)
    if rerank:
        pieces = [(slab.runs, slab.ranks, np.zeros((len(slab.ranks),) * 2)) for slab in slabs]
        side_by_side(_rank, (rates, groups), pieces)
    for slab in slabs:
        slab.runs.keys.sort()


@kernel
def _rank(rates: tuple[Floats, ...], groups: Integers, runs: Runs, ranks: Integers, needs: Floats) -> None:
    """Greedily, the group that depends least on those still waiting, and on which they depend most."""
    _add_needs(rates, groups, runs.table, needs)
    waiting = len(ranks)
    for group in range(len(ranks)):
        ranks[group] = waiting
    for rank in range(len(ranks)):
        chosen, least = -1, np.inf
        for group in range(len(ranks)):
            debt = 0.0
            for other in range(len(ranks)):
                debt += needs[group, other] - needs[other, group] if ranks[other] == waiting else 0.0
            if ranks[group] == waiting and (chosen < 0 or debt < least):
                chosen, least = group, debt
        ranks[chosen] = rank
    for number in range(len(runs.keys)):
        rest = runs.keys[number] & ((1 << RANK_SHIFT) - 1)
        runs.keys[number] = ranks[runs.table[number, GROUP]] << RANK_SHIFT | rest


@inline_kernel
def _add_needs(rates: tuple[Floats, ...], groups: Integers, table: Integers, needs: Floats) -> None:
    """Estimate the total rate from each group into each other, within the slab."""
    last = len(rates) - 1
    for run in table:
        middle = run[FIRST] + (-1 if run[GROUP] >> last else 1) * np.int64(run[LENGTH] >> 1)
        for axis in range(len(rates)):
            node, nodes = (np.int64(run[FIRST]), 1) if axis == last else (middle, np.int64(run[LENGTH]))
            target = np.uint32(node + run[MOVES + axis])
            if target < len(groups):
                needs[run[GROUP], groups[target]] += nodes * abs(rates[axis][node])


@kernel
def _find_runs(
    rates: tuple[Floats, ...],
    groups: Integers,
    shape: Integers,
    strides: Integers,
    periodic: Mask,
    index: Integers,
    begin: int,
    end: int,
    ranks: Integers,
    runs: Runs,
) -> int:
    """A move over an edge has the rate zero, and stays where it is. `index` is scratch."""
    for node in range(np.uint64(begin), np.uint64(end)):
        signs = 0
        for axis in range(len(rates)):
            signs |= (rates[axis][node] > 0) << axis
        groups[node] = signs
    last, count, length = len(rates) - 1, 0, shape[len(rates) - 1]
    for axis in range(len(rates)):
        index[axis] = begin // strides[axis] % shape[axis]
    for row in range(begin, end, length):
        start = row
        while start < row + length:
            group, stop = groups[np.uint64(start)], start + 1
            while stop < row + length and groups[np.uint64(stop)] == group:
                stop += 1
            first, run = stop - 1 if group >> last else start, runs.table[np.uint64(count)]
            index[last], place = first - row, 0
            for axis in range(len(rates)):
                sign = 1 if group >> axis & 1 else -1
                to_edge = shape[axis] - 1 - index[axis] if sign > 0 else index[axis]
                place = place if axis == last else place * shape[axis] + to_edge
                move = sign * strides[axis] * (1 if to_edge else 1 - shape[axis])
                move = move if to_edge or periodic[axis] else 0
                near = move if begin <= first + move < end else move + len(groups)
                has_far = to_edge > 1 and begin <= first + 2 * move < end
                run[MOVES + axis], run[MOVES + len(rates) + axis] = near, 2 * move if has_far else near
            run[FIRST], run[LENGTH], run[GROUP] = first, stop - start, group
            runs.keys[np.uint64(count)] = ranks[group] << RANK_SHIFT | place << PLACE_SHIFT | count
            count, start = count + 1, stop
        for axis in range(last - 1, -1, -1):
            index[axis] += 1
            if index[axis] < shape[axis]:
                break
            index[axis] = 0
    return count
