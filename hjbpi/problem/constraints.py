"""Builds the control set from the `constraints` section."""

import math
from collections.abc import Iterator

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.fields import check_bounds
from hjbpi.config.names import quoted
from hjbpi.config.sections import BallSection
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, terms
from hjbpi.problem.control_sets import Ball, Box, ControlSet, Polytope, Range
from hjbpi.problem.players import Player
from hjbpi.problem.polynomials import Collector, DegreeError, state_formula

# The signs with which left - right must be at most zero. U is closed, so < is read as <=.
_SIDES = {"<": (1,), "<=": (1,), ">": (-1,), ">=": (-1,), "==": (1, -1)}
_INFEASIBLE = 2  # linprog's status


def build_control_set(config: Config, player: Player) -> ControlSet:
    """With choices, or bounds that depend on the states, this is a box round U."""
    constraints, count = player.constraints, len(player.controls)
    if constraints.box or constraints.choices:
        ranges = [_range(config, player, name) for name in player.controls]
        return Box(
            np.array([float(each.lower) if each.lower.is_number else -math.inf for each in ranges]),
            np.array([float(each.upper) if each.upper.is_number else math.inf for each in ranges]),
        )
    if constraints.ball:
        return _ball(constraints.ball, count)
    if constraints.polytope:
        return _polytope(config, player, constraints.polytope)
    return Box.unbounded(count)


def build_ranges(config: Config, player: Player) -> tuple[Range, ...] | None:
    """U, where `build_control_set` only encloses it."""
    ranges = tuple(_range(config, player, name) for name in player.controls)
    return ranges if any(each.varies or each.choices for each in ranges) else None


def _range(config: Config, player: Player, name: str) -> Range:
    constraints, key = player.constraints, f"{player.prefix}constraints.box.{name}"
    if choices := sorted(set((constraints.choices or {}).get(name, ()))):
        return Range(terms.constant(choices[0]), terms.constant(choices[-1]), tuple(choices))
    return range_between(config, key, (constraints.box or {}).get(name, (-math.inf, math.inf)))


def range_between(config: Config, key: str, ends: tuple[float | str, float | str]) -> Range:
    lower, upper = (
        state_formula(config, key, end) if isinstance(end, str) else terms.constant(end) for end in ends
    )
    if lower.is_number and upper.is_number:
        with at_key(key):
            check_bounds(float(lower), float(upper))
    return Range(lower, upper)


def _ball(section: BallSection, count: int) -> ControlSet:
    center = np.array(section.center or [0.0] * count)
    if section.radius in (0, math.inf):
        return Box(center - section.radius, center + section.radius)
    return Ball(center, section.radius)


def _polytope(config: Config, player: Player, inequalities: tuple[str, ...]) -> ControlSet:
    rows: list[Floats] = []
    for number, text in enumerate(inequalities):
        with at_key(f"{player.prefix}constraints.polytope.{number}"):
            try:
                if not config.is_condition(text):
                    raise DegreeError("it compares nothing")
                rows += _rows(config.syntax_tree(text), Collector(config.coordinates, player.controls))
            except DegreeError as error:
                raise InputError(
                    f"{quoted(text)} is not a linear inequality in the controls: {error}. Write one such as "
                    "u1 + 2*u2 <= 1 or -1 <= u <= 1, with constant coefficients."
                ) from None
    table = np.array(rows).reshape(-1, len(player.controls) + 1)
    normals, offsets = table[:, :-1], -table[:, -1]
    binding = normals.any(axis=1) & np.isfinite(offsets)
    if (offsets[~binding] < 0).any() or _is_empty(normals[binding], offsets[binding]):
        raise InputError(
            "No control satisfies all the inequalities, so the control set is empty. Check their directions "
            "and their bounds.",
            key=f"{player.prefix}constraints.polytope",
        )
    return Polytope(normals[binding], offsets[binding]) if binding.any() else Box.unbounded(normals.shape[1])


def _rows(tree: Formula, collector: Collector) -> Iterator[Floats]:
    """Each row holds the coefficients of the controls and then a constant, of a sum that is at most zero."""
    if tree.is_number:  # true or false whatever the control
        yield np.append(np.zeros(len(collector.controls)), 1 - tree.number)
    elif tree.kind == "and":
        for operand in tree.operands:
            yield from _rows(operand, collector)
    elif tree.kind in _SIDES:
        left, right = (_coefficients(side, collector) for side in tree.operands)
        with np.errstate(all="ignore"):
            row = left - right
        if not np.isfinite(row[:-1]).all() or np.isnan(row[-1]):
            raise DegreeError("a coefficient is infinite")
        yield from (sign * row for sign in _SIDES[tree.kind])
    else:
        raise DegreeError(f"'{tree.kind}' does not give a convex set")


def _coefficients(tree: Formula, collector: Collector) -> Floats:
    row = np.zeros(len(collector.controls) + 1)
    for monomial, coefficient in collector.polynomial(tree, 1).items():
        if not coefficient.is_number:
            raise DegreeError("it depends on a state or the time")
        row[monomial[0] if monomial else -1] = float(coefficient)
    return row


def _is_empty(normals: Floats, offsets: Floats) -> bool:
    if (offsets >= 0).all():  # it holds zero; this spares a slow import
        return False
    from scipy.optimize import linprog

    lengths = np.abs(normals).max(axis=1)
    with np.errstate(over="ignore"):
        distances = np.clip(offsets / lengths, -1e300, 1e300)
    outcome = linprog(
        np.zeros(normals.shape[1]),
        normals / lengths[:, None],
        np.minimum(distances / max(-distances.min(), 1e-300), 1e15),  # the tolerance is absolute
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return bool(outcome.status == _INFEASIBLE)
