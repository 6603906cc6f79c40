"""Runs any controller on a solution's problem, with the integrator that suits it."""

from functools import partial

import numpy as np

from hjbpi.simulation.controllers import Controller, Laws, zeros
from hjbpi.simulation.deterministic import follow_paths
from hjbpi.simulation.discounting import starting_undiscounted, with_discount_factor, without_discount_factor
from hjbpi.simulation.joint import joint_problem, parted, starting_the_clock
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.plant import compile_plant
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.step_choice import choose_level
from hjbpi.simulation.stochastic import sample_paths
from hjbpi.solution import Solution


class Simulator:
    def __init__(self, solution: Solution) -> None:
        self.problem, self.typical_cost = solution.problem, typical_value(solution)
        self._evaluator, joint = solution.evaluator, joint_problem(self.problem)
        self._has_factor = self.problem.varying_discount is not None
        self._simulated = with_discount_factor(joint) if self._has_factor else joint
        self._plant = compile_plant(self._simulated)
        self.plant = self._plant if self._simulated is self.problem else compile_plant(self.problem)

    def run(
        self, controller: Controller, plan: Plan, *, undisturbed: bool = False
    ) -> tuple[Trajectories, int]:
        """The paths, in terms of cost, and how many times the step of noisy ones was halved.

        Any controller meets the solution's adversary, and stops by the solution's rule.
        """
        problem, adversary = self.problem, self._evaluator.opposing_law
        adversary = zeros(problem.grid, len(problem.opposing_controls)) if undisturbed else adversary
        laws, plan = Laws(controller, adversary, self._evaluator.stop_rule), starting_the_clock(problem, plan)
        run, level = self._run(laws, starting_undiscounted(plan) if self._has_factor else plan)
        return parted(problem, without_discount_factor(run) if self._has_factor else run), level

    def _run(self, laws: Laws, plan: Plan) -> tuple[Trajectories, int]:
        problem = self._simulated
        if not problem.has_noise:
            return follow_paths(problem, self._plant, laws, plan, self.typical_cost), 0
        sample = partial(sample_paths, problem, self._plant, laws)
        level = choose_level(sample, plan, np.array([axis.width for axis in problem.grid.axes]))
        return sample(plan, level), level


def typical_value(solution: Solution) -> float:
    """The median of |V| where it is neither zero nor infinite: the scale of the problem's costs."""
    sizes = abs(solution.result.value)
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes, overwrite_input=True)) if len(sizes) else 1.0
