"""The high-order scheme's Jacobian, with the policy and the limiter's branches frozen. No matrix is built."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, select, use_widest_vectors
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION, Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.neighbours import REACH, neighbours
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slopes import (
    GROWTH,
    KORENS_GROWTH,
    LIMITER_ALLOWANCE,
    STEEP_ALLOWANCE,
    Pair,
    curvature_limit,
    differences,
    rises_round,
    smoothness,
    sound_curves,
    steep_allowance,
    unlimited_bend,
)
from hjbpi.solver.scheme.stencil import NARROW, Stencil, has

# On each branch of the limiter, the bend is a sum of differences. A branch is stored as their weights, packed
# into 16 bits: in thirds for the second differences at the node, the next one upwind and the last one; then
# the sign of the first difference's allowance plus 1, whether the steep one is added, and the smoothness.
OWN, NEXT, LAST, SIGN, STEEP, SMOOTH = 1, 4, 32, 256, 1024, 2048  # the units of the six fields
FULLY_SMOOTH = 31
F = cast(Callable[[Any], float], np.float32)  # to a kernel, a float is one of either precision


class Jacobian:
    """Multiplies by leak - J, where J is the derivative of the drift's and the noise's terms."""

    def __init__(self, equation: DiscreteEquation, policy: Policy, leak: Floats) -> None:
        self.equation, self.policy, self.leak = equation, policy, leak
        self.branches = np.empty(policy.rates.shape, np.uint16)
        self._pieces = [
            (np.empty(2 * REACH * BLOCK, np.float32), np.empty((2 * REACH, BLOCK)), *nodes)
            for nodes in node_ranges(equation.grid.size)
        ]
        self._single_pieces = [(spare.view(np.float32), *nodes) for _, spare, *nodes in self._pieces]

    def freeze(self, equation: DiscreteEquation, value: Floats) -> None:
        """Find the branches that this V takes."""
        self.equation = equation
        scales = equation.analysis.scales
        unit = F(1 / (scales.cost * scales.time))  # keeps squares in range
        scheme = (unit, equation.stencil, equation.blend, self.policy.rates, self.branches)
        side_by_side(_find_branches, (value, *scheme), self._pieces)

    def multiply(self, x: Floats, out: Floats) -> None:
        self._multiply_with(self.equation.jumps(self.policy), x, out)

    def _multiply_with(self, jumps: Diffusion, x: Floats, out: Floats) -> None:
        scheme = (self.equation.stencil, self.policy.rates, self.branches, jumps)
        side_by_side(_multiply, (x, *scheme, self.leak, out), self._single_pieces)


class GameJacobian(Jacobian):
    """With the adversary's drift as well, which is upwinded on its own."""

    def __init__(self, equation: DiscreteEquation, policy: Policy, leak: Floats) -> None:
        super().__init__(equation, policy, leak)
        self._opposing = Jacobian(equation, policy._replace(rates=policy.opposing_rates), np.zeros_like(leak))
        self._product = np.empty_like(leak)

    def freeze(self, equation: DiscreteEquation, value: Floats) -> None:
        super().freeze(equation, value)
        self._opposing.freeze(equation, value)

    def multiply(self, x: Floats, out: Floats) -> None:
        super().multiply(x, out)
        self._opposing._multiply_with(NO_DIFFUSION, x, self._product)
        out += self._product


@inline_kernel
def _branch(curves: Pair, units: Pair, rise: float, typical_rise: float, bend: float, smooth: float) -> float:
    """`units` are the fields that take the weights of the two `curves`, which may be stand-ins."""
    (curve, next_curve), (unit, next_unit) = curves, units
    further = steep_allowance(next_curve, rise, typical_rise)
    if abs(bend) <= curvature_limit(curve, next_curve, rise, further):
        return F(2) * unit + next_unit + F(SIGN) + F(SMOOTH) * np.rint(F(FULLY_SMOOTH) * smooth)
    grown = F(3 * GROWTH) * next_unit
    if further > F(0):
        is_korens = further >= F(KORENS_GROWTH - GROWTH) * next_curve
        grown = F(3 * KORENS_GROWTH) * next_unit if is_korens else grown + F(STEEP)
    shared = F(3) * unit if abs(curve) < abs(F(GROWTH) * next_curve + further) else grown
    return (shared if curve * next_curve > F(0) else F(0)) + (F(2 * SIGN) if bend * rise > F(0) else F(0))


@inline_kernel
def _column(rows: Floats, lane: int) -> tuple[float, ...]:
    first = (rows[lane], rows[BLOCK + lane], rows[2 * BLOCK + lane])
    return (*first, rows[3 * BLOCK + lane], rows[4 * BLOCK + lane], rows[5 * BLOCK + lane])


