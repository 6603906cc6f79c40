"""The warnings of a solve, for a sweep's summary."""

from hjbpi.solution import Solution


def edge_warning(solution: Solution) -> str | None:
    return " ".join(solution.warnings) or None
