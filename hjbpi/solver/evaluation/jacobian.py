"""The high-order scheme's Jacobian, with the policy frozen. No matrix is built."""

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.runtime.intrinsics import pointer_to, prefetch
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.differences import REACH, column, differences_in_lane, first_differences, neighbours
from hjbpi.solver.scheme.diffusion import NO_DIFFUSION, Diffusion
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.scheme.slope_weights import WHOLE, F, slope_weights
from hjbpi.solver.scheme.stencil import Stencil

SHORT_BLOCK = 256  # nodes at a time; a product waits on memory, and is slower with more
TILE = 2 * REACH * SHORT_BLOCK  # a row for each first difference round the nodes of a block
CACHE_LINE = 64  # bytes


class Jacobian:
    """Multiplies by σ + absorption - J, where J is the derivative of the drift's and the noise's terms."""

    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        self.equation, self.policy = equation, policy
        self._pieces = []
        for begin, end in node_ranges(equation.grid.size):
            weights = np.empty((-((begin - end) // SHORT_BLOCK), equation.grid.dimension, TILE), np.int8)
            self._pieces.append(
                (weights, np.empty(2 * REACH * BLOCK), np.empty(2 * REACH * BLOCK, np.float32), begin, end)
            )

    def freeze(self, equation: DiscreteEquation, value: Floats, *, is_exact: bool) -> None:
        """Linearise the slopes at this V. Unless `is_exact`, their smoothness counts as constant."""
        self.equation = equation
        scales = equation.analysis.scales
        unit = F(1 / (scales.cost * scales.time))  # keeps squares in range
        scheme = (unit, is_exact, equation.stencil, equation.high_order_mask, self.policy.rates)
        side_by_side(_linearise, (value, *scheme), self._pieces)

    def multiply(self, diagonal_shift: float, x: Floats, out: Floats) -> None:
        self._multiply_with(self.equation.jumps(self.policy), diagonal_shift, x, out)

    def _multiply_with(self, jumps: Diffusion, diagonal_shift: float, x: Floats, out: Floats) -> None:
        shared = (
            x,
            self.equation.stencil,
            self.policy.rates,
            jumps,
            diagonal_shift,
            self.policy.absorption,
            out,
        )
        side_by_side(_multiply, shared, self._pieces)


class GameJacobian(Jacobian):
    """With the adversary's drift as well, which is upwinded on its own."""

    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        super().__init__(equation, policy)
        self._product, nothing = np.zeros((2, equation.grid.size), np.float32)
        self._opposing = Jacobian(equation, policy._replace(rates=policy.opposing_rates, absorption=nothing))

    def freeze(self, equation: DiscreteEquation, value: Floats, *, is_exact: bool) -> None:
        super().freeze(equation, value, is_exact=is_exact)
        self._opposing.freeze(equation, value, is_exact=is_exact)

    def multiply(self, diagonal_shift: float, x: Floats, out: Floats) -> None:
        super().multiply(diagonal_shift, x, out)
        self._opposing._multiply_with(NO_DIFFUSION, 0.0, x, self._product)
        out += self._product


@kernel
def _linearise(
    value: Floats,
    per_value: float,
    is_exact: bool,
    stencil: Stencil,
    high_order_mask: Mask,
    rates: Floats,
    weights: Integers,
    spare: Floats,
    room: Floats,
    begin: int,
    end: int,
) -> None:
    """In single precision: where that takes another branch of the limiter, the two nearly agree."""
    firsts = pointer_to(room, 0)
    for first in range(begin, end, SHORT_BLOCK):
        count = min(SHORT_BLOCK, end - first)
        orders = pointer_to(high_order_mask, first)
        for axis in range(len(rates)):
            stride, period = stencil.strides[axis], stencil.periods[axis]
            step = first_differences(
                pointer_to(value, 0), stride, period, first, count, pointer_to(spare, 0), firsts
            )
            typical = F(stencil.typical_differences[axis]) * per_value
            tile = pointer_to(weights, ((first - begin) // SHORT_BLOCK, axis))
            codes, own_rates = pointer_to(stencil.codes, (axis, first)), pointer_to(rates, (axis, first))
            for lane in range(count):
                is_forward = own_rates[lane] > F(0)
                d, u = column(firsts, step, lane), per_value
                scaled = (u * d[0], u * d[1], u * d[2], u * d[3], u * d[4], u * d[5])
                found = slope_weights(scaled, codes[lane], orders[lane] != 0, is_forward, typical, is_exact)
                for row in range(2 * REACH):
                    tile[row * SHORT_BLOCK + lane] = np.int32(np.rint(found[row]))


@kernel
def _multiply(
    x: Floats,
    stencil: Stencil,
    rates: Floats,
    diffusion: Diffusion,
    diagonal_shift: float,
    absorption: Floats,
    product: Floats,
    weights: Integers,
    spare: Floats,
    room: Floats,
    begin: int,
    end: int,
) -> None:
    """Sums over differences, so that a small shift is not lost to rounding."""
    values, targets = pointer_to(x, 0), pointer_to(diffusion.targets, 0)
    jump_rates = pointer_to(diffusion.rates, 0)
    for first in range(begin, end, SHORT_BLOCK):
        count = min(SHORT_BLOCK, end - first)
        here, own_shifts, out = (
            pointer_to(x, first),
            pointer_to(absorption, first),
            pointer_to(product, first),
        )
        for lane in range(count):
            out[lane] = (F(diagonal_shift) + own_shifts[lane]) * here[lane]
        for axis in range(len(rates)):
            stride, period = stencil.strides[axis], stencil.periods[axis]
            near = neighbours(values, stride, period, first, count, pointer_to(room, 0))
            own_rates = pointer_to(rates, (axis, first))
            tile = pointer_to(weights, ((first - begin) // SHORT_BLOCK, axis))
            for place in range(TILE, 2 * TILE, CACHE_LINE):  # the processor cannot foresee the next tile
                prefetch(pointer_to(tile, place))
            for lane in range(count):
                w, d = column(tile, SHORT_BLOCK, lane), differences_in_lane(here, near, lane)
                total = F(w[0]) * d[0] + F(w[1]) * d[1] + F(w[2]) * d[2]
                total += F(w[3]) * d[3] + F(w[4]) * d[4] + F(w[5]) * d[5]
                out[lane] -= own_rates[lane] * F(1 / WHOLE) * total
        starts = pointer_to(diffusion.starts, first)
        for lane in range(count if len(diffusion.source) else 0):
            spread = 0.0
            for link in range(starts[lane], starts[lane + 1]):
                spread += jump_rates[link] * (values[targets[link]] - here[lane])
            out[lane] -= spread
