"""The Hamiltonian of a problem at a point, and which minimiser it needs."""

from hjbpi.formulas import Formula, controls_in, state_symbol, terms
from hjbpi.problem.domain import StateRange
from hjbpi.problem.minimisers.interface import Minimiser
from hjbpi.problem.minimisers.quadratic import QuadraticMinimiser, Wall
from hjbpi.problem.minimisers.quadratic_kernels import DRIFT_ROUNDING
from hjbpi.problem.minimisers.search import shared_search
from hjbpi.problem.model import Problem

WALL_PRICE = 1e60  # of a unit of drift or noise across a `constrain` edge


def choose_minimiser(problem: Problem, *, opposing: bool = False) -> Minimiser:
    """Its inputs are the states, ∂V/∂xₖ for the controlled axes, ∂²V/∂xₖ∂xₗ for the controlled pairs, and
    the rise of V over each controlled switch. Of a joint form it gives either player's controls.
    """
    own, problem = len(problem.controls), problem.merged
    slopes = {k: terms.symbol(f"p{k}") for k in problem.controlled_axes}
    curvatures = {pair: terms.symbol(f"p{pair[0]}_{pair[1]}") for pair in problem.controlled_pairs}
    inputs = [*map(state_symbol, range(problem.domain.dimension)), *slopes.values(), *curvatures.values()]
    rises = [terms.symbol(f"rise{number}") for number in range(len(problem.controlled_switches))]
    inputs += rises
    axes = problem.domain.axes
    walls = {k: outward_sign(k, axes[k]) for k in slopes if "constrain" in axes[k].edges}
    if problem.general is None:
        gains = problem.input_matrix
        linear = [
            terms.add([_or_zero(q), *(terms.multiply([_or_zero(gains[k][j]), p]) for k, p in slopes.items())])
            for j, q in enumerate(problem.linear_cost)
        ]
        rows = [Wall(outward, problem.drift[k], gains[k]) for k, outward in walls.items()]
        return QuadraticMinimiser(inputs, problem.control_weight, problem.control_set, linear, rows)

    parts = [problem.running_cost, *(terms.multiply([problem.dynamics[k], p]) for k, p in slopes.items())]
    for (k, other), curvature in curvatures.items():
        share = terms.constant(0.5 if k == other else 1)
        parts.append(terms.multiply([share, problem.covariance(k, other), curvature]))
    for switch, rise in zip(problem.controlled_switches, rises, strict=True):
        parts.append(terms.multiply([switch.rate, rise]))
    for k, outward in walls.items():
        crossing = terms.call("max", [terms.multiply([outward, denoised(problem.dynamics[k])]), terms.ZERO])
        parts += [terms.multiply([terms.constant(WALL_PRICE), crossing]), noise_penalty(problem, k)]
    shown = range(own, len(problem.controls)) if opposing else range(own)
    return shared_search(
        tuple(inputs), problem.general.ranges, terms.add(parts), problem.general.opposing, shown
    )


def denoised(formula: Formula, rounding: float = DRIFT_ROUNDING) -> Formula:
    """Zero where the formula is that small beside its terms, as a wall must see it."""
    if len(terms.summands(formula)) == 1:
        return formula
    noise = terms.multiply([terms.constant(rounding), terms.magnitude(formula)])
    return terms.choose(terms.compare("<=", terms.call("abs", [formula]), noise), terms.ZERO, formula)


def noise_penalty(problem: Problem, k: int, rounding: float = DRIFT_ROUNDING) -> Formula:
    """On a `constrain` edge of axis k the controls must switch its noise off."""
    is_there = terms.call("abs", [outward_sign(k, problem.domain.axes[k])])
    sizes = [
        terms.call("abs", [denoised(entry, rounding)]) for entry in problem.noise[k] if controls_in(entry)
    ]
    return terms.multiply([terms.constant(WALL_PRICE), is_there, terms.add(sizes)])


def outward_sign(k: int, axis: StateRange) -> Formula:
    """-1 at or beyond a lower end that constrains, 1 at such an upper end, and 0 elsewhere."""
    outward = terms.ZERO
    for direction, sign, end in ((-1, "<=", axis.lower), (1, ">=", axis.upper)):
        if axis.edge_at(direction) == "constrain":
            is_there = terms.compare(sign, state_symbol(k), terms.constant(end))
            outward = terms.choose(is_there, terms.constant(direction), outward)
    return outward


def _or_zero(coefficient: Formula) -> Formula:
    """A coefficient counts as zero where it is undefined, as sin(x)/x is at 0, so that u stays in U."""
    if coefficient.kind == "symbol" or coefficient.is_number:
        return coefficient
    return terms.choose(terms.is_finite(coefficient), coefficient, terms.ZERO)
