"""Interpolates V with local polynomials, one axis after another.

A limited cubic is exact for quadratics, and falls back towards linear beside a jump, a kink or an infinite
node, so it does not overshoot. Where V is resolved a quintic takes over, which keeps up with the solver.
"""

import math

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solution.lattice import locate, read_ruler

CUBIC, QUINTIC = 4, 6  # nodes on an axis
MOST_QUINTIC_AXES = 4  # beyond this the stencil is too costly, and grids are too coarse to gain from it
UNRESOLVED = 0.4  # the quintic fades out as the fourth differences near this multiple of the first
SHALLOW = 0.5  # where it has faded out, a dip counts from this multiple of the fourth differences on


def interpolate_values(lattice: Floats, node_values: Floats, states: Floats) -> Floats:
    """V at states[axis, point], which must lie in the box."""
    dimension, count = states.shape
    values, samples = (
        np.empty(count),
        np.empty((QUINTIC if dimension <= MOST_QUINTIC_AXES else CUBIC) ** dimension),
    )
    nodes, widths = np.empty(len(samples), dtype=np.int64), np.empty(dimension, dtype=np.int64)
    _interpolate(
        lattice, node_values.reshape(-1), states, values, nodes, samples, widths, np.empty(dimension)
    )
    return values


@kernel
def _interpolate(
    lattice: Floats,
    node_values: Floats,
    states: Floats,
    values: Floats,
    nodes: Integers,
    samples: Floats,
    widths: Integers,
    positions: Floats,
) -> None:
    for point in range(len(values)):
        count = _list_stencil(lattice, states, point, nodes, widths, positions)
        for i in range(count):
            samples[i] = node_values[nodes[i]]
        for axis in range(len(lattice) - 1, -1, -1):
            if widths[axis] > 1:
                count //= widths[axis]
                for i in range(count):
                    samples[i] = _along_axis(samples, i, count, widths[axis], positions[axis])
        values[point] = samples[0]


@inline_kernel
def _list_stencil(
    lattice: Floats, states: Floats, point: int, nodes: Integers, widths: Integers, positions: Floats
) -> int:
    """The flat indices of the nodes to use, the last axis varying slowest. Returns their number.

    Each axis gets the stencil's width, and the point's position in cells from the stencil's first node.
    """
    count, nodes[0] = 1, 0
    for axis in range(len(lattice)):
        ruler = read_ruler(lattice, axis)
        node, fraction = locate(ruler, states[axis, point])
        points = int(ruler.cells) + (0 if ruler.periodic else 1)
        if fraction == 0.0:
            first, width = int(node), 1
        elif len(lattice) <= MOST_QUINTIC_AXES and (ruler.periodic or 2 <= node < points - 3):
            first, width = int(node) - 2, QUINTIC
        elif ruler.periodic:
            first, width = int(node) - 1, CUBIC
        else:
            width = min(CUBIC, points)
            first = min(max(int(node) - 1, 0), points - width)
        widths[axis], positions[axis] = width, node - first + fraction
        for step in range(width - 1, -1, -1):
            offset = (first + step) % points * int(ruler.stride)
            for i in range(count):
                nodes[step * count + i] = nodes[i] + offset
        count *= width
    return count


@inline_kernel
def _along_axis(samples: Floats, first: int, stride: int, width: int, position: float) -> float:
    skipped = 1 if width == QUINTIC else 0
    cubic = _limited_cubic(samples, first + skipped * stride, stride, min(width, CUBIC), position - skipped)
    if width < QUINTIC:
        return cubic
    a, b, left = samples[first], samples[first + stride], samples[first + 2 * stride]
    right, e, f = samples[first + 3 * stride], samples[first + 4 * stride], samples[first + 5 * stride]
    floor = min(left, right)
    cubic = max(cubic, floor)  # only a resolved V may dip between nodes, not the foot of a steep one
    second_left, second_right = b - 2 * left + right, left - 2 * right + e
    fourth_left = (a - 2 * b + left) - 2 * second_left + second_right
    fourth_right = second_left - 2 * second_right + (right - 2 * e + f)
    rough = fourth_left**2 + fourth_right**2
    room = UNRESOLVED**2 * ((left - b) ** 2 + (right - left) ** 2 + (e - right) ** 2)
    if not rough < room:
        return cubic
    t = position - 2
    quintic = _everett(left, second_left, fourth_left, 1 - t) + _everett(right, second_right, fourth_right, t)
    doubt = SHALLOW * math.sqrt(rough) * (rough / room)
    if quintic < floor and doubt > 0:
        credit = _credit_of_dip(abs(right - left), (second_left + second_right) / 2, doubt)
        quintic = floor + credit * (quintic - floor)
    return quintic + (rough / room) ** 2 * (cubic - quintic)


@inline_kernel
def _credit_of_dip(rise: float, second: float, doubt: float) -> float:
    """From 0 to 1. A dip that is no deeper than the `doubt` may be the nodes' own error."""
    depth = (second / 2 - rise) ** 2 / (2 * second) if second > 2 * rise else 0.0  # of the parabola
    return min(max(depth / doubt - 1, 0.0), 1.0)


@inline_kernel
def _everett(value: float, second: float, fourth: float, share: float) -> float:
    """One node's half of Everett's interpolation formula, from its central differences."""
    return share * (value + (share**2 - 1) / 6 * (second + (share**2 - 4) / 20 * fourth))


@inline_kernel
def _limited_cubic(samples: Floats, first: int, stride: int, width: int, position: float) -> float:
    """The chord, bent by a second difference at most twice the smaller of the stencil's two."""
    cell = min(int(position), width - 2)
    fraction = position - cell
    left, right = samples[first + cell * stride], samples[first + (cell + 1) * stride]
    if left == math.inf or right == math.inf:
        return math.inf
    chord = left + fraction * (right - left)
    if width == 2:
        return chord
    last = first + (width - 1) * stride
    early = samples[first] - 2.0 * samples[first + stride] + samples[first + 2 * stride]
    late = samples[last] - 2.0 * samples[last - stride] + samples[last - 2 * stride]
    if not 0.0 < early * late < math.inf:
        return chord
    bend = early + (late - early) * (cell - 1.0 + (1.0 + fraction) / 3.0)
    limit = 2.0 * min(abs(early), abs(late))
    return chord - 0.5 * fraction * (1.0 - fraction) * min(max(bend, -limit), limit)
