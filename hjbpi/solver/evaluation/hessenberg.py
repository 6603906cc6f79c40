"""GMRES's least-squares problem, whose Hessenberg matrix is made triangular by Givens rotations."""

import math
from collections.abc import Sequence


class LeastSquares:
    """Minimises |e₁ - H y| as H gains columns. They are too short for NumPy to pay."""

    def __init__(self) -> None:
        self.left = 1.0  # the norm of the residual
        self._columns: list[list[float]] = []  # rotated
        self._rotations: list[tuple[float, float, float]] = []  # the cosine, the sine, and `left` before
        self._unrotated = 0.0  # the last diagonal entry

    def add_column(self, entries: Sequence[float], subdiagonal: float) -> None:
        column = list(entries)
        for row, (cosine, sine, _) in enumerate(self._rotations):
            upper, lower = column[row : row + 2]
            column[row : row + 2] = cosine * upper + sine * lower, sine * upper - cosine * lower
        self._columns.append(column)
        self._rotations.append((1.0, 0.0, self.left))
        self._unrotated = column[-1]
        self.set_subdiagonal(subdiagonal)

    def set_subdiagonal(self, entry: float) -> None:
        """Of the last column. It must be positive."""
        before = self._rotations[-1][2]
        self._columns[-1][-1] = diagonal = math.hypot(self._unrotated, entry)
        self._rotations[-1] = (self._unrotated / diagonal, entry / diagonal, before)
        self.left = before * entry / diagonal

    def solution(self) -> list[float]:
        y = [cosine * before for cosine, _, before in self._rotations]
        for step, column in reversed(list(enumerate(self._columns))):
            y[step] /= column[step]
            for row in range(step):
                y[row] -= column[row] * y[step]
        return y
