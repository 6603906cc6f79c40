"""Policy evaluation at high order: GMRES on the Jacobian, preconditioned by an upwind operator."""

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
        self._has_noise = self.first_order.diffusion is not None
        self._wants_matrix = equation.grid.is_line and self._has_noise
        self.solves_loops = False
        self._block: Block | None = None

    def look_for_tight_loops(self, discount: float) -> None:
        """Once there is one, all later solves take care of them. Jumps, as of noise, leave none tight."""
        evaluator, policy = self.first_order, self.policy
        if not (self.solves_loops or self._has_noise):  # an adversary's drift counts as noise
            leak = policy.absorption + discount
            self.solves_loops = has_tight_loop(evaluator.grid, policy.rates, leak, evaluator.free)

    def solve(self, leak: float, *, reorder: bool, forcing: float) -> None:
        """For the frozen `jacobian` and the policy's residual. `gmres` holds the solution.

        `forcing` is the share of the residual that it may leave.
        """
        evaluator, policy = self.first_order, self.policy
        evaluator.follow_policy(leak, reorder=reorder)
        if self._wants_matrix:
            evaluator.build_preconditioner()
        if self.solves_loops:
            self._block = block_of_loops(
                evaluator.grid, policy.rates, policy.absorption + evaluator.chain.leak, evaluator.free
            )
        factor = self.gmres.solve(self._multiply, self._precondition, policy.residual, forcing)
        is_slow = factor > (SLOW_SWEEPS if evaluator.preconditioner is None else STALE_MULTIGRID)
        self._wants_matrix = self._has_noise and (is_slow or evaluator.grid.is_line)

    def _multiply(self, x: Floats, out: Floats) -> None:
        self.jacobian.multiply(float(self.first_order.chain.leak), x, out)
        self.first_order.centre(out)  # a change of the average makes up for any constant

    def _precondition(self, source: Floats, room: Floats) -> None:
        evaluator = self.first_order
        if evaluator.preconditioner is None:
            evaluator.centre(evaluator.relax(source, SWEEPS, room, self._block))
        else:
            room[: len(source)] = (
                evaluator.centre(evaluator.preconditioner(source.astype(float))) * evaluator.free
            )
