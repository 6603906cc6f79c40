"""A stage at a slab of nodes, with their residual and their rates."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, use_widest_vectors
from hjbpi.solver.march.fused.choice import CHOSEN, DIFFERENCES, ENDING, RATE, TOTAL, choose
from hjbpi.solver.march.fused.slopes import ZERO, one_sided_differences, single, take_rises
from hjbpi.solver.march.fused.tables import (
    AXIS,
    COST,
    DISCOUNT,
    DRIFT,
    GAIN,
    NO_SPREAD,
    SPREAD,
    Terms,
    field_start,
    two_fields,
)
from hjbpi.solver.march.open_edges import Faces, extrapolate
from hjbpi.solver.march.stage import Stage, collect_error, take_stage
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.diffusion import Diffusion
from hjbpi.solver.scheme.neighbours import REACH
from hjbpi.solver.scheme.slopes import larger
from hjbpi.solver.scheme.stencil import NARROW, WALL_AHEAD, WALL_BEHIND, Stencil, has

# A move counts by the stability limit of its slope: 1.73 at fifth order, and 2 below. The fastest nodes
# mostly lie in the corners of the box, where the order is lower.
_NARROW_SHARE = single(1.73 / 2)


class Slab(NamedTuple):
    """Whole planes of the first axis, and one thread's working memory."""

    begin: int
    end: int
    rises: Floats  # [axis, node], with REACH planes to spare at each end
    places: Floats  # [axis, node of a plane and a block more]: the index along the axis
    rows: Floats
    walls: Integers  # [side, block]: the first wall beside that block, and the end
    faces: Integers  # the first entry of the `Faces` that it extrapolates, and the end
    residual: Floats  # of a block
    sums: Floats  # for `take_stage`


@fused_kernel
def advance_slab(
    stage: Stage,
    stencil: Stencil,
    blend: Mask,
    diffusion: Diffusion,
    terms: Terms,
    faces: Faces,
    controls: Floats,
    slab: Slab,
) -> tuple[float, float, float]:
    """Returns the fields of an `Outcome`. A stage that measures also fills `controls`."""
    use_widest_vectors()
    value, measures = stage.value, stage.measures
    extrapolate(value, faces, stencil.wall_slopes, slab.faces[0], slab.faces[1])
    rows, plane = slab.rows, stencil.strides[0]
    for axis in range(len(stencil.shape)):
        stride, halo = stencil.strides[axis], 0 if axis else REACH * plane
        rises = slab.rises[axis, REACH * plane - halo :]
        take_rises(value, stride, stride * stencil.shape[axis], slab.begin - halo, slab.end + halo, rises)
    total, rate, ending, chosen = rows[TOTAL], rows[RATE], rows[ENDING], rows[CHOSEN]
    fastest = change = np.int32(0)
    for first in range(slab.begin, slab.end, BLOCK):
        count = min(BLOCK, slab.end - first)
        here, free, out = value[first:], stencil.free[first:], slab.residual[:count]
        _take_differences(value, stencil, blend, slab, first, count)
        cost = terms.precise[field_start(terms, COST, first) :]
        discount = terms.precise[field_start(terms, DISCOUNT, first) :]
        for lane in range(count):
            total[lane], rate[lane], ending[lane] = ZERO, abs(discount[lane]), ZERO
        for control in range(len(terms.controls)):
            choose(terms, control, first, count, rows)
            stored = controls[control, first:]
            for lane in range(count if measures else 0):
                new, old = chosen[lane], stored[lane]
                change = max(change, np.float32(abs(new - old) if free[lane] else ZERO).view(np.int32))
                stored[lane] = new
            for entry in range(terms.controls[control, 1], terms.controls[control, 2] if measures else 0):
                _add_rates(terms, entry, stencil, slab, first, count)
        if len(diffusion.source):
            _add_jumps(value, stencil.free, diffusion, measures, first, count, rows)
        for lane in range(count):
            whole = cost[lane] - discount[lane] * here[lane] + total[lane]
            out[lane] = whole if free[lane] else 0.0
        for lane in range(count if measures else 0):
            in_play, ends = abs(rate[lane]), ending[lane]
            fastest = max(fastest, np.float32(in_play if free[lane] else ZERO).view(np.int32))
            rate[lane] = in_play + ends if free[lane] else ZERO
        take_stage(stage, out, rate, stencil.free, first, slab.sums)
    error = collect_error(stage, slab.sums)
    return float(np.int32(fastest).view(np.float32)), float(np.int32(change).view(np.float32)), error


