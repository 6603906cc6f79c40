"""Tells whether V is only that of the cheapest stabilising control, while diverging would cost less.

That happens where an unstable mode is not detectable in the cost. The Riccati equation then has a smaller
solution than the stabilising one, and no box shows it, since the edges assume that V rises outward.
"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.linearisation import Linearisation, linearise
from hjbpi.solution.on_grid import GridSolution

_REACH = 0.2  # of the box's width: where the trial paths start
_E_FOLDS, _STEPS = 8, 200


def divergence_is_cheaper(solution: GridSolution) -> bool:
    """The linearisation names the suspect modes, and a path of the full problem along each decides."""
    problem = solution.problem
    if not (problem.controls and problem.has_definite_weight):
        return False
    if problem.horizon or problem.adversary or problem.stopping_costs:  # then no mode is free for ever
        return False
    if problem.is_average or problem.grid.has_regimes:
        return False
    local = linearise(problem, problem.equilibrium)
    if not all(np.isfinite(term).all() for term in vars(local).values()):
        return False
    gain = -np.linalg.solve(local.control_weight, local.cross_weight.T)  # the control that is cheapest now
    weight = local.state_weight + local.cross_weight @ gain
    rates, modes = np.linalg.eig(local.jacobian + local.input_matrix @ gain)
    widths = np.array([axis.width for axis in problem.grid.axes])
    unstable = 2 * rates.real > problem.discount + 1e-6 * abs(rates).max()
    for rate, mode in zip(rates[unstable], modes.T[unstable], strict=True):
        offset = _REACH * mode.real / abs(mode.real / widths).max()
        if offset @ weight @ offset > 1e-6 * widths @ abs(weight) @ widths:
            continue  # the cost sees this mode
        for start in (local.center + offset, local.center - offset):
            if problem.grid.is_outside(start):
                continue
            at_start, at_center = solution.cost_to_go(np.array([start, local.center]))
            if np.isfinite(at_center) and at_start - at_center > 1e-3 * abs(at_start):
                budget = (at_start - at_center) / 2
                if _diverges_within(budget, problem, local, gain, start, rate):
                    return True
    return False


def _diverges_within(
    budget: float, problem: GridProblem, local: Linearisation, gain: Floats, state: Floats, rate: complex
) -> bool:
    """Whether the path leaves the box for good, at a cost above the equilibrium's of less than the budget."""
    step, total = min(_E_FOLDS / rate.real / _STEPS, 0.2 / abs(rate)), 0.0
    lower, upper = np.array([_walls(axis) for axis in problem.grid.axes]).T

    def control(x: Floats) -> Floats:
        return local.control + gain @ (x - local.center)

    def drift(x: Floats) -> Floats:
        return evaluate_table(problem.drift, x) + evaluate_table(problem.input_matrix, x) @ control(x)

    with np.errstate(all="ignore"):
        for number in range(min(round(_E_FOLDS / rate.real / step), 10 * _STEPS)):
            u = control(state)
            cost = evaluate(problem.state_cost, list(state)) - local.cost
            cost = cost + (evaluate_table(problem.linear_cost, state) + problem.control_weight @ u) @ u
            total += step * np.exp(-problem.discount * number * step) * cost
            is_barred = (
                problem.control_set.slack(u) < 0
                or locate_exits(problem.exits, list(state))[0] >= 0
                or ((state < lower) | (state > upper)).any()
            )
            if is_barred or not total < budget:
                return False
            state = state + step * drift(state + step / 2 * drift(state))
    return bool(problem.grid.is_outside(state))


def _walls(axis: Axis) -> tuple[float, float]:
    is_wall = [edge in ("constrain", "reflect") for edge in axis.edges]
    return axis.lower if is_wall[0] else -np.inf, axis.upper if is_wall[1] else np.inf
