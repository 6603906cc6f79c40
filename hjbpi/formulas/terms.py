"""Builds SymPy formulas as they were written.

SymPy's automatic rewriting is switched off throughout. It can take exponential time, compute huge integers,
and bring in complex-valued functions. Only constants and like terms are merged, so that a coefficient that
vanishes is exactly `sympy.S.Zero`.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.operations import LatticeOp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanFunction

from hjbpi.errors import InputError
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.numeric import can_evaluate
from hjbpi.formulas.symbols import controls_in

ZERO, ONE = sympy.S.Zero, sympy.S.One
_LARGEST_EXACT_INTEGER = 1000
_CONNECTIVES = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}


def constant(value: float) -> sympy.Expr:
    if math.isnan(value):
        raise InputError("The expression is not a number (NaN). Check its infinite or very large constants.")
    if abs(value) <= _LARGEST_EXACT_INTEGER and value == int(value):
        return sympy.Integer(int(value))
    return sympy.Float(value)


def add(terms: Iterable[sympy.Expr]) -> sympy.Expr:
    return _sum(tuple(terms))


@lru_cache(maxsize=4096)  # a solve builds the same formulas on each of its grids
def _sum(terms: tuple[sympy.Expr, ...]) -> sympy.Expr:
    coefficients: dict[tuple[sympy.Expr, ...], float] = {}
    for term in terms:
        for part in sympy.Add.make_args(term):
            coefficient, factors = _split_product([part])
            coefficients[factors] = coefficients.get(factors, 0.0) + coefficient
    kept = [_product(coefficient, factors) for factors, coefficient in coefficients.items() if coefficient]
    return sympy.Add(*kept, evaluate=False)


def multiply(factors: Iterable[sympy.Expr]) -> sympy.Expr:
    return _product(*_split_product(factors))


def subtract(left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    return add([left, multiply([-ONE, right])])


def summands(formula: sympy.Expr) -> list[sympy.Expr]:
    """The terms of a sum. A product is multiplied out where that parts one control from another."""
    if formula.is_Add:
        return [part for argument in formula.args for part in summands(argument)]
    controlled = [factor for factor in formula.args if controls_in(factor)] if formula.is_Mul else []
    if len(controlled) != 1:
        return [formula]
    others = [factor for factor in formula.args if factor is not controlled[0]]
    return [multiply([*others, part]) for part in summands(controlled[0])]


def magnitude(formula: sympy.Expr) -> sympy.Expr:
    """The size of its terms, to which its rounding error is proportional."""
    return add(call("abs", [part]) for part in summands(formula))


def _split_product(factors: Iterable[sympy.Expr]) -> tuple[float, tuple[sympy.Expr, ...]]:
    parts = [part for factor in factors for part in sympy.Mul.make_args(factor)]
    coefficient = math.prod((float(part) for part in parts if part.is_Number), start=1.0)
    return coefficient, tuple(part for part in parts if not part.is_Number)


@lru_cache(maxsize=4096)
def _product(coefficient: float, factors: tuple[sympy.Expr, ...]) -> sympy.Expr:
    if coefficient == 0:
        return ZERO
    return sympy.Mul(*([] if coefficient == 1 else [constant(coefficient)]), *factors, evaluate=False)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent is ZERO or exponent is ONE:
        return ONE if exponent is ZERO else base
    return sympy.Pow(base, exponent, evaluate=False)


def call(function: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    return FUNCTIONS[function].node(*arguments, evaluate=False)


def compare(sign: str, left: sympy.Expr, right: sympy.Expr) -> Any:
    return sympy.Rel(left, right, sign, evaluate=False)


def is_finite(formula: sympy.Expr) -> Any:
    return compare("<", call("abs", [formula]), sympy.oo)


def connect(word: str, conditions: list[Any]) -> Any:
    return _verbatim(_CONNECTIVES[word], *conditions)


def choose(condition: Any, if_true: sympy.Expr, if_false: sympy.Expr) -> sympy.Expr:
    if if_true == if_false:
        return if_true
    branches = _verbatim(ExprCondPair, if_true, condition), _verbatim(ExprCondPair, if_false, sympy.true)
    return _verbatim(sympy.Piecewise, *branches)


def substitute(formula: Any, replacements: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
    if formula.is_Atom:
        return replacements.get(formula, formula)
    arguments = [substitute(argument, replacements) for argument in formula.args]
    if isinstance(formula, sympy.Piecewise | ExprCondPair | BooleanFunction):
        return _verbatim(type(formula), *arguments)
    return type(formula)(*arguments, evaluate=False)


def control_free_parts(formulas: Iterable[Any]) -> list[sympy.Basic]:
    """The largest parts that depend on the states alone, each once. They need computing only once."""
    parts: dict[sympy.Basic, None] = {}
    for formula in formulas:
        kinds = _kinds_of_symbols(formula)
        if kinds == {"x"} and not isinstance(formula, ExprCondPair):
            parts[formula] = None
        elif "x" in kinds:
            parts |= dict.fromkeys(control_free_parts(formula.args))
    return list(parts)


@lru_cache(maxsize=4096)
def _kinds_of_symbols(formula: sympy.Basic) -> frozenset[str]:
    if formula.is_Symbol:
        return frozenset(formula.name[0])
    return frozenset().union(*map(_kinds_of_symbols, formula.args))


def derivative(formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr | None:
    """None if the formula may have a corner or a jump."""
    if formula.has(sympy.Piecewise, sympy.Abs):
        return None
    slope = formula.diff(variable)
    return slope if can_evaluate(slope) else None


def _verbatim(kind: type, *arguments: sympy.Basic) -> Any:
    """For the classes whose constructors rewrite their arguments whatever `evaluate` says."""
    node = sympy.Basic.__new__(kind, *arguments)
    if issubclass(kind, LatticeOp):
        node._argset = frozenset(arguments)
    return node
