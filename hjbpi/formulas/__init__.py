"""Users' formulas: one tree, with its derivative and its NumPy, bytecode, C and text forms."""

from hjbpi.formulas.formula import Formula, control_symbol, controls_in, state_symbol
from hjbpi.formulas.numeric import evaluate, evaluate_table

__all__ = ["Formula", "control_symbol", "controls_in", "evaluate", "evaluate_table", "state_symbol"]
