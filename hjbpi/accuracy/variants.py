"""The same problem on other grids, to compare a solution with."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hjbpi.errors import InputError
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.grid import Grid
from hjbpi.grid.size import check_grid_fits
from hjbpi.solution.on_grid import GridSolution
from hjbpi.solution.wording import grid_size
from hjbpi.solver import solve_problem
from hjbpi.solver.analysis.box import KnownBoxes
from hjbpi.solver.memory import bytes_needed
from hjbpi.solver.own_axes import check_up_to_poles
from hjbpi.solver.records import GridValues, Progress, SolverOptions

_LOOSEST_TOLERANCE = 1e-4
_MOST_ITERATIONS = 150
_MORE_STEPS = 5  # times the solution's, at which a march is given up
_TINY_NODES = 20_000  # need only a few megabytes, which is not worth asking the system for
_SETTLED_SHARE = 0.98  # of the nodes. What the others lack only adds to the difference from the solution.


class Variants:
    """Solves a solution's problem on other grids, each once, to a tolerance that suits comparisons."""

    def __init__(
        self,
        solution: GridSolution,
        progress: Callable[[Progress], None] | None = None,
        boxes: KnownBoxes | None = None,
        *,
        slack: float = 10,
        loosest: float = _LOOSEST_TOLERANCE,
    ) -> None:
        """`slack` is the factor on the solution's tolerance."""
        self.solution, self.progress, self._boxes = solution, progress, boxes or KnownBoxes()
        settings = solution.config.solver
        self.options = SolverOptions(
            scheme="upwind" if settings.scheme == "upwind" else "high_order",
            tolerance=min(slack * settings.tolerance, loosest),
            max_iterations=max(_MOST_ITERATIONS, solution.iterations),
        )
        self._solved: dict[Grid, GridSolution | None] = {solution.problem.grid: solution}
        self._inherited: dict[Grid, GridSolution] = {}

    def inherit(self, earlier: "Variants") -> None:
        """Take over what was solved for another solution on the same box, if it is accurate enough."""
        box = self.solution.problem.grid.box
        if earlier.solution.problem.grid.box == box and earlier.options.tolerance <= self.options.tolerance:
            self._inherited = {grid: each for grid, each in earlier._solved.items() if each is not None}

    def inherited_between(self, fewest: int, most: int) -> list[GridSolution]:
        """The inherited solutions on the same box whose numbers of nodes lie strictly between these."""
        box = self.solution.problem.grid.box
        return [
            each for grid, each in self._inherited.items() if grid.box == box and fewest < grid.size < most
        ]

    def roughly(self, tolerance: float) -> "Variants":
        """A copy with a looser tolerance, for comparisons that choose a grid and enter no error bar."""
        loosest = max(tolerance, self.options.tolerance)
        rough = Variants(self.solution, self.progress, self._boxes, slack=np.inf, loosest=loosest)
        rough._solved |= self._solved
        return rough

    def on(self, grid: Grid, start: GridSolution | None = None) -> GridSolution | None:
        """The solution there, or None if it needs too much memory or time, or misses an exit."""
        if grid not in self._solved:
            self._solved[grid] = self._inherited.get(grid) or self._solve(grid, start)
        return self._solved[grid]

    def scaled(self, *factors: float) -> GridSolution | None:
        """With so many times the cells on each axis: the first of these grids that can be solved."""
        own = self.solution.problem.grid
        grids = (own.scaled(factor) for factor in factors)
        return next(filter(None, (self.on(grid, self.solution) for grid in grids if grid != own)), None)

    def with_less_effort(self) -> GridSolution | None:
        """On the same grid, with half of what no grid sets: see `SolverOptions.effort`."""
        problem, settings = self.solution.problem, self.solution.config.solver
        options = replace(self.options, tolerance=settings.tolerance, effort=0.5)
        try:
            result = solve_problem(problem, options, progress=self._reporter(problem.grid))
        except (InputError, MemoryError):
            return None
        return GridSolution(self.solution.config, problem, result) if result.converged else None

    def _reporter(self, grid: Grid) -> Callable[[Progress], None]:
        def report(progress: Progress) -> None:
            if progress.share is not None and progress.number > _MORE_STEPS * self.options.max_iterations:
                raise InputError("The march is far stiffer on this grid.")
            if self.progress is not None:
                activity = f"error estimate, {grid_size(grid.shape)}"
                self.progress(replace(progress, activity=activity, value=None))

        return report

    def _solve(self, grid: Grid, start: GridSolution | None) -> GridSolution | None:
        own, problem = self.solution.problem.grid, self.solution.problem.on(grid)
        is_wider = any(new.width > old.width for new, old in zip(grid.axes, own.axes, strict=True))
        options = replace(self.options, narrow_grid=own if is_wider else None)
        report = self._reporter(grid)
        first = None if start is None else as_start(start)
        try:
            if grid.size > _TINY_NODES:
                check_grid_fits(grid, bytes_needed(problem, self.options))
            check_up_to_poles(problem)
            result = solve_problem(problem, options, progress=report, start=first, boxes=self._boxes)
        except (InputError, MemoryError, np.linalg.LinAlgError):
            return None
        is_settled = np.mean(abs(result.residual) <= self.options.tolerance) >= _SETTLED_SHARE
        return GridSolution(self.solution.config, problem, result) if is_settled else None


def as_start(solution: GridSolution) -> GridValues:
    values = solution.result.value
    return GridValues(solution.problem.grid, fill_from_nearest(values, ~np.isfinite(values)))


@lru_cache(maxsize=1)
def on_half_the_cells(solution: GridSolution) -> GridSolution | None:
    if not solution.problem.grid.continuous_axes:
        return Variants(solution).with_less_effort()
    return Variants(solution).scaled(1 / 2, 3 / 4) if solution.is_iterated else None
