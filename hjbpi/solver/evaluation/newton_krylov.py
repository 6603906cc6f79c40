"""Policy evaluation at high order: GMRES on the Jacobian, preconditioned by the first-order operator."""

from hjbpi.arrays import Floats
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.evaluation.gmres import FlexibleGmres
from hjbpi.solver.evaluation.jacobian import GameJacobian, Jacobian
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy

SWEEPS = 2
# Under noise, multigrid takes over when a GMRES step leaves this share, and is built anew at that one.
SLOW_SWEEPS, STALE_MULTIGRID = 0.9, 0.7


class NewtonKrylov:
    def __init__(self, equation: DiscreteEquation, policy: Policy) -> None:
        self.policy, self.first_order = policy, PolicyEvaluator(equation, policy)
        kind = GameJacobian if len(policy.opposing_rates) else Jacobian
        self.jacobian: Jacobian = kind(equation, policy, self.first_order.chain.leak)
        self.gmres = FlexibleGmres(policy.inverse_size)
        self._has_noise = self.first_order.diffusion is not None
        # Sweeps barely damp two nodes that drift into each other, as on a singular arc. A line's LU is cheap.
        self._wants_matrix = equation.grid.is_line

    def solve(self, leak: float, *, reorder: bool, forcing: float) -> None:
        """For the frozen `jacobian` and the policy's residual. `gmres` holds the solution.

        `forcing` is the share of the residual that it may leave.
        """
        evaluator = self.first_order
        evaluator.follow_policy(leak, reorder=reorder)
        if self._wants_matrix:
            evaluator.build_preconditioner()
        factor = self.gmres.solve(self._multiply, self._precondition, self.policy.residual, forcing)
        is_slow = factor > (SLOW_SWEEPS if evaluator.preconditioner is None else STALE_MULTIGRID)
        self._wants_matrix = evaluator.grid.is_line or (self._has_noise and is_slow)

    def _multiply(self, x: Floats, out: Floats) -> None:
        self.jacobian.multiply(x, out)
        self.first_order.centre(out)  # a change of the average makes up for any constant

    def _precondition(self, source: Floats, room: Floats) -> None:
        evaluator = self.first_order
        if evaluator.preconditioner is None:
            evaluator.centre(evaluator.relax(source, SWEEPS, room))
        else:
            room[: len(source)] = (
                evaluator.centre(evaluator.preconditioner(source.astype(float))) * evaluator.free
            )
