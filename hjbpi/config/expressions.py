"""Resolves the names in an expression, and computes in float64 whatever is constant."""

import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

from hjbpi.config import limits
from hjbpi.config.names import CONSTANTS, declared_spelling, plain_spelling, quoted, suggestion
from hjbpi.config.parser import parse
from hjbpi.errors import InputError
from hjbpi.formulas.formula import COMPARISONS, ONE, Formula, constant, symbol
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.table import Table

_OTHER_SPELLINGS = {"ln": "log", "pow": "a^b", "power": "a^b", "sgn": "sign", "rem": "mod", "norm": "hypot"}
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: function.on_numbers for name, function in FUNCTIONS.items()},
    **COMPARISONS,
    "+": lambda *terms: math.fsum(terms),
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": operator.not_,
}


class Definition(NamedTuple):
    tree: Formula  # resolved
    is_condition: bool  # as it was written: one that is always true has become a number


class Constants(NamedTuple):
    """What any expression may use, even one that stands for a number."""

    parameters: dict[str, float]
    tables: dict[str, Table]


def resolve(
    text: str,
    constants: Constants,
    variables: Collection[str] = (),
    definitions: Mapping[str, Definition] = MappingProxyType({}),
) -> Formula:
    """The tree of the expression, in which only variables are still names."""
    tree, named = _with_tables(text, parse(text), constants.tables), [*variables, *definitions]
    meanings = {name: _meaning(name, constants, named) for name in dict.fromkeys(tree.names())}
    meanings |= {
        name: definitions[each.name].tree for name, each in meanings.items() if each.name in definitions
    }
    _check_conditions(text, tree, definitions)
    try:
        folded = _fold(tree, meanings)
    except OverflowError:
        raise InputError(f"{quoted(text)} overflows: numbers end near 1e308. Use smaller ones.") from None
    except ZeroDivisionError:
        raise InputError(f"{quoted(text)} divides by zero. Change the divisor or its parameters.") from None
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not a real number (NaN). Check the arguments of its roots, powers, "
            "logarithms and inverse functions."
        ) from None
    return _within_limits(text, folded) if definitions else folded


def _with_tables(text: str, tree: Formula, tables: Mapping[str, Table]) -> Formula:
    operands = tuple(_with_tables(text, each, tables) for each in tree.operands)
    if tree.kind != "table":
        return tree if operands == tree.operands else tree.with_operands(operands)
    if (name := declared_spelling(tree.name, tables)) is None:
        other = _OTHER_SPELLINGS.get(plain_spelling(tree.name))
        remedy = f"Write {other}." if other else suggestion(plain_spelling(tree.name), [*tables, *FUNCTIONS])
        raise InputError(
            f"Cannot read {quoted(text)}: {quoted(tree.name)} is not a function. {remedy} For a product, put "
            "* before '('."
        )
    if len(operands) != (count := len(tables[name].data.inputs)):
        raise InputError(
            f"Cannot read {quoted(text)}: the table {name} takes one argument for each input, which makes "
            f"{count}, and has {len(operands)}."
        )
    return Formula("table", operands, name=name, function=tables[name])


def is_condition(tree: Formula, definitions: Mapping[str, Definition]) -> bool:
    name = declared_spelling(tree.name, definitions)
    return tree.is_condition or (name is not None and definitions[name].is_condition)


def _check_conditions(text: str, tree: Formula, definitions: Mapping[str, Definition]) -> None:
    for operand in tree.operands[: {"if": 1, "and": None, "or": None, "not": None}.get(tree.kind, 0)]:
        if not is_condition(operand, definitions):
            raise InputError(
                f"Cannot read {quoted(text)}: 'if', 'and', 'or' and 'not' need conditions. Write a "
                "comparison, such as x > 0."
            )
    for operand in tree.operands:
        _check_conditions(text, operand, definitions)


def _within_limits(text: str, tree: Formula) -> Formula:
    """Definitions that use each other twice double in size at each step."""
    if tree.size > 2 * limits.EXPRESSION_CHARACTERS or tree.depth > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"With its definitions written out, {quoted(text)} passes the limit of "
            f"{2 * limits.EXPRESSION_CHARACTERS:,} parts or {limits.EXPRESSION_DEPTH} levels. Simplify it."
        )
    return tree


