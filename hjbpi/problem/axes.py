"""Builds the domain from the `grid` section."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.names import quoted
from hjbpi.config.sections import EndSection
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import derivative, is_smooth
from hjbpi.problem.domain import Domain, Edge, StateRange
from hjbpi.problem.grading import VARIABLE
from hjbpi.problem.model import Exit
from hjbpi.problem.polynomials import state_formula
from hjbpi.problem.switching import discrete_axes

_CHECKED_POINTS = 1001


def build_domain(config: Config) -> Domain:
    return Domain(
        (*(_axis(config, k, state) for k, state in enumerate(config.drifts)), *discrete_axes(config))
    )


def edge_exits(config: Config) -> Iterator[Exit]:
    """An end with a given value is an exit that covers the end and all beyond it."""
    for k, state in enumerate(config.drifts):
        section = config.grid[state]
        for (key, end), sign, place in zip(section.ends(), ("<=", ">="), section.range, strict=True):
            if isinstance(end, EndSection) and end.value is not None:
                key = f"grid.{state}.{key}"
                where = terms.compare(sign, state_symbol(k), terms.constant(place))
                yield Exit(where, _in_cost_terms(config, f"{key}.value", end.value), key)


def _axis(config: Config, k: int, state: str) -> StateRange:
    section = config.grid[state]
    edges: list[Edge] = []
    slopes = []
    for key, end in section.ends():
        slope = end.slope if isinstance(end, EndSection) else None
        edges.append(end if isinstance(end, str) else "open" if slope is None else "reflect")
        slopes.append(_in_cost_terms(config, f"grid.{state}.{key}.slope", slope or "0"))
    edge = edges[0] if edges[0] == edges[1] else (edges[0], edges[1])
    axis = StateRange(state, *section.range, edge=edge, slopes=(slopes[0], slopes[1]))
    return axis if section.uniform_in is None else _graded(config, k, axis, section.uniform_in)


def _in_cost_terms(config: Config, key: str, text: str) -> Formula:
    return terms.multiply([terms.constant(config.sign), state_formula(config, key, text)])


def _graded(config: Config, k: int, axis: StateRange, text: str) -> StateRange:
    key, name = f"grid.{axis.name}.uniform_in", axis.name
    formula = state_formula(config, key, text)
    if formula.symbols != {state_symbol(k)}:
        raise InputError(f"{quoted(text)} must depend on {name} alone, as log({name}) does.", key=key)
    if formula.kind == "symbol":
        return axis
    formula = terms.substitute(formula, {state_symbol(k): VARIABLE})
    if not is_smooth(formula):
        raise InputError(
            f"{quoted(text)} has a corner or a jump. Write a smooth one, such as asinh({name}).", key=key
        )
    graded, slope = replace(axis, uniform_in=formula), derivative(formula, VARIABLE)
    second = derivative(slope, VARIABLE)
    points: Floats = np.linspace(axis.lower, axis.upper, _CHECKED_POINTS)
    for _ in range(2):  # evenly in the state, and then evenly in the formula
        values, slopes, seconds = np.broadcast_arrays(
            *(evaluate(f, [points]) for f in (formula, slope, second))
        )
        with np.errstate(invalid="ignore"):
            is_sound = np.isfinite(values + slopes + seconds) & (slopes > 0)
            is_sound[[0, -1]] |= (np.isfinite(values) & (slopes == np.inf))[[0, -1]]  # as sqrt(x) has at 0
            is_sound &= np.append(np.diff(values) > 0, True)
        if not is_sound.all():
            raise InputError(
                f"{quoted(text)} must increase over the whole range, with a finite slope above zero, and "
                f"does not at {name} = {points[is_sound.argmin()]:.6g}. Move the range, or shift the "
                f"expression, as in log({name} + 1).",
                key=key,
            )
        points = graded.at_shares(np.linspace(0, 1, _CHECKED_POINTS))
    return graded
