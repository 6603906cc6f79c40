"""Finds the points, other than the declared equilibrium, where the state can rest free of cost.

Without a discount V vanishes at each of them, as in the second well of (x² - 1)². A node beside one would pay
a small cost for ever, so they need anchors of their own.
"""

import numpy as np
import scipy.ndimage

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.problem.model import Problem
from hjbpi.solver.analysis.scales import Scales

SEARCH_NODES, MOST_POINTS = 50_000, 16


def other_rest_points(problem: Problem, at_rest: list, scales: Scales) -> list[Floats]:
    """Isolated zeros of both ℓ and f, refined from the local minima of their size on a grid."""
    per_axis = round(SEARCH_NODES ** (1 / problem.grid.dimension))
    grid = problem.grid.with_shape(tuple(min(points, per_axis) for points in problem.grid.shape))

    def rest_defect(coordinates: list) -> Floats:
        drifts = (
            evaluate(drift, coordinates) / speed
            for drift, speed in zip(at_rest[1:], scales.speeds, strict=True)
        )
        return abs(evaluate(at_rest[0], coordinates)) / scales.cost + sum(drift**2 for drift in drifts)

    table = np.broadcast_to(rest_defect(list(grid.mesh())), grid.shape)
    lowest, highest = (
        scan(table, 3, mode=grid.filter_modes)
        for scan in (scipy.ndimage.minimum_filter, scipy.ndimage.maximum_filter)
    )
    nodes = np.flatnonzero((table == lowest) & (table < highest / 4))
    points = [problem.equilibrium]

    def is_new(point: Floats) -> bool:
        return all(np.any(abs(point - known) > grid.spacing) for known in points)

    for start in np.transpose(grid.coordinates(nodes[np.argsort(table.ravel()[nodes])][:MOST_POINTS])):
        if is_new(start):
            from scipy.optimize import minimize

            simplex = np.vstack([start, start + np.diag(grid.spacing) / 2])
            options = {"initial_simplex": simplex, "xatol": 1e-7 * grid.spacing.min(), "fatol": 1e-14}
            found = minimize(
                lambda x: float(rest_defect(list(x))), start, method="Nelder-Mead", options=options
            )
            if found.fun < 1e-12 and is_new(found.x):
                points.append(found.x)
    return points[1:]
