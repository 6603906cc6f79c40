"""Policy evaluation at high order: GMRES on the Jacobian, preconditioned by an upwind operator."""

from functools import partial

from hjbpi.runtime.routines import Task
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
        self._is_relative, self.solves_loops = equation.is_relative, False

    def look_for_tight_loops(self, discount: float) -> None:
        """Once there is one, all later solves take care of them. Jumps, as of noise, leave none tight."""
        if not (self.solves_loops or self._has_noise):  # an adversary's drift counts as noise
            self.solves_loops = has_tight_loop(self._stencil, self.policy, discount)

    def solve(self, leak: float, *, reorder: bool, forcing: float) -> None:
        """For the frozen `jacobian` and the policy's residual. `gmres` holds the solution.

        `forcing` is the share of the residual that it may leave.
        """
        evaluator, policy, gmres = self.first_order, self.policy, self.gmres
        evaluator.follow_policy(leak, reorder=reorder)
        if self._wants_matrix:
            evaluator.build_preconditioner()
        factor = gmres.solve(self._operator(), policy.residual, forcing)
        is_slow = factor > (SLOW_SWEEPS if evaluator.preconditioner is None else STALE_MULTIGRID)
        self._wants_matrix = self._has_noise and (is_slow or evaluator.grid.is_line)

    def _operator(self) -> list[Task]:
        evaluator, gmres = self.first_order, self.gmres
        multiplying = self.jacobian.multiplying(float(evaluator.chain.leak), gmres.direction, gmres.product)
        if self._is_relative:  # a change of the average makes up for any constant
            multiplying.append(lambda: evaluator.centre(gmres.product.now))
        return [*self._preconditioning(), *multiplying]

    def _preconditioning(self) -> list[Task]:
        evaluator, source, room = self.first_order, self.gmres.vector, self.gmres.direction
        grid, matrix = evaluator.grid, evaluator.preconditioner

        def solve_by_matrix() -> None:
            assert matrix is not None
            room.now[: grid.size] = evaluator.centre(matrix(source.now.astype(float))) * evaluator.free

        def solve_on(block: Block) -> None:
            x = room.now[: grid.size]
            x[:] = 0
            x[block.nodes] = block.solve(source.now[block.nodes].astype(float))

        if matrix is not None:
            return [solve_by_matrix]
        leak = float(evaluator.chain.leak)
        block = block_of_loops(grid, self._stencil, self.policy, leak) if self.solves_loops else None
        tasks = evaluator.sweeping(source, room, SWEEPS, from_zero=block is None)
        if block is not None:
            tasks.insert(0, partial(solve_on, block))
        if self._is_relative:
            tasks.append(lambda: evaluator.centre(room.now[: grid.size]))
        return tasks
