"""The linearised equation without noise: an integral along the closed loop's path, its characteristic."""

from collections.abc import Sequence

import numpy as np
import scipy

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.problem.generator import coefficients, factors
from hjbpi.sensitivity.variations import Variation, ending_cost
from hjbpi.simulation.plan import Effort, Plan
from hjbpi.simulation.records import Trajectories
from hjbpi.simulation.simulator import Simulator
from hjbpi.solution import GridSolution
from hjbpi.solution.jets import jets

_INTERVALS, _MOST_LEGS = 512, 14  # each leg of a path is as long as all before it
_FIRST_LEG = 10  # in the time that the loop takes for a tenth of the box
_EFFORT = Effort(tolerance=1e-7, pace=2e3, gives_up=True)
_NEGLIGIBLE = 1e-5  # what is left of the cost, over all of it
_AT_REST = 0.01  # cells, within which a path has stayed for half a leg
_SWITCH = 0.1  # of the size of a control, from one sample to the next
_LARGEST_RESIDUAL = 0.01  # of the equation along the path, over the size of its terms


def along_paths(solution: GridSolution, variations: Sequence[Variation], starts: Floats) -> Floats:
    """[start, column]: the path's cost, and then each sensitivity. NaN where ∇V does not fit the path."""
    problem, simulator = solution.problem, Simulator(solution)
    totals, weights = np.zeros((len(starts), 3 + len(variations))), np.ones(len(starts))
    span = problem.horizon.time if problem.horizon else _FIRST_LEG / (simulator.fastest_rate or 1)
    running, states = np.arange(len(starts)), starts
    for leg in range(_MOST_LEGS):
        plan = Plan(states, span * 2 ** max(leg - 1, 0), 1, 0, 1, _INTERVALS, _EFFORT)
        run = simulator.run(solution.law, plan)[0]
        gains, factor, has_ended = _integrate(solution, variations, run)
        totals[running] += weights[running, None] * gains
        weights[running] *= factor
        has_ended |= weights[running] * gains[:, 0] <= _NEGLIGIBLE * totals[running, 0]
        has_ended |= totals[running, 1] > 10 * _LARGEST_RESIDUAL * totals[running, 0]
        running, states = running[~has_ended], run.states[~has_ended, 0, -1]
        if not len(running):
            break
    totals[running] = np.nan
    return np.where(totals[:, 1:2] <= _LARGEST_RESIDUAL * totals[:, :1], totals[:, 2:], np.nan)


@np.errstate(all="ignore")
def _integrate(
    solution: GridSolution, variations: Sequence[Variation], run: Trajectories
) -> tuple[Floats, Floats, np.ndarray]:
    """[path, column], with the terms' size and the residual first; the discount; and which have ended."""
    problem, points = solution.problem, run.states[:, 0]
    times = np.minimum(run.time, run.stop_time)
    jet = jets(solution.evaluator, points.reshape(-1, points.shape[-1]), times.ravel())
    value, gradient, hessian, rate = (each.reshape(*times.shape, *each.shape[1:]) for each in jet)
    states, controls = [*np.moveaxis(points, -1, 0), times], list(np.moveaxis(run.all_controls[:, 0], -1, 0))
    own, parts = (
        [evaluate(each, states, controls) for each in coefficients(problem)],
        factors(value, gradient, hessian),
    )
    terms = np.array([rate, *(first * second for first, second in zip(own, parts, strict=True))])
    sources = [each.source(states, controls, parts) for each in variations]
    rows = np.array([abs(terms).sum(axis=0), abs(terms.sum(axis=0)), terms[1], *sources])
    # V has a kink where a run stops, so the sample before stands in.
    last = np.where(run.is_running[:, 0], _INTERVALS, (run.time < run.stop_time).sum(axis=1) - 1).clip(0)
    samples = np.minimum(np.arange(_INTERVALS + 1), last[:, None])[None]
    rows = np.take_along_axis(rows, samples, axis=-1)
    for (u,) in (np.take_along_axis(each[None], samples, axis=-1) for each in controls):
        # A switch of the control is placed only to first order, and so is all of the path after it.
        is_switch = (
            abs(np.diff(u, prepend=u[:, :1])) > _SWITCH * (np.ptp(u, axis=1) + abs(u).max(axis=1))[:, None]
        )
        rows[1] = np.maximum(rows[1], rows[0] * np.maximum.accumulate(is_switch, axis=1))
    discounts = np.broadcast_to(own[-1], times.shape)
    factor = np.exp(-scipy.integrate.cumulative_trapezoid(discounts, times, initial=0))
    gains = scipy.integrate.trapezoid(rows * factor, times[None]).T
    gains[run.stop_time[:, 0] == 0] = 0.0

    endings, has_ended = run.exit_index[:, 0], ~run.is_running[:, 0] | (problem.horizon is not None)
    for ending in np.unique(endings[has_ended & ~run.blew_up[:, 0]]).tolist():
        here = has_ended & (endings == ending)
        ends = [x[here, -1] for x in states]
        payoffs = [
            evaluate(ending_cost(problem, ending), ends),
            *(each.payoff(ending, ends) for each in variations),
        ]
        paid = np.column_stack(np.broadcast_arrays(*payoffs, ends[0])[:-1]) * factor[here, -1:]
        gains[here, 2:] += paid
    late = slice(_INTERVALS // 2, None)
    is_at_rest = ~has_ended & (np.ptp(points[:, late], axis=1) <= _AT_REST * problem.grid.spacing).all(axis=1)
    lasting = np.where(is_at_rest & (discounts[:, -1] > 0), factor[:, -1] / discounts[:, -1], 0.0)
    gains += lasting[:, None] * rows[..., -_INTERVALS // 16 :].mean(axis=-1).T
    gains[~np.isfinite(run.cost[:, 0])] = np.nan
    return gains, factor[:, -1], has_ended | is_at_rest | np.isnan(gains[:, 0])
