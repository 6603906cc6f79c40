"""The value function and the feedback law at any point."""

from hjbpi.solution.solution import Solution

__all__ = ["Solution"]
