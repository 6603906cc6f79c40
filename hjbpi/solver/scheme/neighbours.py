"""A field at the neighbours of a block of nodes, as plain arrays that a loop can vectorise over."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.solver.scheme.stencil import Stencil

REACH = 3  # nodes to either side

Neighbours = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


@inline_kernel
def _period(field: Floats, stencil: Stencil, axis: int) -> int:
    return stencil.strides[axis] * stencil.shape[axis] if stencil.periodic[axis] else len(field)


@kernel
def _gather(field: Floats, stencil: Stencil, axis: int, steps: int, first: int, out: Floats) -> None:
    """The field at `steps` nodes along the axis, wrapped round. Beyond an edge any number will do."""
    stride, period = stencil.strides[axis], _period(field, stencil, axis)
    place, target, done = first % period, (first + steps * stride) % period, 0
    while done < len(out):
        count = min(len(out) - done, period - max(place, target))
        source, destination = np.uint64(first + done - place + target), np.uint64(done)
        for lane in range(np.uint64(count)):
            out[destination + lane] = field[source + lane]
        done, place, target = done + count, place + count, target + count
        place, target = place if place < period else 0, target if target < period else 0


@inline_kernel
def neighbours(
    field: Floats, stencil: Stencil, axis: int, first: int, count: int, reach: int, spare: Floats
) -> Neighbours:
    """Behind and ahead by one, two and three nodes. Only those within `reach` may be read."""
    stride, period = stencil.strides[axis], _period(field, stencil, axis)
    if not reach * stride <= first % period <= period - count - reach * stride:
        for steps in range(1, reach + 1):
            _gather(field, stencil, axis, -steps, first, spare[2 * steps - 2, :count])
            _gather(field, stencil, axis, steps, first, spare[2 * steps - 1, :count])
        return spare[0], spare[1], spare[2], spare[3], spare[4], spare[5]
    return (
        field[first - stride :],
        field[first + stride :],
        field[first - 2 * stride :],
        field[first + 2 * stride :],
        field[first - 3 * stride :],
        field[first + 3 * stride :],
    )
