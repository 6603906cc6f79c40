"""Fixes the constant in a relative value, and tells whether one average holds for all starts."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.interpolation import interpolate
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.start.probes import Report, solve_probe

_STEEP = 10  # a V that spans more than so many typical totals may hide several averages
_PATIENCES = (1, 10)  # of the two probes


def zero_at_equilibrium(equation: DiscreteEquation, value: Floats) -> None:
    """Shifts a flat V in place to vanish at the equilibrium, or at its minimum if it is infinite there."""
    grid = equation.grid
    level = interpolate(value, grid, grid.nearest(equation.problem.equilibrium[:, None]))[0]
    value -= level if np.isfinite(level) else value.min()


def describe_several_averages(iterate: Iterate, converged: bool, report: Report) -> str | None:
    """λV tends to each start's own average, so its spread falls with λ only if they are all the same.

    Without noise the iteration may converge all the same, since the chain's own randomness joins the basins.
    """
    equation, analysis = iterate.equation, iterate.equation.analysis
    free, problem = np.flatnonzero(equation.stencil.free), equation.problem
    if converged and (
        equation.noise or np.ptp(iterate.value[free]) < _STEEP * analysis.scales.small_cost * analysis.time
    ):
        return None
    spreads, plain = [], equation.at_first_order().with_terms(cost_floor=analysis.cost_floor)
    for patience in _PATIENCES:
        probe = solve_probe(plain, np.zeros(equation.grid.size), patience * analysis.time, report)
        terms = probe.equation.terms
        averages = problem.sign * (terms.discount * probe.value[free] - terms.extra_cost)
        spreads.append(np.ptp(averages))
    if not spreads[1] > max(spreads[0] / 2, 1e-6 * analysis.scales.small_cost):
        return None
    first, second = (
        f"{averages[node]:.3g} from {equation.grid.describe_node(free[node])}"
        for node in (averages.argmin(), averages.argmax())
    )
    doubt = " If the noise joins them, it does so too slowly to be resolved." * problem.has_diffusion
    return (
        f"The long-run average depends on the start: it is about {first}, and {second}.{doubt} Narrow `grid` "
        "to one basin, widen the control bounds, or use a positive discount."
    )
