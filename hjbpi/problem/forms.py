"""Recognises whether a problem is affine-quadratic, and otherwise takes its formulas as they are."""

import numpy as np
import sympy

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas import controls_in, terms
from hjbpi.problem.constraints import build_ranges
from hjbpi.problem.control_sets import Box, ControlSet, Polytope
from hjbpi.problem.features import with_features
from hjbpi.problem.grid import Grid
from hjbpi.problem.model import AffineQuadratic, General
from hjbpi.problem.polynomials import Collector, DegreeError, Polynomial, any_formula
from hjbpi.problem.ranges import nested_ranges

# Eigenvalues of R, scaled to a unit diagonal, that are smaller than this are rounding errors.
_ROUNDING = 1e-12


def build_form(
    config: Config, grid: Grid, control_set: ControlSet, noise: list[sympy.Expr], discount_varies: bool
) -> AffineQuadratic | General:
    ranges = build_ranges(config)
    try:
        if any(map(controls_in, noise)):
            raise DegreeError("the noise depends on the controls")
        if ranges is not None:
            raise DegreeError("a control has choices, or bounds that depend on the states")
        if discount_varies and config.controls:
            raise DegreeError("the discount depends on the states")
        return _affine_quadratic(config, grid, control_set)
    except DegreeError as error:
        reason = str(error)
    dynamics = tuple(any_formula(config, f"dynamics.{x}", text) for x, text in config.dynamics.items())
    cost = terms.multiply([terms.constant(config.sign), any_formula(config, *config.objective)])
    squares = [terms.power(entry, terms.constant(2)) for entry in noise]
    ranges = with_features(ranges or nested_ranges(control_set), [*dynamics, cost, *squares], grid)
    return General(dynamics, cost, ranges, reason)


def _affine_quadratic(config: Config, grid: Grid, control_set: ControlSet) -> AffineQuadratic:
    controls, (key, text) = range(len(config.controls)), config.objective
    rates = [_split(config, f"dynamics.{x}", rate, 1, "affine") for x, rate in config.dynamics.items()]
    sign = terms.constant(config.sign)
    cost = {
        each: terms.multiply([sign, part]) for each, part in _split(config, key, text, 2, "quadratic").items()
    }
    weight = _control_weight(config, cost)
    _check_convex(config, weight, control_set, grid)
    return AffineQuadratic(
        drift=tuple(rate.get((), terms.ZERO) for rate in rates),
        input_matrix=tuple(tuple(rate.get((j,), terms.ZERO) for j in controls) for rate in rates),
        state_cost=cost.get((), terms.ZERO),
        linear_cost=tuple(cost.get((j,), terms.ZERO) for j in controls),
        control_weight=weight,
    )


def _split(config: Config, key: str, text: str, degree: int, kind: str) -> Polynomial:
    with at_key(key):
        try:
            return Collector(config.states, config.controls).polynomial(config.syntax_tree(text), degree)
        except DegreeError as error:
            raise DegreeError(f"{key} is not {kind} in the controls: {error}") from None


def _control_weight(config: Config, cost: Polynomial) -> Floats:
    weight = np.zeros((len(config.controls),) * 2)
    for monomial, coefficient in cost.items():
        if len(monomial) < 2:
            continue
        if not (coefficient.is_Number and coefficient.is_finite):
            product = "*".join(config.controls[j] for j in monomial)
            raise DegreeError(f"the weight of {product} is not a finite constant")
        weight[monomial] += float(coefficient) / 2
        weight[monomial[::-1]] += float(coefficient) / 2
    return weight


def _check_convex(config: Config, weight: Floats, control_set: ControlSet, grid: Grid) -> None:
    """The exact minimiser needs a convex cost, and a strictly convex one if U is unbounded."""
    least, _ = _least_curvature(weight)
    if least > _ROUNDING or (least >= -_ROUNDING and np.isfinite(control_set.bounds).all()):
        return
    key, shape = config.objective[0], "convex" if config.sign > 0 else "concave"
    if isinstance(control_set, Box | Polytope):
        sides = np.isfinite(control_set.bounds) if isinstance(control_set, Box) else control_set.normals
        held = np.asarray(sides.any(axis=0))
        least, direction = _least_curvature(weight[np.ix_(~held, ~held)])
        if least <= _ROUNDING:
            culprits = ", ".join(np.array(config.controls)[~held][abs(direction) > 1e-6])
            hint = " To maximise it, write `reward` in place of `cost`." if least < 0 < config.sign else ""
            raise InputError(
                f"The Hamiltonian has no lower bound at {grid.describe_node(0)}, or anywhere else: the {key} "
                f"is not strictly {shape} in {culprits}, and nothing bounds that. Give each control a square "
                f"that outweighs the cross terms, or bounds under 'constraints'.{hint}",
                key=key,
            )
    raise DegreeError(f"the {key} is not strictly {shape} in the controls")


def _least_curvature(weight: Floats) -> tuple[float, Floats]:
    """R's least eigenvalue and its vector, on a unit diagonal, so that the controls' units do not matter."""
    if not len(weight):
        return np.inf, np.zeros(0)
    diagonal = np.diag(weight)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        eigenvalues, vectors = np.linalg.eigh(np.clip(weight / scale / scale[:, None], -2, 2))
    return min(eigenvalues[0], -1.0) if weight[diagonal <= 0].any() else eigenvalues[0], vectors[:, 0]
