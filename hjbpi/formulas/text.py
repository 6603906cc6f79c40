"""Writes formulas with the user's names. SymPy's substitution would evaluate them anew."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from hjbpi.formulas.functions import NAMES
from hjbpi.formulas.symbols import control_symbol, state_symbol


class _Printer(StrPrinter):
    def __init__(self, states: Sequence[str], controls: Sequence[str]) -> None:
        super().__init__()
        self.names = {state_symbol(axis): name for axis, name in enumerate(states)}
        self.names |= {control_symbol(number): name for number, name in enumerate(controls)}

    def _print(self, node: Any, **settings: Any) -> str:
        if type(node) in NAMES:
            return f"{NAMES[type(node)]}({self.stringify(node.args, ', ')})"
        return str(super()._print(node, **settings))

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Infinity(self, _: sympy.Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: sympy.Expr) -> str:
        return "-inf"


def format_formula(formula: object, states: Sequence[str], controls: Sequence[str] = ()) -> str:
    return str(_Printer(states, controls).doprint(formula)).replace("**", "^")
