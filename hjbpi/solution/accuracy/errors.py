"""Measures the errors of a solution, at a fraction of the work that it took."""

import math
from dataclasses import dataclass

from hjbpi.arrays import Floats
from hjbpi.solution.accuracy.discretisation import Discretisation, coarser_solutions, discretisation_error
from hjbpi.solution.accuracy.edges import Truncation, truncation_error
from hjbpi.solution.accuracy.features import Feature, find_narrow_feature
from hjbpi.solution.accuracy.focus import Focus
from hjbpi.solution.accuracy.variants import Variants
from hjbpi.solution.solution import Solution

_SMALL_NODES = 2000  # below this, setting up a solve takes as long as iterating
_SAMPLES = 2**15  # of each formula, in the search for a narrow feature


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of a solution, by their source."""

    solution: Solution
    focus: Focus
    discretisation: Discretisation
    truncation: Truncation
    feature: Feature | None

    @property
    def total(self) -> Floats:
        return self.discretisation.errors + self.truncation.errors

    @property
    def of_average(self) -> float:
        """Of a long-run average: its changes with the grid, as if of first order, and with the box."""

        def change(first: Solution, second: Solution) -> float:
            return abs((first.average or 0.0) - (second.average or 0.0))

        solution, others, box = self.solution, self.discretisation.others, self.truncation
        if solution.average is None or not others:
            return math.inf
        error = change(solution, others[0]) + solution.config.solver.tolerance * abs(solution.average)
        if box.narrow is not None and box.wide is not None:
            return math.inf if box.keeps_growing else error + change(box.narrow, box.wide)
        return math.inf if box.errors.any() else error

    def overall(self, errors: Floats) -> float:
        """Relative, at the worst start or the typical state."""
        return self.focus.overall(self.solution.problem.grid, errors)


def measure_errors(variants: Variants, focus: Focus, accuracy: float, target: float | None = None) -> Errors:
    """From coarser grids alone. The edge is looked at closely only if it matters beside this accuracy.

    A search gives its `target`, and is spared the closer looks that could not change its next step.
    """
    solution = variants.solution
    others, nodes = coarser_solutions(variants), solution.problem.grid.size
    found = discretisation_error(solution, others, variants.options.tolerance)
    most = 2 * nodes + 10 * _SMALL_NODES
    truncation = truncation_error(
        variants,
        others,
        found.errors,
        focus,
        negligible=accuracy / 10,
        cheap=_SMALL_NODES // 10,
        most=most,
        target=target,
    )
    return Errors(solution, focus, found, truncation, find_narrow_feature(solution.problem, _SAMPLES))