@fused_kernel
def _find_branches(
    value: Floats,
    per_value: float,
    stencil: Stencil,
    blend: Mask,
    rates: Floats,
    branches: Integers,
    rows: Floats,
    spare: Floats,
    begin: int,
    end: int,
) -> None:
    """In single precision: where that takes another branch, the two nearly agree."""
    use_widest_vectors()
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        here, orders = value[first:], blend[first:]
        for axis in range(len(rates)):
            near = neighbours(value, stencil, axis, first, count, REACH, spare)
            for lane in range(count):  # apart, as any double would halve the lanes of the long loop
                round_here = rises_round(here[lane], near, lane, per_value)
                for row in range(2 * REACH):
                    rows[row * BLOCK + lane] = round_here[row]
            typical_rise = F(stencil.typical_rises[axis]) * per_value
            codes, own_rates, out = stencil.codes[axis, first:], rates[axis, first:], branches[axis, first:]
            for lane in range(count):
                code, rises = codes[lane], own_rates[lane] > F(0)
                firsts, curves, fourths = differences(_column(rows, lane))
                (rise_ahead, rise_behind), (fourth, fourth_ahead, fourth_behind) = firsts, fourths
                smooth = smoothness(firsts, fourths, (not has(code, NARROW)) & orders[lane])
                curve, curve_ahead, curve_behind = sound_curves(code, *curves)
                unit, unit_ahead, unit_behind = sound_curves(
                    code, F(OWN), F(NEXT) if rises else F(LAST), F(LAST) if rises else F(NEXT)
                )
                next_curve, next_unit = (curve_ahead, unit_ahead) if rises else (curve_behind, unit_behind)
                rise, next_fourth = (rise_ahead, fourth_ahead) if rises else (-rise_behind, fourth_behind)
                bend = unlimited_bend(curve, next_curve, smooth, fourth, next_fourth)
                branch = _branch((curve, next_curve), (unit, next_unit), rise, typical_rise, bend, smooth)
                out[lane] = np.int32(branch if orders[lane] else F(SIGN))


@inline_kernel
def _field(branch: np.int32, unit: int, next_unit: int) -> float:
    return F(np.int32(branch & (next_unit - unit))) * F(1 / unit)


@fused_kernel
def _multiply(
    x: Floats,
    stencil: Stencil,
    rates: Floats,
    branches: Integers,
    diffusion: Diffusion,
    leak: Floats,
    product: Floats,
    spare: Floats,
    begin: int,
    end: int,
) -> None:
    """Sums over differences, so that a small leak is not lost to rounding."""
    use_widest_vectors()
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        here, leaks, out = x[first:], leak[first:], product[first:]
        for lane in range(count):
            out[lane] = leaks[lane] * here[lane]
        for axis in range(len(rates)):
            behind, ahead, behind_2, ahead_2, behind_3, ahead_3 = neighbours(
                x, stencil, axis, first, count, REACH, spare
            )
            own_rates, own_branches = rates[axis, first:], branches[axis, first:]
            for lane in range(count):
                rate, branch, middle = own_rates[lane], np.int32(own_branches[lane]), here[lane]
                forward = (behind_2[lane], behind[lane], ahead[lane], ahead_2[lane])
                backward = (ahead_2[lane], ahead[lane], behind[lane], behind_2[lane])
                last_2, last, next_1, next_2 = forward if rate > F(0) else backward
                next_3 = select(rate > F(0), ahead_3[lane], behind_3[lane])
                rise, last_rise, next_rise = next_1 - middle, middle - last, next_2 - next_1
                curve, next_curve = rise - last_rise, next_rise - rise
                last_curve = last_rise - (last - last_2)
                fourth = (next_curve - curve) + (last_curve - curve)
                next_fourth = (next_3 - next_2 - next_rise - next_curve) + (curve - next_curve)
                thirds = (
                    _field(branch, OWN, NEXT) * curve
                    + _field(branch, NEXT, LAST) * next_curve
                    + _field(branch, LAST, SIGN) * last_curve
                )
                fifth = F(1 / 10 / FULLY_SMOOTH) * fourth + F(1 / 15 / FULLY_SMOOTH) * next_fourth
                bend = F(1 / 3) * thirds - _field(branch, SMOOTH, 1 << 16) * fifth
                allowance = F(LIMITER_ALLOWANCE) + F(STEEP_ALLOWANCE) * _field(branch, STEEP, SMOOTH)
                bend += allowance * (_field(branch, SIGN, STEEP) - F(1)) * rise
                out[lane] -= abs(rate) * (rise - F(0.5) * bend)
        for lane in range(count if len(diffusion.source) else 0):
            spread = 0.0
            for link in range(diffusion.starts[first + lane], diffusion.starts[first + lane + 1]):
                spread += diffusion.rates[link] * (x[np.uint64(diffusion.targets[link])] - here[lane])
            out[lane] -= spread
