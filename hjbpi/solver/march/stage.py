"""One stage of the explicit step: an Euler step, blended with the start, and held within V's bounds."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import Pointer, borrowed, pointer_to
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.lanes import fill_lanes, from_bits, larger, like, magnitude_bits, smaller
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.improvement.node_pass import Adversary, Player, sum_hamiltonian
from hjbpi.solver.improvement.stopping import Stops, best_action
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.partition import largest, node_ranges
from hjbpi.solver.records import GOES_ON
from hjbpi.solver.scheme.block import BLOCK, IMPROVE, ONLY_MINIMISE, SPARE, TOTAL_RATE, Scratch
from hjbpi.solver.scheme.residual import Scheme
from hjbpi.solver.scheme.stencil import NARROW, has

# In units of the time that the chain stays at a node. Fifth-order slopes are stable up to 1.74, and the noise
# up to 2.5. A step aims for the first, and fails if the control makes it pass the second.
COURANT, UNSTABLE = 1.7, 2.2
# Third-order slopes are stable up to 2. The fastest nodes mostly lie in the box's corners, which have those.
_NARROW_SHARE = 1.73 / 2


class Stage(NamedTuple):
    start: Floats
    out: Floats
    stops: Stops
    opposing_rates: Floats
    dt: float  # of the Euler step
    weight: float  # likewise
    done: float  # the share of the whole step that is done before the last stage
    least: float
    negligible: float
    is_last: bool  # it then notes who stops, and measures the error
    has_exits: bool
    measures: bool  # the fastest rate and the change of control


@kernel
def take_stage(
    stage: Stage,
    value: Floats,
    scheme: Scheme,
    controller: Player,
    adversary: Adversary | None,
    scratch: Scratch,
    begin: int,
    end: int,
) -> tuple[float, float, float]:
    """At nodes begin..end. Returns the fastest rate, the change of control, and the summed errors."""
    stage, value, scheme = borrowed((stage, value, scheme))
    controller, adversary, scratch = borrowed((controller, adversary, scratch))
    fastest, change, errors = np.int64(0), np.int64(0), np.zeros(BLOCK)
    mode = IMPROVE if stage.measures else ONLY_MINIMISE
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        moved = sum_hamiltonian(value, scheme, None, mode, controller, adversary, scratch, first, count)
        change, room = max(change, moved), pointer_to(scratch.rows, SPARE)
        if stage.measures:
            fastest = max(
                fastest, _fastest(scheme, controller.rates, stage.opposing_rates, first, count, room)
            )
        here, free = pointer_to(value, first), pointer_to(scheme.stencil.free, first)
        _advance(stage, here, free, scheme.terms.discount, first, count, scratch, pointer_to(errors, 0))
    error = 0.0
    for lane in range(BLOCK):
        error += errors[lane]
    return from_bits(fastest), from_bits(change), error


@inline_kernel
def _advance(
    stage: Stage,
    here: Pointer,
    free: Pointer,
    discount: float,
    first: int,
    count: int,
    scratch: Scratch,
    sums: Pointer,
) -> None:
    """A node so close to an exit's rim that no dt would do only moves as far as is stable."""
    total = pointer_to(scratch.hamiltonian, 0)
    total_rate = pointer_to(scratch.rows, TOTAL_RATE)
    old, out, chosen = (
        pointer_to(stage.start, first),
        pointer_to(stage.out, first),
        pointer_to(stage.stops.chosen, first),
    )
    ours, theirs = pointer_to(stage.stops.ours, first), pointer_to(stage.stops.theirs, first)
    dt, stoppable = stage.dt, count if len(stage.stops.chosen) else 0
    for lane in range(count if discount or stage.has_exits else 0):  # without exits all nodes are free
        slope = total[lane] - discount * here[lane]
        total[lane] = slope if free[lane] else 0.0
    for lane in range(count if stage.has_exits else 0):
        total[lane] /= larger(2 * dt / UNSTABLE * (total_rate[lane] + discount), 1.0)
    if not stage.is_last:
        for lane in range(count):
            move = here[lane] + dt * total[lane] - old[lane]
            out[lane] = larger(stage.least, old[lane] + stage.weight * move)
        for lane in range(stoppable):
            out[lane] = larger(theirs[lane], smaller(ours[lane], out[lane]))
        return
    reach = 1 / stage.done
    for lane in range(count):
        new = larger(
            stage.least, stage.weight * (here[lane] + dt * total[lane]) + (1 - stage.weight) * old[lane]
        )
        error = abs(new - old[lane] - reach * (here[lane] - old[lane])) / (abs(new) + stage.negligible)
        out[lane], total[lane] = new, error if free[lane] else 0.0
    for lane in range(stoppable):
        new, action = best_action(out[lane], ours[lane], theirs[lane])
        # An earlier stage may have met a last chance to stop, which then looks like a tie.
        before, last_chance = best_action(old[lane], ours[lane], theirs[lane])
        action = last_chance if (action == GOES_ON) & (before == new) else action
        error = total[lane]
        out[lane], chosen[lane] = new, action if free[lane] else GOES_ON
        total[lane] = error if action == GOES_ON else 0.0
    for lane in range(count):
        sums[lane] += total[lane]


def fastest_rate(iterate: Iterate) -> float:
    """At which the present policy's chain leaves a node. Its inverse is the longest explicit step."""
    shared = (iterate.scheme, iterate.policy.rates, iterate.policy.opposing_rates)
    pieces = [(np.empty(BLOCK), *nodes) for nodes in node_ranges(len(iterate.value))]
    return largest(side_by_side(_fastest_in_range, shared, pieces))


@kernel
def _fastest_in_range(
    scheme: Scheme, rates: Floats, opposing_rates: Floats, room: Floats, begin: int, end: int
) -> float:
    fastest = np.int64(0)
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        fastest = max(fastest, _fastest(scheme, rates, opposing_rates, first, count, pointer_to(room, 0)))
    return from_bits(fastest)


@inline_kernel
def _fastest(
    scheme: Scheme, rates: Floats, opposing_rates: Floats, first: int, count: int, total: Pointer
) -> np.int64:
    """As `magnitude_bits`. Moves into an exit do not count: see `_advance`."""
    stencil, diffusion = scheme.stencil, scheme.diffusion
    fill_lanes(total, scheme.terms.discount, count)
    discounts, free = pointer_to(scheme.terms.discounts, first), pointer_to(stencil.free, 0)
    for lane in range(count if len(scheme.terms.discounts) else 0):
        total[lane] += abs(discounts[lane]) if free[first + lane] else 0.0
    for number in range(len(rates) + len(opposing_rates)):
        axis = number % len(rates)
        own = (
            pointer_to(rates, (axis, first)) if number == axis else pointer_to(opposing_rates, (axis, first))
        )
        codes = pointer_to(stencil.codes, (axis, first))
        for lane in range(count):
            total[lane] += abs(own[lane]) * like(own[0], _NARROW_SHARE if has(codes[lane], NARROW) else 1.0)
    starts, targets = pointer_to(diffusion.starts, first), pointer_to(diffusion.targets, 0)
    jump_rates = pointer_to(diffusion.rates, 0)
    for lane in range(count if len(diffusion.source) else 0):
        for link in range(starts[lane], starts[lane + 1]):
            total[lane] += abs(jump_rates[link]) if free[targets[link]] else 0.0
    fastest = np.int64(0)
    for lane in range(count):
        fastest = max(fastest, magnitude_bits(total[lane]))
    return fastest
