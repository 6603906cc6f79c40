"""The variables of formulas. They are named by position, so that no text of the user's travels inside."""

from functools import lru_cache

import sympy


def state_symbol(axis: int) -> sympy.Symbol:
    return sympy.Symbol(f"x{axis}", real=True)


def control_symbol(number: int) -> sympy.Symbol:
    return sympy.Symbol(f"u{number}", real=True)


@lru_cache(maxsize=4096)
def controls_in(formula: sympy.Basic) -> frozenset[int]:
    return frozenset(int(symbol.name[1:]) for symbol in formula.free_symbols if symbol.name[0] == "u")
