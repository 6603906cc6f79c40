"""Flexible GMRES (Saad, 1993) in single precision, on threads, and in a weighted norm."""

import math
from collections.abc import Callable

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.partition import largest, node_ranges

LANES = 512
# The steps that one solve may take. Closed orbits need many, and large grids have room for few.
FEWEST_STEPS, MOST_STEPS, ROOM_BYTES = 6, 40, 200e6


def most_steps(nodes: int) -> int:
    return int(np.clip(ROOM_BYTES / (8 * nodes), FEWEST_STEPS, MOST_STEPS))


class _LeastSquares:
    """GMRES's Hessenberg problem, made triangular by Givens rotations. On lists, as it is tiny."""

    def __init__(self, size: float) -> None:
        self._size, self.left = size, 1.0  # the first residual, and the share of it that remains
        self._columns: list[list[float]] = []
        self._rotations: list[tuple[float, float]] = []
        self._wanted: list[float] = []

    def rotated(self, column: list[float]) -> list[float]:
        column = list(column)
        for row, (cosine, sine) in enumerate(self._rotations):
            upper, lower = column[row], column[row + 1]
            column[row], column[row + 1] = cosine * upper + sine * lower, sine * upper - cosine * lower
        return column

    def add(self, rotated: list[float], below: float) -> None:
        """A `rotated` column, and its positive entry below the diagonal."""
        diagonal = math.hypot(rotated[-1], below)
        cosine, sine = rotated[-1] / diagonal, below / diagonal
        self._columns.append([*rotated[:-1], diagonal])
        self._rotations.append((cosine, sine))
        self._wanted.append(cosine * self.left * self._size)
        self.left *= sine

    def solution(self) -> list[float]:
        shares = list(self._wanted)
        for place, column in reversed(list(enumerate(self._columns))):
            shares[place] /= column[place]
            for row in range(place):
                shares[row] -= column[row] * shares[place]
        return shares


class FlexibleGmres:
    """Only the rows that a solve reaches take up memory."""

    def __init__(self, weight: Floats) -> None:
        """The norm is that of `weight` times the residual, whatever that array holds at the time."""
        steps, self.weight, ranges = most_steps(len(weight)), weight, node_ranges(len(weight))
        rows = np.empty((3 * steps + 1, len(weight)), np.float32)
        self._basis = rows[: steps + 1]  # orthogonal, but not of unit length
        self._directions = rows[steps + 1 :].reshape(steps, -1)  # twice as long, as sweeps need
        self.spare = rows[:2].reshape(-1).view(float)  # room for a V, from the end of a solve to the next
        self._totals = np.empty((len(ranges), LANES))
        self._pieces = [
            (np.empty((steps + 2, LANES), np.float32), totals, *nodes)
            for totals, nodes in zip(self._totals, ranges, strict=True)
        ]
        self._shares = np.zeros(0)
        self.left = 0.0  # of the residual, by the last solve

    def solve(
        self,
        multiply: Callable[[Floats, Floats], None],
        precondition: Callable[[Floats, Floats], None],
        source: Floats,
        accuracy: float,
    ) -> float:
        """Returns the share of the residual that a step left, on average.

        Both operators write to their second argument.
        """
        basis, steps = self._basis, len(self._directions)
        basis[0], self._shares, self.left = source, np.zeros(0), 0.0
        if not 0 < (square := self._products(0)[0]) < math.inf:
            return 0.0
        lengths = [math.sqrt(square)]
        fit = _LeastSquares(lengths[0])
        for step in range(steps):
            precondition(basis[step], self._directions[step])
            multiply(self._directions[step, : len(source)], basis[step + 1])
            *products, square = self._products(step + 1)
            if not 0 < square < math.inf:
                break
            column = [product / length for product, length in zip(products, lengths, strict=True)]
            remainder = math.sqrt(max(square - math.hypot(*column) ** 2, 1e-6 * square))
            rotated = fit.rotated(column)
            is_last = step + 1 == steps or fit.left * remainder <= accuracy * math.hypot(
                rotated[-1], remainder
            )
            if not is_last:
                # Rescaling keeps every row about as long as the first, well within single precision.
                scale, shares = lengths[0] / remainder, np.divide(column, lengths)
                square = self._orthogonalise(step + 1, shares, scale)
                is_last = not 0 < square < math.inf
            if not is_last:
                lengths.append(math.sqrt(square))
                remainder = lengths[-1] / scale
            fit.add(rotated, remainder)
            if is_last:
                break
        self._shares, self.left = np.array(fit.solution()), fit.left
        return float(fit.left ** (1 / max(len(self._shares), 1)))

    def add_solution(self, value: Floats, before: Floats, floor: float) -> float:
        """Copy `value` to `before`, and move it, to no less than `floor`. Returns the largest change."""
        work = (self._directions, self._shares, value, before, floor)
        return largest(side_by_side(_add, work, self._pieces))

    def _products(self, row: int) -> list[float]:
        """Of that row of the basis with the rows up to itself."""
        side_by_side(_products, (self._basis, row, self.weight), self._pieces)
        return list(map(sum, self._totals[:, : row + 1].T.tolist()))

    def _orthogonalise(self, row: int, shares: Floats, scale: float) -> float:
        """Take those shares of the earlier rows from this one, and scale it. Returns its square."""
        return sum(side_by_side(_subtract, (self._basis, row, shares, scale, self.weight), self._pieces))


@fused_kernel
def _products(
    basis: Floats, row: int, weight: Floats, lanes: Floats, totals: Floats, begin: int, end: int
) -> None:
    """Each lane keeps a sum of its own, which lets the loops vectorise without reordering."""
    use_widest_vectors()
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
    basis: Floats,
    row: int,
    shares: Floats,
    scale: float,
    weight: Floats,
    lanes: Floats,
    totals: Floats,
    begin: int,
    end: int,
) -> float:
    use_widest_vectors()
    sums = lanes[0]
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
            own[lane] *= np.float32(scale)
            weighted = own[lane] * weights[lane]
            sums[lane] += weighted * weighted
    total = 0.0
    for lane in range(LANES):
        total += sums[lane]
    return total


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