@inline_kernel
def _walls(slab: Slab, side: int, first: int) -> range:
    block = (first - slab.begin) // BLOCK
    return range(np.uint64(slab.walls[side, block]), np.uint64(slab.walls[side, block + 1]))


@fused_kernel
def _take_differences(
    value: Floats, stencil: Stencil, blend: Mask, slab: Slab, first: int, count: int
) -> None:
    plane, rows = stencil.strides[0], slab.rows
    for axis in range(len(stencil.shape)):
        stride = stencil.strides[axis]
        one_sided_differences(
            slab.rises[axis],
            first - slab.begin + REACH * plane,
            stride,
            stride * stencil.shape[axis] if axis and stencil.periodic[axis] else 0,
            slab.places[axis, first % plane :],
            stencil.codes[axis, first : first + count],
            blend[first:],
            rows[DIFFERENCES + 2 * axis],
            rows[DIFFERENCES + 2 * axis + 1],
            rows,
        )
        for side in range(2 * axis, 2 * axis + 2):
            out, step = rows[DIFFERENCES + side], stencil.spacing[axis] * (1 - 2 * (side % 2))
            for wall in _walls(slab, side, first):
                node = np.uint64(stencil.wall_nodes[wall])
                slope = stencil.wall_slopes[wall] - stencil.wall_conductances[wall] * value[node]
                out[node - np.uint64(first)] = step * slope


@fused_kernel
def _add_rates(terms: Terms, index: int, stencil: Stencil, slab: Slab, first: int, count: int) -> None:
    """An entry's moves under the control CHOSEN: to RATE, or to ENDING if they cross an exit's rim."""
    use_widest_vectors()
    entry, rate, ending, chosen = terms.entries[index], slab.rows[RATE], slab.rows[ENDING], slab.rows[CHOSEN]
    drift, gain = two_fields(terms, entry[DRIFT], entry[GAIN], first)
    spread, has_spread = (
        terms.numbers[field_start(terms, max(entry[SPREAD], 0), first) :],
        entry[SPREAD] != NO_SPREAD,
    )
    codes = stencil.codes[entry[AXIS], first:]
    for lane in range(count):
        speed, more = drift[lane] + gain[lane] * chosen[lane], spread[lane] if has_spread else ZERO
        ahead = ZERO if has(codes[lane], WALL_AHEAD) else more + speed
        moves = larger(ahead, ZERO if has(codes[lane], WALL_BEHIND) else more - speed)
        rate[lane] += _NARROW_SHARE * moves if has(codes[lane], NARROW) else moves
    for side in range(2 * entry[AXIS], 2 * entry[AXIS] + 2):
        for wall in _walls(slab, side, first):
            if stencil.wall_conductances[wall]:
                lane = stencil.wall_nodes[wall] - first
                speed = (drift[lane] + gain[lane] * chosen[lane]) * (1 - 2 * (side % 2))
                speed = max(speed + has_spread * spread[lane], 0.0)
                ending[lane] += speed * stencil.spacing[entry[AXIS]] * stencil.wall_conductances[wall]


@fused_kernel
def _add_jumps(
    value: Floats, free: Mask, diffusion: Diffusion, measures: bool, first: int, count: int, rows: Floats
) -> None:
    starts, total, rate, ending = diffusion.starts[first:], rows[TOTAL], rows[RATE], rows[ENDING]
    for lane in range(count):
        here, spread = value[np.uint64(first + lane)], diffusion.source[np.uint64(first + lane)]
        in_play = ends = 0.0
        for link in range(np.uint64(starts[lane]), np.uint64(starts[lane + 1])):
            target, weight = np.uint64(diffusion.targets[link]), diffusion.rates[link]
            spread += weight * (value[target] - here)
            if measures:
                in_play, ends = (
                    (in_play + abs(weight), ends) if free[target] else (in_play, ends + abs(weight))
                )
        total[lane] += spread
        rate[lane] += in_play
        ending[lane] += ends
