"""Users' formulas, and their values."""

from hjbpi.formulas.numeric import evaluate, evaluate_table
from hjbpi.formulas.symbols import state_symbol

__all__ = ["evaluate", "evaluate_table", "state_symbol"]
