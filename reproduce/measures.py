"""The numbers that the figures and the claims are made of."""

import numpy as np

from hjbpi import GridSolution, Trajectories
from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from reproduce.experiments import Experiment

SETTLED = 0.01  # of the start's distance from the origin


def value_at(experiment: Experiment, *state: float) -> float:
    return float(experiment.solution.value(state))


def state_cost(run: Trajectories) -> Floats:
    """‖x‖², shaped (start, path, time)."""
    return np.square(run.states).sum(axis=-1)


def saturation_time(experiment: Experiment, start: int = 0, control: int = 0) -> float:
    """When the control first leaves its bound of ±1. With noise, the mean over the paths."""
    run = experiment.run()
    first_inside = np.argmax(np.abs(run.controls[start, :, :, control]) < 1, axis=-1)
    return float(run.time[first_inside].mean() - run.time[1] / 2)


def settling_time(time: Floats, size: Floats) -> float:
    """From when the size stays below a hundredth of its first value. Infinite if it ends above."""
    last_above = np.flatnonzero(size > SETTLED * size[0])[-1]
    return float(np.append(time, np.inf)[last_above + 1])


def state_settling_times(experiment: Experiment, start: int = 0) -> tuple[float, ...]:
    """Of ‖x‖, with and without the constraint."""
    runs = (experiment.run(), experiment.run("unconstrained"))
    return tuple(settling_time(run.time, np.sqrt(state_cost(run)[start, 0])) for run in runs)


def late_spread(experiment: Experiment, controller: str = "hjb") -> float:
    """The root mean square of ‖x‖ over all paths, in the last fifth of the horizon."""
    costs = state_cost(experiment.run(controller))
    return float(np.sqrt(costs[..., -costs.shape[-1] // 5 :].mean()))


def late_growth_rates(run: Trajectories) -> Floats:
    """Each state's exponential rate on the first path, over the second half of the horizon."""
    middle = len(run.time) // 2
    return np.log(run.states[0, 0, -1] / run.states[0, 0, middle]) / (run.time[-1] - run.time[middle])


def pointwise_residual(solution: GridSolution, discount_sign: float = -1) -> Floats:
    """Of the continuous equation, -λV + V'(f + g u) + ℓ + R u², at the inner nodes of a scalar problem.

    V' is a central difference, so this shows the error of the scheme, which the scheme's own residual cannot.
    """
    problem, nodes, value = solution.problem, [solution.axes[0][1:-1]], solution.node_values[1:-1]
    slope = np.gradient(solution.node_values, solution.axes[0])[1:-1]
    gain, weight = evaluate(problem.input_matrix[0][0], nodes), problem.control_weight[0, 0]
    control = np.clip(-gain * slope / (2 * weight), *problem.control_set.bounds)
    drift = evaluate(problem.drift[0], nodes) + gain * control
    cost = evaluate(problem.state_cost, nodes) + weight * control**2
    return discount_sign * problem.discount * value + slope * drift + cost


def distances_to_last(iterates: list[Floats]) -> Floats:
    """‖V⁽ⁱ⁾ - V_final‖ in the maximum norm, for each iterate but the last."""
    return np.abs(np.array(iterates[:-1]) - iterates[-1]).max(axis=1)
