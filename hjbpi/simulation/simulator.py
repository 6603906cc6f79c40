"""Runs any controller on a solution's problem, with the integrator that suits it."""

from functools import partial

import numpy as np

from hjbpi.simulation.controllers import Controller
from hjbpi.simulation.deterministic import follow_paths
from hjbpi.simulation.plan import Plan
from hjbpi.simulation.plant import compile_plant
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.step_choice import choose_level
from hjbpi.simulation.stochastic import sample_paths
from hjbpi.solution import Solution


class Simulator:
    def __init__(self, solution: Solution) -> None:
        self.problem, self.plant = solution.problem, compile_plant(solution.problem)
        self.typical_cost = typical_value(solution)

    def run(self, controller: Controller, plan: Plan) -> tuple[Trajectories, int]:
        """The paths, and how many times the step of noisy ones was halved."""
        if not self.problem.has_noise:
            return follow_paths(self.problem, self.plant, controller, plan, self.typical_cost), 0
        sample = partial(sample_paths, self.problem, self.plant, controller)
        level = choose_level(sample, plan, np.array([axis.width for axis in self.problem.grid.axes]))
        return sample(plan, level), level


def typical_value(solution: Solution) -> float:
    """The median of |V| where it is neither zero nor infinite: the scale of the problem's costs."""
    sizes = abs(solution.node_values)
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes, overwrite_input=True)) if len(sizes) else 1.0
