"""A field round a block of nodes, and its first differences, as rows that a loop can vectorise over."""

from hjbpi.runtime.intrinsics import Pointer, pointer_to
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import copy_lanes
from hjbpi.solver.scheme.block import BLOCK

REACH = 3  # nodes to either side


@inline_kernel
def neighbours(
    field: Pointer, stride: int, period: int, first: int, count: int, spare: Pointer
) -> tuple[Pointer, ...]:
    """From three nodes behind to three ahead, without the node itself. `spare` has room for six blocks.

    The flat field wraps round after `period` entries. Beyond an edge that gives some other node's value.
    """
    start, step, offset = pointer_to(field, first - REACH * stride), stride, first % period
    middle = stride
    if not REACH * stride <= offset <= period - count - REACH * stride:
        start, step, middle = spare, BLOCK, 0
        for row in range(2 * REACH):
            place, done = offset, 0
            target = (offset + (row - REACH + (row >= REACH)) * stride) % period
            while done < count:
                run = min(count - done, period - max(place, target))
                source = pointer_to(field, first + done - place + target)
                copy_lanes(source, pointer_to(spare, row * BLOCK + done), run)
                done, place, target = done + run, place + run, target + run
                place, target = place if place < period else 0, target if target < period else 0
    ahead = pointer_to(start, REACH * step + middle)
    behind_3, behind_2, behind = start, pointer_to(start, step), pointer_to(start, 2 * step)
    return behind_3, behind_2, behind, ahead, pointer_to(ahead, step), pointer_to(ahead, 2 * step)


@inline_kernel
def differences_in_lane(here: Pointer, near: tuple[Pointer, ...], lane: int) -> tuple[float, ...]:
    """Over the six cells round a node, from the rearmost."""
    a, b, c, d = near[0][lane], near[1][lane], near[2][lane], here[lane]
    e, f, g = near[3][lane], near[4][lane], near[5][lane]
    return b - a, c - b, d - c, e - d, f - e, g - f


@inline_kernel
def first_differences(
    field: Pointer, stride: int, period: int, first: int, count: int, spare: Pointer, out: Pointer
) -> int:
    """Write the six rows to `out`, in its precision. Returns the step from one row to the next.

    A loop in single precision then has twice the lanes that it would have with any double in it.
    """
    if stride < count and REACH * stride <= first % period <= period - count - REACH * stride:
        low, high = pointer_to(field, first - REACH * stride), pointer_to(field, first + (1 - REACH) * stride)
        for lane in range(count + 5 * stride):  # the rows are shifted copies of each other, and overlap
            out[lane] = high[lane] - low[lane]
        return stride
    here, near = pointer_to(field, first), neighbours(field, stride, period, first, count, spare)
    for lane in range(count):
        differences = differences_in_lane(here, near, lane)
        for row in range(2 * REACH):
            out[row * BLOCK + lane] = differences[row]
    return BLOCK


@inline_kernel
def column(rows: Pointer, step: int, lane: int) -> tuple[float, ...]:
    rear = rows[lane], rows[step + lane], rows[2 * step + lane]
    return rear[0], rear[1], rear[2], rows[3 * step + lane], rows[4 * step + lane], rows[5 * step + lane]
