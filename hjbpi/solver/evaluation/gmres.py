"""Flexible GMRES (Saad, 1993) in single precision, on threads, and in a weighted norm."""

import math
from collections.abc import Callable

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.lanes import from_bits, larger, magnitude_bits
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.evaluation.hessenberg import LeastSquares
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
        rows = np.empty((3 * steps + 1, len(weight)), np.float32)
        self._basis = rows[: steps + 1]  # orthogonal, but not of unit length
        self._directions = rows[steps + 1 :].reshape(steps, -1)  # twice as long, as sweeps need
        self.spare = rows[:2].reshape(-1).view(float)  # room for a V, from the end of a solve to the next
        self.left = 1.0  # the share of its residual that the last solve left
        self._weight, self._shares, self._totals = weight, np.zeros(0), np.empty((len(ranges), LANES))
        self._pieces = [
            (np.empty((steps + 2, LANES), np.float32), own_totals, *nodes)
            for own_totals, nodes in zip(self._totals, ranges, strict=True)
        ]

    def solve(
        self, operate: Callable[[Floats, Floats, Floats], None], source: Floats, accuracy: float
    ) -> float:
        """Returns the share of the residual that a step left, on average.

        `operate(vector, direction, product)` preconditions the first into the second, and multiplies that.
        """
        basis, fit = self._basis, LeastSquares()
        basis[0], shares, scale = source, np.zeros(0), 1.0
        lengths: list[float] = []
        for step, direction in enumerate(self._directions):
            length = math.sqrt(
                sum(side_by_side(_subtract, (basis, shares, scale, self._weight), self._pieces))
            )
            if not 0 < length < math.inf:
                fit.left *= step > 0  # without a source, nothing is left
                break
            if step:  # so far it was only estimated
                fit.set_subdiagonal(length / scale)
            lengths.append(length)
            operate(basis[step], direction, basis[step + 1])
            side_by_side(_products, (basis, step + 1, self._weight), self._pieces)
            *products, square = self._totals[:, : step + 2].sum(axis=0).tolist()
            if not 0 < square < math.inf:
                break
            column = [product / each for product, each in zip(products, lengths, strict=True)]
            remainder = math.sqrt(max(square - sum(entry * entry for entry in column), 1e-6 * square))
            fit.add_column(column, remainder)
            if fit.left <= accuracy:
                break
            # Rescaling keeps every vector about as long as the first, well within single precision.
            shares, scale = np.divide(column, lengths), lengths[0] / remainder
        self.left, self._shares = fit.left, np.array([lengths[0] * y for y in fit.solution()])
        return float(self.left ** (1 / max(len(self._shares), 1)))

    def add_solution(self, value: Floats, before: Floats, floor: float) -> float:
        """Copy `value` to `before`, and move it, to no less than `floor`. Returns the largest change."""
        return largest(
            side_by_side(_add, (self._directions, self._shares, value, before, floor), self._pieces)
        )


@kernel
def _products(
    basis: Floats, row: int, weight: Floats, lanes: Floats, totals: Floats, begin: int, end: int
) -> None:
    """The weighted inner products of one row of the basis with each row up to itself.

    Each lane keeps a sum of its own, which lets the loops vectorise without reordering.
    """
    weighted = pointer_to(lanes, row + 1)
    for other in range(row + 1):
        for lane in range(LANES):
            lanes[other, lane] = 0
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        own, weights = pointer_to(basis, (row, first)), pointer_to(weight, first)
        for lane in range(count):
            weighted[lane] = own[lane] * weights[lane] * weights[lane]
        for other in range(row + 1):
            sums, partner = pointer_to(lanes, other), pointer_to(basis, (other, first))
            for lane in range(count):
                sums[lane] += weighted[lane] * partner[lane]
    for other in range(row + 1):
        total = 0.0
        for lane in range(LANES):
            total += lanes[other, lane]
        totals[other] = total


@kernel
def _subtract(
    basis: Floats,
    shares: Floats,
    scale: float,
    weight: Floats,
    lanes: Floats,
    totals: Floats,
    begin: int,
    end: int,
) -> float:
    """Gram-Schmidt: take those shares of the first rows from the next, and scale it. Returns its square."""
    row, sums = len(shares), pointer_to(lanes, 0)
    for lane in range(LANES):
        sums[lane] = 0
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        own, weights = pointer_to(basis, (row, first)), pointer_to(weight, first)
        for other in range(row):
            share, partner = np.float32(shares[other]), pointer_to(basis, (other, first))
            for lane in range(count):
                own[lane] -= share * partner[lane]
        for lane in range(count):
            own[lane] *= np.float32(scale)
            weighted = own[lane] * weights[lane]
            sums[lane] += weighted * weighted
    total = 0.0
    for lane in range(LANES):
        total += sums[lane]
    return total


@kernel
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
    change = np.int64(0)
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        old, new = pointer_to(before, first), pointer_to(value, first)
        for lane in range(count):
            total[lane] = 0
        for row, share in enumerate(shares):
            direction = pointer_to(directions, (row, first))
            for lane in range(count):
                total[lane] += share * direction[lane]
        for lane in range(count):
            old[lane] = new[lane]
            new[lane] = larger(floor, old[lane] + total[lane])
            change = max(change, magnitude_bits(new[lane] - old[lane]))
    return from_bits(change)