def parameters_in(text: str, parameters: Collection[str]) -> set[str]:
    """Those of the given names that it uses, which may also be those of definitions or tables."""
    by_plain_spelling = {plain_spelling(name): name for name in parameters}
    found = (
        name if name in parameters else by_plain_spelling.get(plain_spelling(name))
        for name in (part.name for part in parse(text).parts() if part.name)
    )
    return set(filter(None, found))


def _meaning(name: str, constants: Constants, variables: Collection[str]) -> Formula:
    """The user's own names come first, so that a state may be called pi."""
    parameters = constants.parameters
    declared = name if name in parameters else declared_spelling(name, [*variables, *parameters])
    if declared is not None:
        return constant(parameters[declared]) if declared in parameters else symbol(declared)
    if plain_spelling(name) in CONSTANTS:
        return constant(CONSTANTS[plain_spelling(name)])
    if name in constants.tables:
        raise InputError(f"'{name}' is a table. Give it its arguments, as in {name}(t).")
    raise InputError(f"The name {quoted(name)} is not defined. {_remedy(name, parameters, variables)}")


def _remedy(name: str, parameters: Collection[str], variables: Collection[str]) -> str:
    known = [*variables, *parameters, "pi"]
    if name in FUNCTIONS:
        return f"For the function, write {name}(...)."
    if name == "t" and variables:
        return "For the time, give the problem a horizon, as in final: {time: 2}."
    if name == "e":
        return "For the exponential, write exp(...). Otherwise add it to 'parameters'."
    for first in known:
        if name.startswith(first) and name[len(first) :] in known:
            return f"Did you mean '{first}*{name[len(first) :]}'?"
    scope = "" if variables else "Only numbers and parameters can stand here. "
    return f"{scope}{suggestion(name, known)} For a new constant, add it to 'parameters'."


def _fold(tree: Formula, meanings: Mapping[str, Formula]) -> Formula:
    if not tree.operands:
        return tree if tree.is_number else meanings[tree.name]
    if tree.kind == "*":
        return _fold_product(tree.operands, meanings)
    if tree.kind == "if":
        condition = _fold(tree.operands[0], meanings)
        if condition.is_number:  # the other branch may be undefined
            return _fold(tree.operands[1 if condition.number else 2], meanings)
        return Formula("if", (condition, *(_fold(branch, meanings) for branch in tree.operands[1:])))
    operands = []
    for operand in tree.operands:
        operands.append(_fold(operand, meanings))
        if tree.kind in ("and", "or") and operands[-1] == float(tree.kind == "or"):
            return operands[-1]
    if all(operand.is_number for operand in operands):
        numbers = [operand.number for operand in operands]
        return constant(float(tree.function(*numbers)) if tree.function else _compute(tree.kind, *numbers))
    return tree.with_operands(operands)


def _fold_product(factors: Sequence[Formula], meanings: Mapping[str, Formula]) -> Formula:
    """Gathers the constants in one coefficient. If that is zero, the whole term is switched off."""
    coefficient, others = 1.0, []
    for factor in factors:
        divides = factor.is_divisor
        folded = _fold(factor.divisor if divides else factor, meanings)
        if folded.is_number:
            coefficient = _compute("/" if divides else "*", coefficient, folded.number)
        else:
            others.append(Formula("^", (folded, -ONE)) if divides else folded)
    if coefficient == 0 or not others:
        return constant(coefficient)
    return Formula("*", (constant(coefficient), *others))


def _compute(kind: str, *arguments: float) -> float:
    """Infinity may be passed on, but not produced."""
    folds = kind in FUNCTIONS and FUNCTIONS[kind].folds
    result = float(reduce(_OPERATIONS[kind], arguments) if folds else _OPERATIONS[kind](*arguments))
    if math.isnan(result):
        raise ValueError
    if math.isinf(result) and all(map(math.isfinite, arguments)):
        raise OverflowError
    return result
