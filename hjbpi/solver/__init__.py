"""Policy iteration on a grid. It prints nothing, opens no file, and reports through a callback."""

from hjbpi.solver.analysis.solvability import check_solvable
from hjbpi.solver.results.edge_share import edge_dependence
from hjbpi.solver.schedule import solve_problem

__all__ = ["check_solvable", "edge_dependence", "solve_problem"]
