"""Measures the errors of a solution with more care than a solve can afford."""

import numpy as np

from hjbpi.accuracy.closed_loop import follow
from hjbpi.accuracy.discretisation import (
    CHEAP_NODES,
    coarser_solutions,
    discretisation_error,
)
from hjbpi.accuracy.edges import Truncation, truncation_error
from hjbpi.accuracy.errors import Errors, with_finer_grid
from hjbpi.accuracy.features import find_narrow_feature
from hjbpi.accuracy.fields import relative
from hjbpi.accuracy.focus import Focus
from hjbpi.accuracy.variants import Variants
from hjbpi.solution import GridSolution

_AFFORDABLE_NODES = 2_000_000
_AFFORDABLE_TO_MARCH = 250_000  # a march takes hundreds of passes, and more on a finer grid
_SAMPLES = 2**20


def measure_closely(solution: GridSolution, focus: Focus, accuracy: float) -> Errors:
    """A finer grid gives the safer estimate. It is used if it is small, or if coarser ones leave a doubt."""
    grid, variants = solution.problem.grid, Variants(solution, slack=1)
    tolerance, feature = variants.options.tolerance, find_narrow_feature(solution.problem, _SAMPLES)
    if not solution.is_iterated:
        unknown = discretisation_error(solution, [], tolerance)
        return Errors(
            solution,
            focus,
            unknown,
            Truncation(np.zeros(grid.shape)),
            feature,
            follow(solution, focus.points, unknown.errors),
        )
    coarser = coarser_solutions(variants)
    found = discretisation_error(solution, coarser, tolerance)
    affordable = _AFFORDABLE_NODES if solution.problem.horizon is None else _AFFORDABLE_TO_MARCH
    most = affordable if focus.overall(grid, found.errors) > accuracy / 10 else CHEAP_NODES
    found, paths, excess = with_finer_grid(variants, found, focus, most)
    truncation = truncation_error(
        variants,
        coarser,
        focus.summary(relative(paths.errors, focus.scales)),
        focus,
        negligible=accuracy / 20,
        cheap=CHEAP_NODES,
        most=affordable,
        stays_inside=False,  # its random starts need the edge's effect all over the box
    )
    return Errors(solution, focus, found, truncation, feature, paths, excess)
