"""Users' formulas: one table of functions, and from it the NumPy, bytecode, C and text forms.

Only `interpreter` imports Numba.
"""

from hjbpi.formulas.formula import Formula
from hjbpi.formulas.numeric import evaluate, evaluate_table
from hjbpi.formulas.symbols import control_symbol, controls_in, state_symbol

__all__ = ["Formula", "control_symbol", "controls_in", "evaluate", "evaluate_table", "state_symbol"]
