"""The variables of formulas."""

import sympy


def state_symbol(axis: int) -> sympy.Symbol:
    """Formulas name states by position, so that no text of the user's travels inside them."""
    return sympy.Symbol(f"x{axis}", real=True)
