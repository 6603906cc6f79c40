"""GMRES's least-squares problem, whose Hessenberg matrix is made triangular by Givens rotations."""

import math
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import inline_kernel, kernel

# The entries of `Fit.state`. The first two are shares of the first residual.
ACCURACY, LEFT, SCALE, IS_DONE = range(4)
SQUARE = -1  # the place in `totals` for that of the latest vector of the basis


class Fit(NamedTuple):
    step: Integers  # one entry: the number of columns
    state: Floats
    lengths: Floats  # of the basis's vectors
    columns: Floats  # [column, row]
    rotations: Floats  # [column]: the cosine, the sine, and what was left before
    shares: Floats  # of the vectors in the next one; at the end, of the directions in the solution

    @classmethod
    def allocate(cls, steps: int) -> "Fit":
        lengths, shares = np.empty((2, steps))
        tables = np.empty((steps, steps + 1)), np.empty((steps, 3))
        return cls(np.zeros(1, np.int64), np.zeros(4), lengths, *tables, shares)

    def begin(self, accuracy: float) -> None:
        self.step[0], self.state[:] = 0, (accuracy, 1, 1, False)


@kernel
def add_column(fit: Fit, totals: Floats) -> None:
    """`totals` has a row for each piece of the grid, with the new vector's products with the basis."""
    step, state = fit.step[0], fit.state
    length, square = math.sqrt(_sum(totals, SQUARE)), _sum(totals, step + 1)
    if not (0 < length < math.inf and 0 < square < math.inf):
        if step == 0 and not 0 < length < math.inf:
            state[LEFT] = 0
        _solve(fit)
        return
    fit.lengths[step] = length
    if step:  # its remainder was only estimated
        _rotate(fit, step - 1, length / state[SCALE])
    column, explained = fit.columns[step], 0.0
    for row in range(step + 1):
        column[row] = _sum(totals, row) / fit.lengths[row]
        fit.shares[row] = column[row] / fit.lengths[row]
        explained += column[row] * column[row]
    for row in range(step):
        cosine, sine, upper, lower = (
            fit.rotations[row, 0],
            fit.rotations[row, 1],
            column[row],
            column[row + 1],
        )
        column[row], column[row + 1] = cosine * upper + sine * lower, sine * upper - cosine * lower
    remainder = math.sqrt(max(square - explained, 1e-6 * square))
    column[step + 1], fit.rotations[step, 2] = column[step], state[LEFT]
    _rotate(fit, step, remainder)
    # Rescaling keeps every vector about as long as the first, well within single precision.
    fit.step[0], state[SCALE] = step + 1, fit.lengths[0] / remainder
    if state[LEFT] <= state[ACCURACY] or step + 1 == len(fit.lengths):
        _solve(fit)


@inline_kernel
def _sum(totals: Floats, place: int) -> float:
    total = 0.0
    for piece in range(len(totals)):
        total += totals[piece, place]
    return total


@inline_kernel
def _rotate(fit: Fit, step: int, below: float) -> None:
    """Clear that entry below the diagonal. Its place keeps the old diagonal, so this can be done again."""
    unrotated = fit.columns[step, step + 1]
    fit.columns[step, step] = diagonal = math.sqrt(unrotated * unrotated + below * below)
    fit.rotations[step, 0], fit.rotations[step, 1] = unrotated / diagonal, below / diagonal
    fit.state[LEFT] = fit.rotations[step, 2] * below / diagonal


@kernel
def _solve(fit: Fit) -> None:
    steps = fit.step[0]
    for row in range(steps - 1, -1, -1):
        wanted = fit.rotations[row, 0] * fit.rotations[row, 2] * fit.lengths[0]
        for later in range(row + 1, steps):
            wanted -= fit.columns[later, row] * fit.shares[later]
        fit.shares[row] = wanted / fit.columns[row, row]
    fit.state[IS_DONE] = 1
