"""All that the laws are read from."""

from hjbpi.arrays import Floats
from hjbpi.problem.model import Problem
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.records import Tables
from hjbpi.solver.results.curvature import with_a_minimum_everywhere, with_curvatures, with_rises
from hjbpi.solver.results.gradient import feedback_gradient
from hjbpi.solver.standard_form import in_users_coordinates


def tables_of(iterate: Iterate, given: Problem) -> Tables:
    """The iterate's policy must be greedy. `given` is the problem in the user's coordinates."""
    shape, opponent, stops = given.grid.shape, given.opponent, iterate.stops.chosen
    return Tables(
        value=iterate.value.reshape(shape),
        gradient=_derivatives(iterate, given),
        opposing_gradient=_derivatives(iterate.opponent, opponent) if iterate.opponent and opponent else None,
        stops=stops.reshape(shape) if len(stops) else None,
    )


def _derivatives(iterate: Iterate, given: Problem) -> Floats:
    table = with_curvatures(iterate.equation, iterate.value, feedback_gradient(iterate))
    table = with_rises(iterate.equation, iterate.value, table)
    return with_a_minimum_everywhere(given, in_users_coordinates(given, table))
