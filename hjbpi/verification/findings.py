"""The measurements behind a verification, before they are judged and put into words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hjbpi.accuracy.closed_loop import follow
from hjbpi.accuracy.discretisation import suggest_points
from hjbpi.accuracy.divergence import divergence_is_cheaper
from hjbpi.accuracy.errors import Errors
from hjbpi.accuracy.fields import coordinates_at, difference, relative
from hjbpi.accuracy.focus import error_scales, focus_on
from hjbpi.arrays import Floats
from hjbpi.grid.multilinear import interpolate
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.simulation.controllers import Controller, clipped_lqr, feedback, no_control
from hjbpi.solution import GridSolution
from hjbpi.verification.errors import measure_closely
from hjbpi.verification.records import Samples
from hjbpi.verification.trials import Outcomes, Trials


@dataclass(frozen=True, eq=False)
class Findings:
    """Unless their names say otherwise, arrays run over the starts. V is a cost, except in `samples`."""

    solution: GridSolution
    accuracy: float
    starts: Floats
    values: Floats
    scales: Floats  # what errors are relative to
    errors: Errors
    divergence_is_cheaper: bool
    trials: Trials
    outcomes: dict[str, Outcomes]  # for "hjb", and for those of "lqr", "uncontrolled" and "wider" that exist
    samples: Samples

    @cached_property
    def grid_errors(self) -> Floats:
        grid, found = self.solution.problem.grid, self.errors.discretisation
        errors = follow(self.solution, grid.nearest(self.starts.T).T, found.errors).errors
        for other in found.others:
            if other.problem.grid.size > grid.size:  # it also sees what lies between the solution's nodes
                errors = np.maximum(errors, abs(difference(other.cost_to_go(self.starts), self.values)))
        return errors

    @cached_property
    def edge_errors(self) -> Floats:
        grid = self.solution.problem.grid
        inside = interpolate(grid, self.errors.truncation.errors, self.starts)
        return np.where(grid.is_outside(self.starts), np.inf, inside)

    @property
    def node_edge_shares(self) -> Floats:
        return relative(self.errors.truncation.errors, self.solution.result.value).clip(max=1)

    @cached_property
    def median_relative_error(self) -> float:
        """From the grid, over the nodes that are solved for."""
        problem, values = self.solution.problem, self.solution.result.value
        counts = np.isfinite(values) & (locate_exits(problem.exits, problem.grid.mesh())[0] < 0)
        errors = relative(self.errors.discretisation.errors[counts], values[counts])
        return float(np.median(errors)) if len(errors) else np.inf

    @property
    def suggested_points(self) -> dict[str, int] | None:
        """For the worst start that has an estimate, or without starts for the median node."""
        errors = relative(self.grid_errors, self.scales)
        error = max(errors[np.isfinite(errors)], default=self.median_relative_error)
        if not np.isfinite(error):
            return None
        return suggest_points(self.solution, self.errors.discretisation.observed_order, error / self.accuracy)


def investigate(solution: GridSolution, starts: Floats, accuracy: float, samples: int) -> Findings:
    trials, errors = (
        Trials(solution, accuracy),
        measure_closely(solution, focus_on(solution, starts), accuracy),
    )
    controllers = _controllers(solution, errors.truncation.wide)
    states = _random_states(solution.problem, samples, solution.config.simulation.seed)
    sampled = {
        name: trials.run(controllers[name], states, is_sample=True, is_optimal=name == "hjb")
        for name in ("hjb", "lqr")
        if name in controllers
    }
    return Findings(
        solution=solution,
        accuracy=accuracy,
        starts=starts,
        values=solution.cost_to_go(starts),
        scales=error_scales(solution, starts),
        errors=errors,
        divergence_is_cheaper=divergence_is_cheaper(solution),
        trials=trials,
        outcomes={
            name: trials.run(each, starts, is_sample=False, is_optimal=name == "hjb")
            for name, each in controllers.items()
        },
        samples=Samples(
            states=states,
            value=solution.value(states),
            cost={name: shown_total(solution.problem, name, outcomes) for name, outcomes in sampled.items()},
            reached={name: outcomes.reached for name, outcomes in sampled.items()},
        ),
    )


def shown_total(problem: GridProblem, controller: str, outcomes: Outcomes) -> Floats:
    """In the user's sign. A noisy optimal loop may never settle, and V is the right tail for it."""
    return problem.sign * (outcomes.cost if controller == "hjb" and problem.has_noise else outcomes.total)


def _controllers(solution: GridSolution, wider: GridSolution | None) -> dict[str, Controller]:
    """Only admissible ones, since the cost of each is taken as a bound on V."""
    problem = solution.problem
    if problem.adversary is not None:  # its law is the worst only against this one, so others bound nothing
        return {"hjb": feedback(solution)}
    if problem.moves is not None:
        return {"hjb": feedback(solution)}
    zero = np.zeros(len(problem.controls))
    may_rest = len(zero) and problem.general is None and problem.control_set.slack(zero) >= 0
    candidates = {
        "hjb": feedback(solution),
        "lqr": clipped_lqr(solution),
        "uncontrolled": no_control(solution) if may_rest else None,
        # The scatter of noisy paths would hide more than the wider box's own V shows.
        "wider": feedback(wider) if wider and problem.controls and not problem.has_noise else None,
    }
    return {name: controller for name, controller in candidates.items() if controller is not None}


def _random_states(problem: GridProblem, count: int, seed: int) -> Floats:
    """Uniform over the cells, outside the exits. There are fewer if exits fill nearly all of it."""
    cells = [axis.cells for axis in problem.grid.axes]
    positions = np.random.default_rng(seed).uniform(0, cells, (20 * count, len(cells)))
    states = np.stack(coordinates_at(problem.grid, list(positions.T)), axis=-1)
    return states[locate_exits(problem.exits, list(states.T))[0] < 0][:count]
