"""The order in which a sweep visits the nodes.

Nodes are grouped by the signs of their drift. Within a group, running against the drift on every axis visits
each node after the ones it depends on, as in fast sweeping (Zhao, 2005). A *run* is a stretch of one group
along the last axis. Its nodes all move alike, so a sweep needs no table of neighbours.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import kernel
from hjbpi.problem.grid import Grid

# The columns of a run's row in the table. MOVES + k is the way to the neighbour along axis k, modulo 2³².
FIRST, LENGTH, GROUP, MOVES = range(4)


class Runs(NamedTuple):
    table: Integers  # [run, column], unsigned
    order: Integers


class Slab:
    """Some planes of the first axis, which one thread sweeps.

    A move out of the slab points at the target's copy, which lies one grid further on and changes only
    between sweeps. So the result does not depend on the threads' timing.
    """

    def __init__(self, grid: Grid, begin: int, end: int) -> None:
        self.begin, self.end = begin, end
        self.shape, self.strides = np.array(grid.shape), np.array(grid.strides)
        self.ranks = np.arange(1 << grid.dimension)  # of the groups, in a sweep
        # There is room for a run at every node, but only the pages that are touched take up memory.
        self._table = np.empty((end - begin, MOVES + grid.dimension), np.uint32)
        self._places = np.empty(end - begin, np.uint32)
        self.runs = Runs(self._table[:0], np.zeros(0, np.int64))

    def follow(self, rates: tuple[Floats, ...], groups: Integers, *, rerank: bool) -> None:
        """Find the runs, and sort them. Outdated ranks are still correct, only slower."""
        needs = np.zeros((len(self.ranks),) * 2)
        box = (self.shape, self.strides, self.begin, self.end, np.zeros_like(self.shape))
        count = _find_runs(rates, groups, *box, self._table, self._places, needs)
        if rerank:
            self.ranks[:] = _rank(needs)
        table = self._table[:count]
        self.runs = Runs(table, np.argsort((self.ranks << 32)[table[:, GROUP]] + self._places[:count]))


def _rank(needs: Floats) -> Integers:
    """Greedily, the group that depends least on those still waiting, and on which they depend most."""
    balance, ranks = needs - needs.T, np.empty(len(needs), np.int64)
    debts = balance.sum(axis=1)
    for rank in range(len(needs)):
        group = debts.argmin()
        debts -= balance[:, group]
        ranks[group], debts[group] = rank, np.inf
    return ranks


@kernel
def _find_runs(
    rates: tuple[Floats, ...],
    groups: Integers,
    shape: Integers,
    strides: Integers,
    begin: int,
    end: int,
    index: Integers,
    table: Integers,
    places: Integers,
    needs: Floats,
) -> int:
    """Also gives each run's place within its group, and adds up the rates from each group into each other.

    Every axis is taken to wrap round. If it does not, the rate of that move is zero.
    """
    last, count = len(rates) - 1, 0
    index[0] = begin // strides[0]
    for row in range(begin, end, shape[last]):
        start = row
        while start < row + shape[last]:
            group, stop = groups[np.uint64(start)], start + 1
            while stop < row + shape[last] and groups[np.uint64(stop)] == group:
                stop += 1
            first = stop - 1 if group >> last else start
            index[last], place = first - row, 0
            for axis in range(len(rates)):
                sign = 1 if group >> axis & 1 else -1
                room = shape[axis] - 1 - index[axis] if sign > 0 else index[axis]
                place += room * strides[axis]
                move = sign * strides[axis] * (1 if room else 1 - shape[axis])
                node, nodes = (first, 1) if axis == last else ((start + stop) >> 1, stop - start)
                if begin <= node + move < end:
                    needs[group, groups[np.uint64(node + move)]] += nodes * abs(rates[axis][np.uint64(node)])
                else:
                    move += len(groups)
                table[count, MOVES + axis] = move
            table[count, FIRST], table[count, LENGTH], table[count, GROUP] = first, stop - start, group
            places[count] = place
            count, start = count + 1, stop
        for axis in range(last - 1, -1, -1):
            index[axis] += 1
            if index[axis] < shape[axis]:
                break
            index[axis] = 0
    return count
