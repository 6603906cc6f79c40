"""Recognises whether a problem is affine-quadratic, and otherwise takes its formulas as they are."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, controls_in, terms
from hjbpi.problem.breaks import with_kinks
from hjbpi.problem.constraints import build_ranges
from hjbpi.problem.control_sets import Box, ControlSet, Polytope, Range
from hjbpi.problem.domain import Domain
from hjbpi.problem.features import with_features
from hjbpi.problem.model import AffineQuadratic, General
from hjbpi.problem.players import Player
from hjbpi.problem.polynomials import Collector, DegreeError, Polynomial, tree_formula
from hjbpi.problem.ranges import nested_ranges

# Eigenvalues of R, scaled to a unit diagonal, that are smaller than this are rounding errors.
_ROUNDING = 1e-12


def build_form(
    config: Config,
    player: Player,
    domain: Domain,
    control_set: ControlSet,
    noise: list[Formula],
    rates: list[Formula],
    discount_varies: bool,
) -> AffineQuadratic | General:
    ranges = build_ranges(config, player)
    try:
        if any(map(controls_in, noise)):
            raise DegreeError("the noise depends on the controls")
        if any(map(controls_in, rates)):
            raise DegreeError("a rate of switching depends on the controls")
        if ranges is not None:
            raise DegreeError("a control has choices, or bounds that depend on the states")
        if discount_varies and player.controls:
            raise DegreeError("the discount depends on the states")
        return _affine_quadratic(config, player, domain, control_set)
    except DegreeError as error:
        reason = str(error)
    return general_form(config, player, domain, ranges or nested_ranges(control_set), noise, rates, reason)


def general_form(
    config: Config,
    player: Player,
    domain: Domain,
    ranges: tuple[Range, ...],
    noise: list[Formula],
    rates: list[Formula],
    reason: str,
) -> General:
    def formula(key: str, tree: Formula) -> Formula:
        with at_key(key):
            return tree_formula(config, player.controls, tree)

    dynamics = tuple(formula(f"dynamics.{x}", rate) for x, rate in player.dynamics.items())
    cost = player.sign * formula(config.objective[0], player.objective)
    domain = domain.with_clock(config.final.time) if config.final else domain
    squares = [entry**2 for entry in noise]
    formulas = [*dynamics, cost, *squares, *rates]
    return General(dynamics, cost, with_kinks(with_features(ranges, formulas, domain), formulas), reason)


def _affine_quadratic(
    config: Config, player: Player, domain: Domain, control_set: ControlSet
) -> AffineQuadratic:
    controls, collector = range(len(player.controls)), Collector(config.coordinates, player.controls)
    rates = [_split(collector, f"dynamics.{x}", rate, 1, "affine") for x, rate in player.dynamics.items()]
    objective = _split(collector, config.objective[0], player.objective, 2, "quadratic")
    cost = {each: player.sign * part for each, part in objective.items()}
    weight = _control_weight(player, cost)
    _check_convex(config.objective[0], player, weight, control_set, domain)
    return AffineQuadratic(
        drift=tuple(rate.get((), terms.ZERO) for rate in rates),
        input_matrix=tuple(tuple(rate.get((j,), terms.ZERO) for j in controls) for rate in rates),
        state_cost=cost.get((), terms.ZERO),
        linear_cost=tuple(cost.get((j,), terms.ZERO) for j in controls),
        control_weight=weight,
    )


def _split(collector: Collector, key: str, tree: Formula, degree: int, kind: str) -> Polynomial:
    with at_key(key):
        try:
            return collector.polynomial(tree, degree)
        except DegreeError as error:
            raise DegreeError(f"{key} is not {kind} in the controls: {error}") from None


def _control_weight(player: Player, cost: Polynomial) -> Floats:
    weight = np.zeros((len(player.controls),) * 2)
    for monomial, coefficient in cost.items():
        if len(monomial) < 2:
            continue
        if not (coefficient.is_number and np.isfinite(coefficient.number)):
            product = "*".join(player.controls[j] for j in monomial)
            raise DegreeError(f"the weight of {product} is not a finite constant")
        weight[monomial] += float(coefficient) / 2
        weight[monomial[::-1]] += float(coefficient) / 2
    return weight


def _check_convex(key: str, player: Player, weight: Floats, control_set: ControlSet, domain: Domain) -> None:
    """The exact minimiser needs a convex cost, and a strictly convex one if U is unbounded."""
    least, _ = _least_curvature(weight)
    if least > _ROUNDING or (least >= -_ROUNDING and np.isfinite(control_set.bounds).all()):
        return
    shape = "convex" if player.sign > 0 else "concave"
    if isinstance(control_set, Box | Polytope):
        sides = np.isfinite(control_set.bounds) if isinstance(control_set, Box) else control_set.normals
        held = np.asarray(sides.any(axis=0))
        least, direction = _least_curvature(weight[np.ix_(~held, ~held)])
        if least <= _ROUNDING:
            culprits = ", ".join(np.array(player.controls)[~held][abs(direction) > 1e-6])
            if player.prefix:
                raise no_finite_value(key, player, culprits)
            hint = " To maximise it, write `reward` in place of `cost`." if least < 0 < player.sign else ""
            corner = ", ".join(axis.describe(axis.lower) for axis in domain.axes)
            raise InputError(
                f"The Hamiltonian has no lower bound at {corner}, or anywhere else: the {key} "
                f"is not strictly {shape} in {culprits}, and nothing bounds that. Give each control a square "
                f"that outweighs the cross terms, or bounds under 'constraints'.{hint}",
                key=key,
            )
    raise DegreeError(f"the {key} is not strictly {shape} in the controls")


def no_finite_value(key: str, adversary: Player, controls: str) -> InputError:
    shape, remedy = ("convex", "Add") if adversary.sign > 0 else ("concave", "Subtract")
    return InputError(
        f"The game has no finite value: the {key} is not strictly {shape} in the adversary's {controls}, and "
        f"nothing bounds that. {remedy} a square of each such control, or give bounds under "
        "'adversary.constraints'.",
        key=key,
    )


def _least_curvature(weight: Floats) -> tuple[float, Floats]:
    """R's least eigenvalue and its vector, on a unit diagonal, so that the controls' units do not matter."""
    if not len(weight):
        return np.inf, np.zeros(0)
    diagonal = np.diag(weight)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        eigenvalues, vectors = np.linalg.eigh(np.clip(weight / scale / scale[:, None], -2, 2))
    return min(eigenvalues[0], -1.0) if weight[diagonal <= 0].any() else eigenvalues[0], vectors[:, 0]
