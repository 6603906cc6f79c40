"""Measures the errors of a solution, at a fraction of the work that it took."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hjbpi.accuracy.closed_loop import Paths, follow, has_certain_paths
from hjbpi.accuracy.discretisation import (
    CHEAP_NODES,
    Discretisation,
    coarser_solutions,
    discretisation_error,
    from_finer_grid,
    richardson_gain,
)
from hjbpi.accuracy.edges import Truncation, truncation_error
from hjbpi.accuracy.features import Feature, find_narrow_feature
from hjbpi.accuracy.fields import difference, relative
from hjbpi.accuracy.focus import Focus, focus_on
from hjbpi.accuracy.variants import Variants
from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate
from hjbpi.grid.multilinear import interpolate
from hjbpi.solution.on_grid import GridSolution
from hjbpi.solver.analysis.scales import typical

_SMALL_NODES = 2000  # below this, setting up a solve takes as long as iterating
_CRUDE, _VERY_CRUDE = 0.03, 0.2  # relative errors. At the second, a finer grid is crude too.
_SAMPLES = 2**15  # of each formula, in the search for a narrow feature


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of a solution, by their source."""

    solution: GridSolution
    focus: Focus
    discretisation: Discretisation
    truncation: Truncation
    feature: Feature | None
    paths: Paths  # from the focus, with the discretisation error there
    excess: Floats | float = 0.0  # of V over a finer grid's, which its own closed loop cannot show

    @property
    def total(self) -> Floats:
        return self.discretisation.errors + self.truncation.errors

    @property
    def by_grid(self) -> Floats:
        """Relative, at each point of the focus."""
        return relative(self.paths.errors, self.focus.scales)

    @cached_property
    def by_edge(self) -> Floats:
        parts = self.truncation.for_inner_paths, self.truncation.errors
        return np.where(
            self.paths.stay_inside, *(self.focus.relative(self.solution.problem.grid, each) for each in parts)
        )

    @property
    def of_average(self) -> float:
        return math.inf if self.solution.average is None else self._average_by_grid + self._average_by_edge

    @cached_property
    def from_grid(self) -> float:
        """The relative discretisation error of V as at the focus, or of a long-run average if larger."""
        return self._worst(self.by_grid, lambda: self._average_by_grid)

    @cached_property
    def from_edge(self) -> float:
        return self._worst(self.by_edge, lambda: self._average_by_edge)

    @cached_property
    def from_both(self) -> float:
        return self._worst(self.by_grid + self.by_edge, lambda: self.of_average)

    @cached_property
    def size_of_average(self) -> float:
        """What the average's error is relative to: itself, but at least 1 % of a typical running cost."""
        solution, problem = self.solution, self.solution.problem
        controls = list(np.moveaxis(solution.node_controls, -1, 0))
        cost = typical(evaluate(problem.running_cost, problem.grid.mesh(), controls))
        return max(abs(solution.average or 0.0), 0.01 * cost)

    def _worst(self, of_value: Floats, of_average: Callable[[], float]) -> float:
        if self.solution.average is None or self.size_of_average == 0:
            return self.focus.summary(of_value)
        return max(self.focus.summary(of_value), of_average() / self.size_of_average)

    @property
    def _average_by_grid(self) -> float:
        """Richardson's estimate of the average's error, as if it were of first order."""
        solution, others = self.solution, self.discretisation.others
        if not others:
            return math.inf
        gain = float(richardson_gain(solution, others[0], order=1))
        iteration = solution.config.solver.tolerance * abs(solution.average or 0.0)
        return gain * _change_of_average(solution, others[0]) + iteration

    @property
    def _average_by_edge(self) -> float:
        box = self.truncation
        if box.narrow is None or box.wide is None:
            return math.inf if box.errors.any() else 0.0
        return math.inf if box.keeps_growing else _change_of_average(box.narrow, box.wide)


def _change_of_average(first: GridSolution, second: GridSolution) -> float:
    return abs((first.average or 0.0) - (second.average or 0.0))


def _rests_on_crude_grids(solution: GridSolution, found: Discretisation, focus: Focus) -> bool:
    """Whether a grid of the estimate is too coarse for its error to fall regularly, and so may mislead.

    It is judged all over the box too, since at the starts all grids may be wrong alike.
    """
    if focus.overall(solution.problem.grid, found.errors) > _VERY_CRUDE:
        return False
    return any(
        each.change(solution.cost_to_go(each.points), other.cost_to_go(each.points)) > _CRUDE
        for each in (focus, focus_on(solution, solution.starts[:0]))
        for other in found.others
    )


def with_finer_grid(
    variants: Variants, coarse: Discretisation, focus: Focus, most_nodes: int
) -> tuple[Discretisation, Paths, Floats]:
    """Also V's excess over that grid's: V and its controller may be wrong together, as in the wrong basin."""
    solution, found = variants.solution, from_finer_grid(variants, coarse, most_nodes)
    grid, paths = solution.problem.grid, follow(solution, focus.points, found.errors)
    if found is coarse:
        return found, paths, np.zeros(())
    excess = np.nan_to_num(
        difference(solution.result.value, found.others[0].evaluator.values_on(grid)), posinf=0
    )
    above = interpolate(grid, excess.clip(0), focus.points)
    return found, paths._replace(errors=paths.errors + paths.stay_inside * above), excess.clip(0)


def measure_errors(variants: Variants, focus: Focus, accuracy: float, target: float | None = None) -> Errors:
    """The errors from the grid and from the edge. The latter is refined only if it matters to `accuracy`.

    A search gives its `target`, and is spared the closer looks that could not change its next step.
    """
    solution = variants.solution
    others, nodes = coarser_solutions(variants), solution.problem.grid.size
    found = discretisation_error(solution, others, variants.options.tolerance)
    paths = follow(solution, focus.points, found.errors)
    excess: Floats = np.zeros(())
    # A search stops at the first small estimate, so it would pick out grids that agree by chance.
    may_stop = solution.request is None or focus.summary(relative(paths.errors, focus.scales)) <= accuracy
    is_doubted = solution.request is not None and not has_certain_paths(solution.problem)
    if may_stop and nodes < CHEAP_NODES and (is_doubted or _rests_on_crude_grids(solution, found, focus)):
        found, paths, excess = with_finer_grid(variants, found, focus, CHEAP_NODES)
    most = 2 * nodes + 10 * _SMALL_NODES
    # The edge may have been measured on an earlier grid of a search, which serves unless it is the crudest.
    fewest = min((each.problem.grid.size for each in others), default=nodes)
    narrow = list(dict.fromkeys([*others, *variants.inherited_between(fewest, nodes)]))
    truncation = truncation_error(
        variants,
        narrow,
        focus.summary(relative(paths.errors, focus.scales)),
        focus,
        negligible=accuracy / 10,
        cheap=_SMALL_NODES // 10,
        most=most,
        stays_inside=focus.has_starts and bool(paths.stay_inside.all()),
        target=target,
    )
    return Errors(
        solution, focus, found, truncation, find_narrow_feature(solution.problem, _SAMPLES), paths, excess
    )
