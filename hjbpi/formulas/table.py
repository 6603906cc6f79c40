"""Measured data as a function of one to three arguments: a polynomial in each cell between its points."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas.functions import COMPARISON_SLACK

Interpolation = Literal["linear", "cubic", "previous"]


class Data:
    """Values on a rectangular grid, which is ascending along each input. Equal numbers make equal data."""

    def __init__(self, inputs: list[Floats], output: Floats) -> None:
        arrays, digest = [np.array(each, "<f8", order="C") for each in (*inputs, output)], hashlib.sha256()
        for array in arrays:
            array.flags.writeable = False
            digest.update(repr(array.shape).encode())
            digest.update(array.data)
        self.inputs, self.output, self.checksum = tuple(arrays[:-1]), arrays[-1], digest.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self.checksum == other.checksum

    def __hash__(self) -> int:
        return hash(self.checksum)

    def __repr__(self) -> str:
        return self.checksum


class Pieces(NamedTuple):
    """An input with n points has n + 1 cells. The table is constant across the first and the last."""

    borders: list[Floats]  # of the cells; a hair below the points, so that rounding cannot miss one
    origins: list[Floats]  # of each cell's polynomial
    coefficients: Floats  # [power of each input..., cell of each input...]
    bounds: tuple[float, float]  # on every value


@dataclass(frozen=True)
class Table:
    data: Data
    interpolation: Interpolation = "linear"
    differentiated: tuple[int, ...] = ()  # by these arguments

    def __call__(self, *arguments: ArrayLike) -> Floats:
        borders, origins, coefficients, (low, high) = self.pieces
        cells = [each.searchsorted(x, "right") for each, x in zip(borders, arguments, strict=True)]
        index: Any = (..., *cells)
        value = coefficients[index]
        for x, points, origin, cell in zip(arguments, self.data.inputs, origins, cells, strict=True):
            offset = np.minimum(np.maximum(x, points[0]), points[-1]) - origin[cell]
            total = value[-1] + 0 * offset  # which passes NaN on
            for coefficient in value[-2::-1]:
                total = total * offset + coefficient
            value = total
        return np.minimum(np.maximum(value, low), high)

    @property
    def pieces(self) -> Pieces:
        return _pieces(self)

    def derivative(self, argument: int) -> Table:
        """From above, at a point of the table."""
        return replace(self, differentiated=(*self.differentiated, argument))

    def breaks(self, argument: int) -> Floats:
        """The points of that input at which it goes over to another polynomial."""
        points, values = self.data.inputs[argument], np.moveaxis(self.data.output, argument, -1)
        rises = np.diff(values.reshape(-1, len(points)))
        if self.interpolation == "previous":
            return points[1:][rises.any(axis=0)]
        slopes = np.pad(rises / np.diff(points), [(0, 0), (1, 1)])
        return points[(abs(np.diff(slopes)) > 1e-9 * abs(slopes[:, 1:])).any(axis=0)]


@lru_cache(maxsize=32)
def _pieces(table: Table) -> Pieces:
    inputs, net = table.data.inputs, table.data.output
    count, bounds = len(inputs), (float(net.min()), float(net.max()))
    for k in reversed(range(count)):  # each puts the axis of its control points first
        along = _control_points(inputs[k], np.moveaxis(net, k - count, -1), table.interpolation)
        net = np.moveaxis(along, -1, k - count)
    for k, points in enumerate(inputs):
        widths = np.pad(np.diff(points), 1, constant_values=1).reshape(-1, *[1] * (count - 1 - k))
        rows, degree = np.moveaxis(net, k, 0), net.shape[k] - 1
        powers = [math.comb(degree, n) * np.diff(rows, n, axis=0)[0] / widths**n for n in range(degree + 1)]
        for _ in range(table.differentiated.count(k)):
            powers = [n * each for n, each in enumerate(powers)][1:] or [0 * powers[0]]
        net = np.stack(powers, axis=k)
    return Pieces(
        borders=[points - COMPARISON_SLACK * abs(points) for points in inputs],
        origins=[np.append(points[0], points) for points in inputs],
        coefficients=net,
        bounds=(-math.inf, math.inf) if table.differentiated else bounds,
    )


def _control_points(points: Floats, values: Floats, interpolation: Interpolation) -> Floats:
    """Bézier's, as [control point, ..., cell]. All lie between the cell's two values, and so does the curve.

    The cubic is that of Fritsch and Butland (1984), known as PCHIP.
    """
    ends = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    left, right = ends[..., :-1], ends[..., 1:]
    if interpolation != "cubic":
        return np.stack([left, right] if interpolation == "linear" else [left])
    from scipy.interpolate import PchipInterpolator  # slow to import

    slopes, thirds = PchipInterpolator(points, values, axis=-1)(points, 1), np.diff(points) / 3
    second, third = left.copy(), right.copy()
    second[..., 1:-1] += thirds * slopes[..., :-1]
    third[..., 1:-1] -= thirds * slopes[..., 1:]
    return np.stack([left, second, third, right])
