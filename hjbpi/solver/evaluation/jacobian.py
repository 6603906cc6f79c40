"""The high-order scheme's Jacobian, with the policy frozen. No matrix is built."""

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.jit import fused_kernel, inline_kernel, prefetch, use_widest_vectors
from hjbpi.runtime.routines import Batch, Row, Task
from hjbpi.runtime.team import side_by_side
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION, Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.neighbours import REACH, neighbours
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slope_weights import WHOLE, F, slope_weights
from hjbpi.solver.scheme.slopes import rises_round
from hjbpi.solver.scheme.stencil import Stencil

TILE = 2 * REACH * BLOCK  # a row for each first difference round the nodes of a block
CACHE_LINE = 64  # bytes


class Jacobian:
    """Multiplies by leak + absorption - J, where J is the derivative of the drift's and the noise's terms."""

    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        self.equation, self.policy = equation, policy
        self._to_freeze, self._to_multiply = [], []
        for begin, end in node_ranges(equation.grid.size):
            weights = np.empty((-((begin - end) // BLOCK), equation.grid.dimension, TILE), np.int8)
            spare = np.empty((2 * REACH, BLOCK))
            self._to_freeze.append((weights, np.empty(TILE, np.float32), spare, begin, end))
            self._to_multiply.append((weights, spare.view(np.float32), begin, end))

    def freeze(self, equation: DiscreteEquation, value: Floats, *, is_exact: bool) -> None:
        """Linearise the slopes at this V. Unless `is_exact`, their smoothness counts as constant."""
        self.equation = equation
        scales = equation.analysis.scales
        unit = F(1 / (scales.cost * scales.time))  # keeps squares in range
        scheme = (unit, is_exact, equation.stencil, equation.blend, self.policy.rates)
        side_by_side(_linearise, (value, *scheme), self._to_freeze)

    def multiplying(self, leak: float, x: Row, out: Row) -> list[Task]:
        return [self._multiplying_with(self.equation.jumps(self.policy), leak, x, out)]

    def _multiplying_with(self, jumps: Diffusion, leak: float, x: Row, out: Row) -> Batch:
        shared = (x, self.equation.stencil, self.policy.rates, jumps, leak, self.policy.absorption, out)
        return Batch(_multiply, shared, self._to_multiply)


class GameJacobian(Jacobian):
    """With the adversary's drift as well, which is upwinded on its own."""

    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        super().__init__(equation, policy)
        self._product, nothing = np.zeros((2, equation.grid.size), np.float32)
        self._opposing = Jacobian(equation, policy._replace(rates=policy.opposing_rates, absorption=nothing))

    def freeze(self, equation: DiscreteEquation, value: Floats, *, is_exact: bool) -> None:
        super().freeze(equation, value, is_exact=is_exact)
        self._opposing.freeze(equation, value, is_exact=is_exact)

    def multiplying(self, leak: float, x: Row, out: Row) -> list[Task]:
        return [
            *super().multiplying(leak, x, out),
            self._opposing._multiplying_with(NO_DIFFUSION, 0.0, x, Row.only(self._product)),
            lambda: np.add(out.now, self._product, out=out.now),
        ]


@inline_kernel
def _column(tile: Floats, lane: int) -> tuple[float, ...]:
    first = (F(tile[lane]), F(tile[BLOCK + lane]), F(tile[2 * BLOCK + lane]))
    return (*first, F(tile[3 * BLOCK + lane]), F(tile[4 * BLOCK + lane]), F(tile[5 * BLOCK + lane]))


@fused_kernel
def _linearise(
    value: Floats,
    per_value: float,
    is_exact: bool,
    stencil: Stencil,
    blend: Mask,
    rates: Floats,
    weights: Integers,
    rises: Floats,
    spare: Floats,
    begin: int,
    end: int,
) -> None:
    """In single precision: where that takes another branch of the limiter, the two nearly agree."""
    use_widest_vectors()
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        here, orders = value[first:], blend[first:]
        for axis in range(len(rates)):
            near = neighbours(value, stencil, axis, first, count, REACH, spare)
            for lane in range(count):  # apart, as any double would halve the lanes of the long loop
                round_here = rises_round(here[lane], near, lane, per_value)
                for row in range(2 * REACH):
                    rises[row * BLOCK + lane] = round_here[row]
            typical_rise = F(stencil.typical_rises[axis]) * per_value
            tile = weights[(first - begin) // BLOCK, axis]
            codes, own_rates = stencil.codes[axis, first:], rates[axis, first:]
            for lane in range(count):
                is_forward = own_rates[lane] > F(0)
                found = slope_weights(
                    _column(rises, lane), codes[lane], orders[lane], is_forward, typical_rise, is_exact
                )
                for row in range(2 * REACH):
                    tile[row * BLOCK + lane] = np.int32(np.rint(found[row]))


@fused_kernel
def _multiply(
    factor: Row,
    stencil: Stencil,
    rates: Floats,
    diffusion: Diffusion,
    leak: float,
    absorption: Floats,
    result: Row,
    weights: Integers,
    spare: Floats,
    begin: int,
    end: int,
) -> None:
    """Sums over differences, so that a small leak is not lost to rounding."""
    use_widest_vectors()
    product = result.table[result.number[0]]
    x = factor.table[factor.number[0], : len(product)]
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        here, own_leaks, out = x[first:], absorption[first:], product[first:]
        for lane in range(count):
            out[lane] = (F(leak) + own_leaks[lane]) * here[lane]
        for axis in range(len(rates)):
            behind, ahead, behind_2, ahead_2, behind_3, ahead_3 = neighbours(
                x, stencil, axis, first, count, REACH, spare
            )
            own_rates, tile = rates[axis, first:], weights[(first - begin) // BLOCK, axis]
            for place in range(TILE, 2 * TILE, CACHE_LINE):  # the processor cannot foresee the next tile
                prefetch(tile, place)
            for lane in range(count):
                a, b, c, d, e, f = _column(tile, lane)
                rear = a * (behind_2[lane] - behind_3[lane]) + b * (behind[lane] - behind_2[lane])
                front = e * (ahead_2[lane] - ahead[lane]) + f * (ahead_3[lane] - ahead_2[lane])
                rise = rear + c * (here[lane] - behind[lane]) + d * (ahead[lane] - here[lane]) + front
                out[lane] -= own_rates[lane] * F(1 / WHOLE) * rise
        for lane in range(count if len(diffusion.source) else 0):
            spread = 0.0
            for link in range(diffusion.starts[first + lane], diffusion.starts[first + lane + 1]):
                spread += diffusion.rates[link] * (x[np.uint64(diffusion.targets[link])] - here[lane])
            out[lane] -= spread
