"""Writes formulas with the user's names. SymPy's substitution would evaluate them anew."""

from collections.abc import Sequence

import sympy
from sympy.printing.str import StrPrinter

from hjbpi.formulas import state_symbol


class _Printer(StrPrinter):
    def __init__(self, states: Sequence[str]) -> None:
        super().__init__()
        self.names = {state_symbol(axis): name for axis, name in enumerate(states)}

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Infinity(self, _: sympy.Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: sympy.Expr) -> str:
        return "-inf"


def format_formula(formula: object, states: Sequence[str]) -> str:
    return str(_Printer(states).doprint(formula)).replace("**", "^")
