"""The variables of formulas. They are named by position, so that no text of the user's travels inside."""

from functools import cache, lru_cache

from hjbpi.formulas.formula import Formula, symbol


@cache
def state_symbol(axis: int) -> Formula:
    return symbol(f"x{axis}")


@cache
def control_symbol(number: int) -> Formula:
    return symbol(f"u{number}")


@lru_cache(maxsize=4096)
def controls_in(formula: Formula) -> frozenset[int]:
    return frozenset(int(each.name[1:]) for each in formula.symbols if each.name[0] == "u")
