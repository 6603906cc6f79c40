"""The interpolant of V: quintic Hermite polynomials, along one axis after another.

The two cells at a node share its slope, so the slope is continuous. Where the nodes resolve V they also share
its curvature, both from central differences, and the error is of sixth order. Elsewhere the slope is WENO's
(Jiang and Shu), limited as by Fritsch and Carlson, and the cell holds a cubic that does not overshoot a jump.
Only a corner of V itself stays a corner. A stencil ends at an edge and before an infinite node.
"""

import math

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.grid import Axis, Grid
from hjbpi.runtime.intrinsics import borrowed
from hjbpi.runtime.jit import inline_kernel, kernel

_SAMPLES, _MOST_SAMPLES = 2**17, 2**25  # that are gathered at once, and in all if that can be helped
_RESOLVED, _UNRESOLVED = 0.1, 0.4  # fourth differences over first ones: the high order fades between these
_CORNER, _NO_CORNER = 1 / 16, 1 / 6  # the next two nodes' second differences over a node's own


def interpolate(table: Floats, grid: Grid, states: Floats) -> Floats:
    """At states[axis, point] in the box. It is infinite in the cells with an infinite corner."""
    return _at(table, grid.axes, list(map(_position, grid.axes, states)), _reach(grid))


def _at(table: Floats, axes: tuple[Axis, ...], positions: list[Floats], reach: int) -> Floats:
    widths = [_width(axis, each, reach) for axis, each in zip(axes, positions, strict=True)]
    values, stencil = np.empty(len(positions[0])), math.prod(widths)
    for k, axis in enumerate(axes if len(values) * stencil > max(table.size, _MOST_SAMPLES) else ()):
        if len(axes) > 1 and widths[k] > 1 and np.ptp(positions[k]) == 0:  # a slice is cheaper cut out first
            lines = table.reshape(1, math.prod(each.points for each in axes[:k]), axis.points, -1)
            table = _on_lines(lines, positions[k][None, :1], reach, periodic=axis.periodic)
            return _at(table, axes[:k] + axes[k + 1 :], positions[:k] + positions[k + 1 :], reach)
    count = max(_SAMPLES // stencil, 1)
    for start in range(0, len(values), count):
        part = slice(start, start + count)
        nodes, places = np.zeros((len(values[part]), 1), dtype=np.int64), []
        for axis, position, width in zip(axes, positions, widths, strict=True):
            first = position[part].astype(np.int64) - (width - 1) // 2
            first = first if axis.periodic else first.clip(0, axis.points - width)
            window = (first[:, None] + np.arange(width)) % axis.points
            nodes = (nodes[:, :, None] * axis.points + window[:, None]).reshape(len(nodes), -1)
            places.append(position[part, None] - first[:, None])
        samples = table.take(nodes)
        for width, place in zip(widths[::-1], places[::-1], strict=True):
            samples = _on_lines(samples.reshape(len(nodes), -1, width, 1), place, reach, periodic=False)
        values[part] = samples.ravel()
    return values


def resample(table: Floats, old: Grid, new: Grid) -> Floats:
    """`interpolate` at all nodes of another grid on the same box, an axis at a time."""
    for k, (source, target) in reversed(list(enumerate(zip(old.axes, new.axes, strict=True)))):
        if source != target:
            lines = table.reshape(1, math.prod(old.shape[:k]), source.points, -1)
            positions = _position(source.even, target.even.nodes)
            table = _on_lines(lines, positions[None], _reach(old), periodic=source.periodic)
    return table.reshape(new.shape)


def on_nodes(table: Floats, dimension: int, source: Axis, target: Axis) -> Floats:
    """With that dimension of the table at the target's nodes. Beyond the source, its end stands in."""
    positions = _position(source, target.nodes.clip(source.lower, source.upper))
    positions = np.where(abs(positions - np.rint(positions)) < 1e-7, np.rint(positions), positions)
    if table.dtype.kind != "f" or not np.any(positions % 1):
        return table.take(np.rint(positions).astype(int), dimension)
    before, after = table.shape[:dimension], table.shape[dimension + 1 :]
    lines = table.reshape(1, math.prod(before), source.points, math.prod(after))
    return _on_lines(lines, positions[None], 3, periodic=False).reshape(*before, target.points, *after)


def _reach(grid: Grid) -> int:
    """The neighbours on each side that a node's derivatives use. In many dimensions three cost too much."""
    return 3 if len(grid.continuous_axes) <= 4 else 2


def _position(axis: Axis, x: Floats) -> Floats:
    """In cells: a whole number where x differs from a node only by rounding, and 0 for NaN."""
    position = np.nan_to_num(axis.position(x))
    node = np.rint(position)
    return np.where(abs(position - node) <= axis.even.rounding, node, position)


def _width(axis: Axis, positions: Floats, reach: int) -> int:
    """Of the stencil: one node if all points lie on nodes."""
    if not np.any(positions % 1):
        return 1
    return 2 * reach + 2 if axis.periodic else min(2 * reach + 2, axis.points)


def _on_lines(lines: Floats, positions: Floats, reach: int, *, periodic: bool) -> Floats:
    """Of lines[group, before, node, after], at the positions[group, number] that take the nodes' place."""
    groups, before, _, after = lines.shape
    values = np.empty((groups, before, positions.shape[1], after))
    _fill(np.require(lines, float, ["C", "W"]), np.ascontiguousarray(positions), reach, periodic, values)
    return values


@kernel
def _fill(lines: Floats, positions: Floats, reach: int, periodic: bool, values: Floats) -> None:
    nodes, (lines,) = lines.shape[2], borrowed((lines,))
    for group in range(len(values)):
        for before in range(values.shape[1]):
            for number in range(values.shape[2]):
                position = positions[group, number]
                cell = max(min(int(position), nodes - 1 if periodic else nodes - 2), 0)
                t = position - cell
                for after in range(values.shape[3]):
                    line = lines[group, before, :, after]
                    if t == 0 or t == 1:
                        value = _read(line, cell + int(t), periodic)
                    else:
                        value = _in_cell(line, cell, t, reach, periodic)
                    values[group, before, number, after] = value


@inline_kernel
def _read(line: Floats, node: int, periodic: bool) -> float:
    if 0 <= node < len(line):
        return float(line[node])
    return line[node % len(line)] if periodic else math.nan


@inline_kernel
def _in_cell(line: Floats, cell: int, t: float, reach: int, periodic: bool) -> float:
    """At the share t of the way from the node `cell` to the next."""
    left, right = _read(line, cell, periodic), _read(line, cell + 1, periodic)
    if not math.isfinite(right - left):
        return left + right
    b1, a1 = _read(line, cell - 1, periodic), _read(line, cell + 2, periodic)
    b2, a2 = _read(line, cell - 2, periodic), _read(line, cell + 3, periodic)
    b3, a3 = _read(line, cell - 3, periodic), _read(line, cell + 4, periodic)
    slope_0, curvature_0, trust_0 = _derivatives(b3, b2, b1, left, right, a1, a2, reach)
    slope_1, curvature_1, trust_1 = _derivatives(a3, a2, a1, right, left, b1, b2, reach)
    s = 1 - t
    # The chord, the cubic that mends its slopes, and the quintic that mends the cubic's curvatures.
    excess_0, excess_1 = slope_0 - (right - left), slope_1 - (left - right)
    lack_0 = trust_0 * (curvature_0 + 4 * excess_0 - 2 * excess_1)
    lack_1 = trust_1 * (curvature_1 + 4 * excess_1 - 2 * excess_0)
    cubic = t * (right - left) + t * s * (s * excess_0 + t * excess_1)
    return left + (cubic + (t * s) ** 2 * (s * lack_0 + t * lack_1) / 2)


@inline_kernel
def _derivatives(
    b3: float, b2: float, b1: float, here: float, a1: float, a2: float, a3: float, reach: int
) -> tuple[float, float, float]:
    """A node's slope towards a1, its curvature, and how well V is resolved there, from 0 to 1.

    The b's lie behind it and the a's ahead. Any but a1 may be missing, and is then not finite.
    """
    behind, ahead = here - b1, a1 - here
    second_b, second, second_a = behind - (b1 - b2), ahead - behind, (a2 - a1) - ahead
    second_bb, second_aa = (b1 - b2) - (b2 - b3), (a3 - a2) - (a2 - a1)
    if not math.isfinite(behind):  # an end: go on along the cubic through the nodes ahead
        second = _finite_or(2 * second_a - second_aa, _finite_or(second_a, 0.0))
        behind = ahead - second
    third_b, third_a = second - second_b, second_a - second
    fourth = third_a - third_b
    fourth_b = third_b - (second_b - second_bb) if reach > 2 else math.nan
    fourth_a = (second_aa - second_a) - third_a if reach > 2 else math.nan
    # Where a fourth difference is missing, a third one stands in.
    roughness = _finite_or(fourth, _finite_or(third_a, _finite_or(third_b, 0.0))) ** 2
    roughness += _finite_or(fourth_b, _finite_or(third_b, 0.0)) ** 2
    roughness += _finite_or(fourth_a, _finite_or(third_a, 0.0)) ** 2
    size = behind**2 + ahead**2 + _finite_or(b1 - b2, 0.0) ** 2 + _finite_or(a2 - a1, 0.0) ** 2
    trust = _fade(roughness, _RESOLVED**2 * size, _UNRESOLVED**2 * size)

    # Stirling's formula. A missing difference takes the value of the nearest one of its order.
    fourth = _finite_or(fourth, _finite_or(fourth_a, _finite_or(fourth_b, 0.0)))
    third = _finite_or(third_a - fourth / 2, _finite_or(third_b + fourth / 2, 0.0))
    fifth = _finite_or(fourth_a - fourth, _finite_or(fourth - fourth_b, 0.0))
    fifth = _finite_or((fourth_a - fourth_b) / 2, fifth)
    slope = (behind + ahead) / 2 - third / 6 + fifth / 30
    if trust < 1:
        # Three negative second differences show a smooth peak, which the limiter leaves room for.
        room = max(-max(second, _finite_or(second_b, 0.0), _finite_or(second_a, 0.0)), 0.0)
        weno = _weno_slope(behind, second_b, second, second_a)
        shared = _limited(_limited(weno, behind, room), ahead, room)
        # Where V is smooth ahead and breaks at or behind the node, only the nodes ahead know its slope.
        corner = _fade(abs(second_a) + abs(second_aa), _CORNER * abs(second), _NO_CORNER * abs(second))
        own = _limited(ahead - second_a / 2, ahead, room) if corner > 0 else 0.0
        slope = trust * slope + (1 - trust) * (corner * own + (1 - corner) * shared)
    return slope, second - fourth / 12, trust


@inline_kernel
def _weno_slope(behind: float, second_b: float, second: float, second_a: float) -> float:
    """A mean of the slopes of three parabolas through the node, which favours the least curved."""
    unit = max(abs(second), abs(_finite_or(second_b, 0.0)), abs(_finite_or(second_a, 0.0)), 1e-300)
    total = weights = 0.0
    for ideal, difference, gain in (
        (1.0, second_b, second_b / 2),
        (4.0, second, second / 2),
        (1.0, second_a, second - second_a / 2),
    ):
        if math.isfinite(difference):
            weight = ideal / (1e-100 + (difference / unit) ** 4)
            total, weights = total + weight * (gain / unit), weights + weight
    return behind + total / weights * unit


@inline_kernel
def _limited(slope: float, chord: float, room: float) -> float:
    """A cubic is monotone if its slopes lie between 0 and three times its chord's. `room` widens that."""
    return min(max(slope, min(3 * chord, 0.0) - room), max(3 * chord, 0.0) + room)


@inline_kernel
def _fade(x: float, start: float, end: float) -> float:
    """1 up to the start, 0 from the end on and for NaN, with a continuous slope between."""
    if x <= start or not x < end:
        return 1.0 if x <= start < math.inf else 0.0
    share = (end - x) / (end - start)
    return share**2 * (3 - 2 * share)


@inline_kernel
def _finite_or(number: float, otherwise: float) -> float:
    return number if math.isfinite(number) else otherwise
