"""A game whose players share a term, as in (1 + d)*u. Its Hamiltonian is min over u of max over d.

The scheme and the laws search that *joint* form. What is estimated beforehand, such as scales and a start,
comes from the *nominal* form, in which the adversary keeps to its smallest controls.
"""

from dataclasses import replace

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.formulas import Formula, control_symbol, terms
from hjbpi.problem.constraints import build_control_set, build_ranges
from hjbpi.problem.control_sets import Range
from hjbpi.problem.domain import Domain
from hjbpi.problem.forms import general_form, no_finite_value
from hjbpi.problem.model import General, Problem
from hjbpi.problem.players import Player
from hjbpi.problem.polynomials import Collector, DegreeError
from hjbpi.problem.ranges import nested_ranges


def build_joint_form(
    config: Config,
    controller: Player,
    adversary: Player,
    domain: Domain,
    noise: list[Formula],
    rates: list[Formula],
) -> General:
    """`controller` has all the terms. The adversary's controls are numbered after its own."""
    both = controller._replace(controls=(*controller.controls, *adversary.controls))
    ours, theirs = (_ranges(config, player) for player in (controller, adversary))
    renumbered = {control_symbol(j): control_symbol(len(ours) + j) for j in range(len(theirs))}
    ranges = [*ours, *(_substituted(each, renumbered) for each in theirs)]
    for j, name in enumerate(adversary.controls, start=len(ours)):
        each, is_alone = ranges[j], not adversary.constraints.ball and not adversary.constraints.polytope
        if is_alone and not each.choices and _is_convex_in(name, config, both):
            if not each.is_bounded:
                raise no_finite_value(config.objective[0], adversary, name)
            ranges[j] = replace(each, is_best_at_an_end=True)
    form = general_form(config, both, domain, tuple(ranges), noise, rates, "the players share a term")
    return replace(form, opposing=len(theirs))


def both_players(problem: Problem) -> tuple[tuple[Formula, ...], Formula]:
    """The dynamics and the running cost, with the adversary's controls after the controller's."""
    problem = problem.merged
    if (theirs := problem.adversary) is None:
        return problem.dynamics, problem.running_cost
    own = len(problem.controls)
    renumbered = {control_symbol(j): control_symbol(own + j) for j in range(len(theirs.controls))}
    *pushes, gain = (terms.substitute(each, renumbered) for each in (*theirs.dynamics, theirs.running_cost))
    dynamics = tuple(map(terms.add, zip(problem.dynamics, pushes, strict=True)))
    return dynamics, terms.subtract(problem.running_cost, gain)


def nominal_form(joint: General) -> General:
    own, smallest = len(joint.ranges) - joint.opposing, dict[Formula, Formula]()
    for j, each in enumerate(joint.ranges[own:], start=own):
        smallest[control_symbol(j)] = _smallest(_substituted(each, smallest))
    *dynamics, cost = (terms.substitute(each, smallest) for each in (*joint.dynamics, joint.running_cost))
    return General(tuple(dynamics), cost, joint.ranges[:own], joint.reason)


def idle_form(config: Config, adversary: Player, joint: General) -> General:
    """The adversary's own problem keeps its control set, and has no terms."""
    return General((terms.ZERO,) * len(joint.dynamics), terms.ZERO, _ranges(config, adversary), joint.reason)


def facing(problem: Problem, control: Floats) -> Problem:
    """The adversary's own problem, if the controller holds that control. It has all that its controls add."""
    opponent, joint = problem.opponent, problem.joint
    assert opponent is not None
    if joint is None or opponent.general is None:
        return opponent
    held = {control_symbol(j): terms.constant(each) for j, each in enumerate(control.tolist())}
    held |= {control_symbol(len(control) + j): control_symbol(j) for j in range(joint.opposing)}
    pairs = zip((*joint.dynamics, joint.running_cost), (*problem.dynamics, problem.running_cost), strict=True)
    *pushes, cost = (terms.subtract(*(terms.substitute(each, held) for each in pair)) for pair in pairs)
    gain = terms.multiply([-terms.ONE, cost])
    return replace(opponent, form=replace(opponent.general, dynamics=tuple(pushes), running_cost=gain))


def _ranges(config: Config, player: Player) -> tuple[Range, ...]:
    return build_ranges(config, player) or nested_ranges(build_control_set(config, player))


def _substituted(allowed: Range, replacements: dict[Formula, Formula]) -> Range:
    lower, upper = (terms.substitute(end, replacements) for end in (allowed.lower, allowed.upper))
    return replace(allowed, lower=lower, upper=upper)


def _smallest(allowed: Range) -> Formula:
    if allowed.choices:
        return terms.constant(min(allowed.choices, key=abs))
    if allowed.varies:
        return terms.call("max", [allowed.lower, terms.call("min", [allowed.upper, terms.ZERO])])
    return terms.constant(max(float(allowed.lower), min(float(allowed.upper), 0.0)))


def _is_convex_in(name: str, config: Config, both: Player) -> bool:
    """Whether the Hamiltonian surely is, whatever V and the other controls."""
    others = [each for each in both.controls if each != name]
    collector = Collector([*config.coordinates, *others], [name])
    try:
        for rate in both.dynamics.values():
            collector.polynomial(rate, 1)
        weight = collector.polynomial(both.objective, 2).get((0, 0), terms.ZERO)
    except DegreeError:
        return False
    return weight.is_number and both.sign * weight.number >= 0
