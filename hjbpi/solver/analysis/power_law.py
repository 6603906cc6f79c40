"""The slope of V at an open edge where the cost is a power of the state, as in growth and portfolio problems.

If the problem is homogeneous in x, V is a constant plus a multiple of the same power (or of log x). At one
point the HJB equation is then an equation for that multiple. For a state of either sign, an exponential takes
the place of the power.
"""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate, state_symbol, terms
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.solver.analysis.reference import NaturalScale, ReferencePolicy

MARGIN = 1.01
_STEP = 0.2  # inwards on the natural scale, between the states at which the cost is sampled
_OCTAVES, _BISECTIONS = 40, 15  # the multiple is sought within this factor of that of the reference policy


def cautious_slope(
    reference: ReferencePolicy, k: int, direction: int, points: list[Floats], price: Floats
) -> Floats:
    """The outward slope, erring against leaving: a control that is unbounded would exploit a low one.

    `price` serves where nothing better is known.
    """
    with np.errstate(all="ignore"):
        slope, is_power_law = _power_law_slope(reference, k, direction, points)
        if_rising = np.fmax(MARGIN * slope, np.where(is_power_law & (slope > 0), 0, price))
        return np.where(slope < 0, np.where(is_power_law, slope / MARGIN, 0), if_rising)


def _power_law_slope(
    reference: ReferencePolicy, k: int, direction: int, points: list[Floats]
) -> tuple[Floats, Mask]:
    """The outward slope, or NaN where there is none; and whether the cost does follow a power law there."""
    problem, discount, axis = reference.problem, reference.discount, reference.problem.grid.axes[k]
    scale, step, x = NaturalScale(axis), -direction * _STEP, points[k]
    samples = [*points[:k], scale.moved(x, step * np.arange(4)[:, None]), *points[k + 1 :]]
    costs = np.broadcast_to(evaluate(problem.running_cost, samples, reference.paced(samples)), (4, len(x)))
    rises = np.diff(costs, axis=0)
    power, next_power = np.log(rises[1:] / rises[:-1]) / step
    is_log = abs(power) < 1e-4

    def shape(distance: Floats | float) -> Floats:
        return np.where(is_log, distance, np.expm1(power * distance) / power)

    nudge = 0.01 * abs(samples[k][1] - points[k])
    behind, ahead = (shape(scale.distance(x, x + sign * nudge)) for sign in (-1, 1))
    slope, curvature = (ahead - behind) / (2 * nudge), (ahead + behind) / nudge**2
    own_multiple = rises[0] / shape(step) / discount

    # Two more "states" carry the slope and the curvature into the search.
    first, second = (state_symbol(problem.grid.dimension + number) for number in range(2))
    spread = terms.multiply([terms.constant(0.5), problem.covariance(k, k), second])
    hamiltonian = terms.add([problem.running_cost, terms.multiply([problem.dynamics[k], first]), spread])
    search = control_search(problem, hamiltonian)
    low, high = np.full(len(x), -float(_OCTAVES)), np.full(len(x), float(_OCTAVES))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        multiple = own_multiple * 2**middle
        inputs = [*points, multiple * slope, multiple * curvature]
        value = costs[0] / discount + (multiple - own_multiple) / power
        should_rise = evaluate(hamiltonian, inputs, search(inputs)) > discount * value
        should_grow = should_rise == (own_multiple / power > 0)
        low, high = np.where(should_grow, (middle, high), (low, middle))
    octaves = np.where(is_log, 0, np.where((low > -_OCTAVES) & (high < _OCTAVES), (low + high) / 2, np.nan))
    outward = direction * slope * own_multiple * 2**octaves
    # A gain that changes much within a cell is not met by the scheme's own slopes, and would be exploited.
    resolved = np.exp(-((axis.spacing * curvature / slope) ** 2))
    return np.where(outward < 0, outward * resolved, outward), abs(next_power - power) < 1e-2
