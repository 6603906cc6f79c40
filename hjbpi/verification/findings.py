"""The measurements behind a verification, before they are judged and put into words."""

from dataclasses import dataclass

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.model import Problem
from hjbpi.simulation.controllers import clipped_lqr, feedback
from hjbpi.solution import Solution
from hjbpi.verification.discretisation import ErrorEstimate, error_scale, estimate_error, suggest_points
from hjbpi.verification.edges import edge_shares_at, node_edge_shares
from hjbpi.verification.records import Samples
from hjbpi.verification.trials import Outcomes, Trials


@dataclass(frozen=True, eq=False)
class Findings:
    """Unless their names say otherwise, arrays run over the starts."""

    solution: Solution
    accuracy: float
    starts: Floats
    values: Floats
    errors: ErrorEstimate
    node_edge_shares: Floats
    edge_shares: Floats
    trials: Trials
    outcomes: dict[str, Outcomes]  # for "hjb", and for "lqr" where there is one
    samples: Samples

    def scale(self, values: Floats) -> Floats:
        return error_scale(values, self.trials.simulator.typical_cost)

    def relative(self, errors: Floats, values: Floats) -> Floats:
        """Only where the values are finite."""
        is_finite = np.isfinite(values)
        return errors[is_finite] / self.scale(values[is_finite])

    @property
    def median_relative_error(self) -> float:
        errors = self.relative(self.errors.at_nodes, self.solution.node_values)
        return float(np.median(errors)) if len(errors) else np.inf

    @property
    def suggested_points(self) -> dict[str, int] | None:
        """For the worst start that has an estimate, or without starts for the median node."""
        errors = self.relative(self.errors.at_starts, self.values)
        error = max(errors[np.isfinite(errors)], default=self.median_relative_error)
        if not np.isfinite(error):
            return None
        return suggest_points(self.solution, self.errors.observed_order, error / self.accuracy)


def investigate(solution: Solution, starts: Floats, accuracy: float, samples: int) -> Findings:
    trials, grid = Trials(solution), solution.problem.grid
    candidates = {"hjb": feedback(solution), "lqr": clipped_lqr(solution)}
    controllers = {name: controller for name, controller in candidates.items() if controller is not None}
    states = _random_states(solution.problem, samples, solution.config.simulation.seed)
    sampled = {name: trials.run(each, states, is_sample=True) for name, each in controllers.items()}
    shares = node_edge_shares(solution)
    return Findings(
        solution=solution,
        accuracy=accuracy,
        starts=starts,
        values=solution.value(starts),
        errors=estimate_error(solution, starts, trials.simulator.typical_cost),
        node_edge_shares=shares,
        edge_shares=edge_shares_at(grid, shares, starts),
        trials=trials,
        outcomes={name: trials.run(each, starts, is_sample=False) for name, each in controllers.items()},
        samples=Samples(
            states=states,
            value=solution.value(states),
            cost={name: outcomes.cost for name, outcomes in sampled.items()},
            reached={name: outcomes.reached for name, outcomes in sampled.items()},
        ),
    )


def _random_states(problem: Problem, count: int, seed: int) -> Floats:
    """Uniform in the box, outside the exits. There are fewer if exits fill nearly all of it."""
    lower, upper = np.array([(axis.lower, axis.upper) for axis in problem.grid.axes]).T
    states = np.random.default_rng(seed).uniform(lower, upper, (20 * count, len(lower)))
    return states[locate_exits(problem.exits, list(states.T))[0] < 0][:count]
