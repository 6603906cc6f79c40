"""Flexible GMRES (Saad, 1993) in single precision, on threads, and in a weighted norm."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.routines import Batch, Row, Task, perform, routine
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.evaluation.hessenberg import IS_DONE, LEFT, SCALE, SQUARE, Fit, add_column
from hjbpi.solver.partition import largest, node_ranges

LANES = 512
# The steps that one solve may take. Closed orbits need many, and large grids have room for few.
FEWEST_STEPS, MOST_STEPS, ROOM_BYTES = 6, 40, 200e6


def most_steps(nodes: int) -> int:
    return min(max(int(ROOM_BYTES / (8 * nodes)), FEWEST_STEPS), MOST_STEPS)


class FlexibleGmres:
    """Only the rows that a solve reaches take up memory."""

    def __init__(self, weight: Floats) -> None:
        """The norm is that of `weight` times the residual, whatever that array holds at the time."""
        steps, ranges = most_steps(len(weight)), node_ranges(len(weight))
        rows, fit = np.empty((3 * steps + 1, len(weight)), np.float32), Fit.allocate(steps)
        basis = rows[: steps + 1]  # orthogonal, but not of unit length
        self.vector, self.product = Row(basis, fit.step), Row(basis[1:], fit.step)
        self.direction = Row(rows[steps + 1 :].reshape(steps, -1), fit.step)  # twice as long, as sweeps need
        self.spare = rows[:2].reshape(-1).view(float)  # room for a V, from the end of a solve to the next
        totals = np.empty((len(ranges), LANES))
        self._fit, self._pieces = (
            fit,
            [
                (np.empty((steps + 2, LANES), np.float32), own_totals, *nodes)
                for own_totals, nodes in zip(totals, ranges, strict=True)
            ],
        )
        self._arnoldi = [
            Batch(_products, (self.vector, weight), self._pieces),
            Batch(add_column, (fit, totals)),
            Batch(_subtract, (self.vector, fit.shares, fit.state, weight), self._pieces),
        ]

    @property
    def left(self) -> float:
        """The share of its residual that the last solve left."""
        return float(self._fit.state[LEFT])

    def solve(self, operator: list[Task], source: Floats, accuracy: float) -> float:
        """Returns the share of the residual that a step left, on average.

        The operator turns `vector` into a `direction`, and multiplies that to give `product`.
        """
        fit, step = self._fit, routine([*operator, *self._arnoldi])
        fit.begin(accuracy)
        self.vector.table[0] = source
        self._arnoldi[-1]()  # with nothing to subtract yet, it measures the source
        while not fit.state[IS_DONE]:
            perform(step)
        return float(self.left ** (1 / max(fit.step[0], 1)))

    def add_solution(self, value: Floats, before: Floats, floor: float) -> float:
        """Copy `value` to `before`, and move it, to no less than `floor`. Returns the largest change."""
        work = (self.direction.table, self._fit.shares[: self._fit.step[0]], value, before, floor)
        return largest(side_by_side(_add, work, self._pieces))


@fused_kernel
def _products(vector: Row, weight: Floats, lanes: Floats, totals: Floats, begin: int, end: int) -> None:
    """Of the next row of the basis with the rows up to itself.

    Each lane keeps a sum of its own, which lets the loops vectorise without reordering.
    """
    use_widest_vectors()
    basis, row = vector.table, vector.number[0] + 1
    weighted = lanes[row + 1]
    for other in range(row + 1):
        for lane in range(LANES):
            lanes[other, lane] = 0
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        own, weights = basis[row, first:], weight[first:]
        for lane in range(count):
            weighted[lane] = own[lane] * weights[lane] * weights[lane]
        for other in range(row + 1):
            sums, partner = lanes[other], basis[other, first:]
            for lane in range(count):
                sums[lane] += weighted[lane] * partner[lane]
    for other in range(row + 1):
        total = 0.0
        for lane in range(LANES):
            total += lanes[other, lane]
        totals[other] = total


@fused_kernel
def _subtract(
    vector: Row,
    shares: Floats,
    state: Floats,
    weight: Floats,
    lanes: Floats,
    totals: Floats,
    begin: int,
    end: int,
) -> None:
    """Take those shares of the earlier rows from this one, scale it, and find its square."""
    use_widest_vectors()
    if state[IS_DONE]:
        return
    basis, row, scale, sums = vector.table, vector.number[0], np.float32(state[SCALE]), lanes[0]
    for lane in range(LANES):
        sums[lane] = 0
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        own, weights = basis[row, first:], weight[first:]
        for other in range(row):
            share, partner = np.float32(shares[other]), basis[other, first:]
            for lane in range(count):
                own[lane] -= share * partner[lane]
        for lane in range(count):
            own[lane] *= scale
            weighted = own[lane] * weights[lane]
            sums[lane] += weighted * weighted
    total = 0.0
    for lane in range(LANES):
        total += sums[lane]
    totals[SQUARE] = total


@fused_kernel
def _add(
    directions: Floats,
    shares: Floats,
    value: Floats,
    before: Floats,
    floor: float,
    lanes: Floats,
    total: Floats,
    begin: int,
    end: int,
) -> float:
    """In double precision: a sum of large directions must keep their small differences."""
    use_widest_vectors()
    change = np.int64(0)
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        old, new = before[first:], value[first:]
        for lane in range(count):
            total[lane] = 0
        for row, share in enumerate(shares):
            direction = directions[row, first:]
            for lane in range(count):
                total[lane] += share * direction[lane]
        for lane in range(count):
            old[lane] = new[lane]
            new[lane] = max(old[lane] + total[lane], floor)
            change = max(change, np.float64(abs(new[lane] - old[lane])).view(np.int64))
    return np.int64(change).view(np.float64)
