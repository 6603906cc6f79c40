"""The one pass over the nodes: slopes, each player's best control, and the Hamiltonian that results.

Policy iteration keeps the residual that this leaves. An explicit march takes a step in time with it.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import borrowed, call_address, pointer_to
from hjbpi.runtime.jit import inline_kernel, kernel
from hjbpi.runtime.lanes import fill_lanes, from_bits
from hjbpi.solver.improvement.affine import AffinePlayer
from hjbpi.solver.improvement.general_pass import GeneralPlayer
from hjbpi.solver.scheme.block import (
    ABSORPTION,
    BLOCK,
    COST_SIZE,
    ONLY_MINIMISE,
    SLOPES,
    TOTAL_RATE,
    Scratch,
)
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.residual import Scheme, add_noise_and_discount, store_residual

# Its `play` chooses the controls, adds their cost and transport to the Hamiltonian with a sign, and returns
# the `magnitude_bits` of their largest change.
Player = AffinePlayer | GeneralPlayer


class Adversary(NamedTuple):
    player: Player
    wall_slopes: Floats  # its own, as slopes of -V


@inline_kernel
def sum_hamiltonian(
    value: Floats,
    scheme: Scheme,
    typicals: Floats | None,
    mode: int,
    controller: Player,
    adversary: Adversary | None,
    scratch: Scratch,
    first: int,
    count: int,
) -> np.int64:
    """Fill the first rows of the scratch. Returns the `magnitude_bits` of the largest change of control."""
    stencil, terms, rows = scheme.stencil, scheme.terms, scratch.rows
    call_address(
        scratch.take_slopes, (value, stencil, scheme.high_order, typicals, scheme.axes, first, count, scratch)
    )
    hamiltonian, size = pointer_to(scratch.hamiltonian, 0), pointer_to(rows, COST_SIZE)
    total_rate, absorption = pointer_to(rows, TOTAL_RATE), pointer_to(rows, ABSORPTION)
    for lane in range(0 if mode == ONLY_MINIMISE else count):
        size[lane] = terms.extra_cost + terms.cost_floor
        total_rate[lane] = absorption[lane] = 0.0
    fill_lanes(hamiltonian, terms.extra_cost, count)
    change = call_address(controller.play, (controller, 1.0, value, scheme, mode, scratch, first, count))
    if adversary is not None:  # it minimises too, and its value function is -V
        for axis in adversary.player.coefficients.moving_axes:
            for side in range(2 * axis, 2 * axis + 2):
                slopes = pointer_to(rows, SLOPES + side)
                for lane in range(count):
                    slopes[lane] = -slopes[lane]
                for wall in range(scratch.walls[side, 0], scratch.walls[side, 1]):
                    node = stencil.wall_nodes[wall]
                    outward = adversary.wall_slopes[wall] + stencil.wall_conductances[wall] * value[node]
                    slopes[node - first] = -outward if side % 2 else outward
        change = max(
            change,
            call_address(
                adversary.player.play, (adversary.player, -1.0, value, scheme, mode, scratch, first, count)
            ),
        )
    add_noise_and_discount(pointer_to(value, 0), scheme.diffusion, terms, first, count, scratch)
    return change


@kernel
def improve_nodes(
    policy: Policy,
    mode: int,
    value: Floats,
    scheme: Scheme,
    controller: Player,
    adversary: Adversary | None,
    scratch: Scratch,
    begin: int,
    end: int,
) -> tuple[float, float]:
    """Update the policy at nodes begin..end; returns the largest relative residual and change of control."""
    value, scheme, controller, adversary, scratch = borrowed((value, scheme, controller, adversary, scratch))
    worst = change = np.int64(0)
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        moved = sum_hamiltonian(
            value,
            scheme,
            scheme.stencil.typical_differences,
            mode,
            controller,
            adversary,
            scratch,
            first,
            count,
        )
        here, free = pointer_to(value, first), pointer_to(scheme.stencil.free, first)
        residual = store_residual(here, free, scheme.terms, policy, first, count, scratch)
        worst, change = max(worst, residual), max(change, moved)
    return from_bits(worst), from_bits(change)
