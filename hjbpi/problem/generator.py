"""The Hamiltonian at given controls, as a sum of formulas times what they take from V."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, terms
from hjbpi.problem.joint_form import both_players
from hjbpi.problem.model import Problem


def coefficients(problem: Problem) -> list[Formula]:
    """Of c + b·∇V + ½ tr(σσᵀ∇²V) + Σ rate × rise - λV, in the states, the time and both players' controls."""
    timed = problem.timed
    (dynamics, cost), count = both_players(timed), sum(not axis.is_discrete for axis in timed.domain.axes)
    spreads = [timed.covariance(*pair) for pair in combinations_with_replacement(range(count), 2)]
    discount = terms.constant(timed.discount) if timed.varying_discount is None else timed.varying_discount
    return [cost, *dynamics[:count], *spreads, *(switch.rate for switch in timed.switches), discount]


def factors(value: Floats, gradient: Floats, hessian: Floats, rises: Sequence[Floats] = ()) -> list[Floats]:
    """One for each of the `coefficients`. The derivatives have their own axes last."""
    pairs = combinations_with_replacement(range(gradient.shape[-1]), 2)
    curvatures = [hessian[..., k, j] / (1 + (k == j)) for k, j in pairs]
    return [np.ones(value.shape), *np.moveaxis(gradient, -1, 0), *curvatures, *rises, -value]
