"""The bounds on V that its costs imply, by the comparison principle and interval arithmetic.

They hold for every policy, and beyond the open edges too. A V outside them is wrong, whatever its residual.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from hjbpi.formulas import Formula, control_symbol, state_symbol
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.model import Problem


class Interval(NamedTuple):
    low: float
    high: float


_REALS, _POSITIVE, _UNIT = Interval(-math.inf, math.inf), Interval(0, math.inf), Interval(-1, 1)
# The functions that never fall as an argument rises, each with its domain.
_INCREASING = (
    dict.fromkeys(["atan", "sinh", "tanh", "asinh", "exp", "erf", "sign", "floor", "min", "max"], _REALS)
    | dict.fromkeys(["log", "log10", "sqrt"], _POSITIVE)
    | {"asin": _UNIT}
)
_RANGES = {"sin": _UNIT, "cos": _UNIT, "hypot": _POSITIVE}


def value_bounds(problem: GridProblem) -> Interval:
    """Of ∫ exp(-λt) c dt + exp(-λτ) g, for a run that pays c until it ends at τ and then pays g."""
    timed, horizon = problem.timed.merged, problem.horizon
    if (
        problem.is_average
        or problem.moves
        or any(slope != 0 for axis in timed.grid.axes for slope in axis.slopes)
    ):
        return _REALS  # a relative value has no bounds, nor has the sum that moves or a sloping wall charge
    states = {
        state_symbol(k): Interval(
            -math.inf if axis.edges[0] == "open" else axis.lower,
            math.inf if axis.edges[1] == "open" else axis.upper,
        )
        for k, axis in enumerate(problem.grid.axes)
    }
    end = math.inf if horizon is None else horizon.time
    states[problem.time_symbol] = Interval(0, end)
    running = _running_cost(timed, states)
    if timed.adversary is not None and problem.joint is None:
        running = _sum([running, _product(Interval(-1, -1), _running_cost(timed.adversary, states))])
    rates = Interval(problem.discount, problem.discount)
    if timed.varying_discount is not None:
        rates = formula_range(timed.varying_discount, states)
    if rates.low < 0:
        return _REALS
    # Without a discount a run may also come to rest for free, which rounding in the cost would hide.
    times = [0, end] if timed.ending_costs or (horizon is None and rates.low == 0) else [end]
    endings = [formula_range(cost, states) for cost in timed.ending_costs]
    endings.append(Interval(0, 0) if horizon is None else formula_range(horizon.cost, states))
    pairs = [(rate, time) for rate in rates for time in times]
    durations = _hull(
        -math.expm1(-rate * t) / rate if 0 < rate < math.inf else t * (rate == 0) for rate, t in pairs
    )
    factors = _hull(math.exp(-rate * t) if rate and t else 1.0 for rate, t in pairs)
    low, high = _sum([_product(running, durations), _product(_hull(np.ravel(endings)), factors)])
    may_be_infeasible = problem.grid.has_state_constraint
    return Interval(low, math.inf if may_be_infeasible else high)


def _running_cost(player: Problem, states: Mapping[Formula, Interval]) -> Interval:
    ranges = zip(*player.control_set.bounds, strict=True)
    controls = {control_symbol(j): Interval(float(low), float(high)) for j, (low, high) in enumerate(ranges)}
    found = formula_range(player.running_cost, {**states, **controls})
    if player.general is None and all(term == 0 for term in player.linear_cost):  # uᵀRu is not negative
        return Interval(max(found.low, formula_range(player.state_cost, states).low), found.high)
    return found


def formula_range(formula: Formula, ranges: Mapping[Formula, Interval]) -> Interval:
    """An interval that holds every value of the formula, where each symbol keeps to its range."""
    if formula.is_number:
        return Interval(formula.number, formula.number)
    if formula.is_condition:
        return Interval(0, 1)
    if formula.kind == "symbol":
        return ranges.get(formula, _REALS)
    parts = [formula_range(operand, ranges) for operand in formula.operands]
    with np.errstate(all="ignore"):
        match formula.kind:
            case "+":
                return _sum(parts)
            case "*":
                return reduce(_product, parts)
            case "^":
                return _power(*parts)
            case "if":
                return _hull([*parts[1], *parts[2]])
            case "table":
                return Interval(*formula.table.pieces.bounds)
            case "abs":
                return _magnitude(parts[0])
            case name if name in _INCREASING:
                function, ends = FUNCTIONS[name].on_arrays, np.clip(parts, *_INCREASING[name])
                return _hull(reduce(function, ends) if FUNCTIONS[name].folds else function(ends[0]))
    return _RANGES.get(formula.kind, _REALS)


def _hull(numbers: Iterable[float]) -> Interval:
    """NaN, as from ∞ - ∞, may be anything."""
    array = np.array(list(numbers))
    return _REALS if np.isnan(array).any() else Interval(float(array.min()), float(array.max()))


def _sum(terms: list[Interval]) -> Interval:
    return _hull(map(sum, zip(*terms, strict=True)))


def _product(first: Interval, second: Interval) -> Interval:
    return _hull(a * b if a and b else 0.0 for a in first for b in second)


def _magnitude(x: Interval) -> Interval:
    return Interval(max(x.low, -x.high, 0.0), max(-x.low, x.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    if base.low < 0:
        if exponent.low != exponent.high or (exponent.low < 0 and exponent.low % 2 == 1):
            return _REALS
        if exponent.low % 2 != 1:  # an even power, or a fractional one that needs a positive base
            base = _magnitude(base)
    return _hull(np.power.outer(np.array(base, float), exponent).ravel())
