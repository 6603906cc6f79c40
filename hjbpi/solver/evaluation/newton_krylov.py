"""Policy evaluation at high order: GMRES on the Jacobian, preconditioned by an upwind operator."""

from functools import partial

from hjbpi.arrays import Floats
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.gmres import FlexibleGmres
from hjbpi.solver.evaluation.jacobian import GameJacobian, Jacobian
from hjbpi.solver.evaluation.loops import Block, block_of_loops, has_tight_loop
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy

# The share halves the sweeps' numerical diffusion. More would overstate short waves too much.
SWEEPS, FAR_SHARE = 2, 0.25
# Under noise, multigrid takes over when a GMRES step leaves this share, and is built anew at that one.
SLOW_SWEEPS, STALE_MULTIGRID = 0.9, 0.7


class NewtonKrylov:
    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        self.policy, self.first_order = policy, PolicyEvaluator(equation, policy, FAR_SHARE)
        kind = GameJacobian if len(policy.opposing_rates) else Jacobian
        self.jacobian: Jacobian = kind(equation, policy)
        self.gmres = FlexibleGmres(policy.inverse_size)
        self._stencil, self._has_noise = equation.stencil, self.first_order.diffusion is not None
        self._wants_matrix = equation.grid.is_line and self._has_noise
        self.solves_loops = False

    def look_for_tight_loops(self, discount: float) -> None:
        """Once there is one, all later solves take care of them. Jumps, as of noise, leave none tight."""
        if not (self.solves_loops or self._has_noise):  # an adversary's drift counts as noise
            self.solves_loops = has_tight_loop(self._stencil, self.policy, discount)

    def solve(self, diagonal_shift: float, *, reorder: bool, forcing: float) -> None:
        """For the frozen `jacobian` and the policy's residual. `gmres` holds the solution.

        `forcing` is the share of the residual that it may leave.
        """
        evaluator, policy, gmres = self.first_order, self.policy, self.gmres
        evaluator.follow_policy(diagonal_shift, reorder=reorder)
        if self._wants_matrix:
            evaluator.build_preconditioner()
        has_block = self.solves_loops and evaluator.preconditioner is None
        diagonal_shift = float(evaluator.chain.diagonal_shift)  # in its precision
        block = block_of_loops(evaluator.grid, self._stencil, policy, diagonal_shift) if has_block else None
        factor = gmres.solve(partial(self._operate, diagonal_shift, block), policy.residual, forcing)
        is_slow = factor > (SLOW_SWEEPS if evaluator.preconditioner is None else STALE_MULTIGRID)
        self._wants_matrix = self._has_noise and (is_slow or evaluator.grid.is_line)

    def _operate(
        self, diagonal_shift: float, block: Block | None, vector: Floats, room: Floats, product: Floats
    ) -> None:
        """Precondition the vector into the first half of `room`, and multiply that by the Jacobian."""
        evaluator, direction = self.first_order, room[: len(vector)]
        if (matrix := evaluator.preconditioner) is not None:
            direction[:] = evaluator.centre(matrix(vector.astype(float))) * evaluator.free
        else:
            if block is not None:
                direction[:] = 0
                direction[block.nodes] = block.solve(vector[block.nodes].astype(float))
            evaluator.sweep(vector, room, SWEEPS, from_zero=block is None)
            evaluator.centre(direction)
        self.jacobian.multiply(diagonal_shift, direction, product)
        evaluator.centre(product)  # a change of the average makes up for any constant
