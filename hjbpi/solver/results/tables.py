"""All that the laws are read from."""

from hjbpi.arrays import Floats
from hjbpi.grid.problem import GridProblem
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.records import Tables
from hjbpi.solver.results.clearance import keep_clear
from hjbpi.solver.results.curvature import with_a_minimum_everywhere, with_curvatures, with_switch_differences
from hjbpi.solver.results.gradient import feedback_gradient
from hjbpi.solver.scheme.equation import DiscreteEquation
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.standard_form import in_users_coordinates


def tables_of(iterate: Iterate, given: GridProblem) -> Tables:
    """The iterate's policy must be greedy. `given` is the problem in the user's coordinates."""
    shape, opponent, stops = given.grid.shape, given.opponent, iterate.stops.chosen
    gradient, opposing = _derivatives(iterate.equation, iterate.value, iterate.policy, given), None
    keep_clear(iterate.equation, given, gradient)
    if opponent is not None and len(iterate.players) > 1:
        table = _derivatives(iterate.opposing_equation, -iterate.value, iterate.players[1].policy, opponent)
        opposing = with_a_minimum_everywhere(opponent, table)
    return Tables(
        value=iterate.value.reshape(shape),
        gradient=with_a_minimum_everywhere(given, gradient),
        opposing_gradient=opposing,
        stops=stops.reshape(shape) if len(stops) else None,
    )


def _derivatives(equation: DiscreteEquation, value: Floats, policy: Policy, given: GridProblem) -> Floats:
    table = with_curvatures(equation, value, feedback_gradient(equation, value, policy))
    return in_users_coordinates(given, with_switch_differences(equation, value, table))
