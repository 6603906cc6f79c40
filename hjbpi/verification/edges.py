"""Which states depend on the edge of the box?"""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.problem.grid import Grid
from hjbpi.solution import Solution
from hjbpi.solver import edge_dependence
from hjbpi.verification.fields import interpolate
from hjbpi.verification.wording import percent, point

MATERIAL_SHARE = 0.01


def has_artificial_edge(grid: Grid) -> bool:
    return any(axis.edge in ("open", "reflect") for axis in grid.axes)


def node_edge_shares(solution: Solution) -> Floats:
    if not has_artificial_edge(solution.problem.grid):
        return np.zeros(solution.problem.grid.shape)
    return edge_dependence(solution.problem, solution.node_values)


def edge_shares_at(grid: Grid, node_shares: Floats, states: Floats) -> Floats:
    """All of the value of a state off the grid comes from the edge."""
    lower, upper = np.array([(-np.inf, np.inf) if a.periodic else (a.lower, a.upper) for a in grid.axes]).T
    is_outside = ((states < lower) | (states > upper)).any(axis=1)
    return np.where(is_outside, 1.0, interpolate(grid, node_shares, states))


def edge_warning(solution: Solution) -> str | None:
    """One line, if the value of a configured start depends materially on an `open` or `reflect` edge."""
    starts = np.array(solution.config.simulation.initial_states, dtype=float)
    if len(starts) == 0:
        return None
    shares = edge_shares_at(solution.problem.grid, node_edge_shares(solution), starts)
    worst, count = int(shares.argmax()), np.count_nonzero(shares > MATERIAL_SHARE)
    if count == 0:
        return None
    others = f" (and over {percent(MATERIAL_SHARE)} at {count - 1} more)" if count > 1 else ""
    return (
        f"{percent(shares[worst])} of V at the start {point(starts[worst])} comes from the edge of the box"
        f"{others}. Widen the ranges in `grid`, or use more points if the grid is coarse."
    )
