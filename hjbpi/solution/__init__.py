"""The value function and the feedback law at any point."""

from hjbpi.solution.on_grid import GridSolution
from hjbpi.solution.solution import Solution

__all__ = ["GridSolution", "Solution"]
