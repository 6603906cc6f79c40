"""`solver.accuracy`: solves on ever better grids, until the error estimate is met."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hjbpi.accuracy.discretisation import CHEAP_NODES
from hjbpi.accuracy.errors import Errors, measure_errors
from hjbpi.accuracy.estimate import LARGE_ERROR, no_estimate, summarise
from hjbpi.accuracy.first_grid import default_max_nodes
from hjbpi.accuracy.focus import focus_on
from hjbpi.accuracy.next_grid import next_grid, refined_within
from hjbpi.accuracy.preparing import check_problem
from hjbpi.accuracy.rounds import Round, pack_round, unpack_round
from hjbpi.accuracy.variants import Variants, as_start
from hjbpi.accuracy.zooms import closer_zooms, no_zooms, zoom_settings, zoomed
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.overhead import stopwatch
from hjbpi.solution import GridSolution
from hjbpi.solution.on_grid import Estimate
from hjbpi.solution.wording import grid_size, percent
from hjbpi.solver import solve_problem
from hjbpi.solver.analysis.box import KnownBoxes
from hjbpi.solver.memory import most_nodes
from hjbpi.solver.records import Checkpoint, GridValues, Progress, SolverOptions

_MARGIN = 0.7  # of the accuracy, which the estimate aims for since it is no bound
_TOLERANCE_SHARE = 0.01  # of the grid's error
_LOOSEST_TOLERANCE, _TIGHTEST_TOLERANCE = 1e-4, 1e-11
_FAR_OFF = 4  # times the accuracy, from which refining would cost more than a try at grading
_PATIENCE = 5  # grids, within which the error must halve
# Finer grids for what no estimate shows. The tip of a wedge stays narrow on all, and V may well be infinite.
_FEATURE_RETRIES, _INFINITY_RETRIES = 4, 2


class _Obstacle(NamedTuple):
    reason: str
    remedy: str


_STALLED = _Obstacle("the error has stopped falling", "Ask for less, or follow the warnings.")
_NO_MEMORY = _Obstacle("a better grid does not fit in memory", "Ask for less, or use a larger machine.")


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C during a search. `solution` is the best so far, and is marked as not converged."""

    def __init__(self, solution: GridSolution) -> None:
        super().__init__()
        self.solution = solution


def solve_to_accuracy(
    config: Config,
    problem: GridProblem,
    options: SolverOptions,
    progress: Callable[[Progress], None] | None,
    resume: Checkpoint | None,
) -> GridSolution:
    """The best result. It counts as converged only if it has the accuracy."""
    assert config.accuracy is not None
    search = _Search(config, problem, options, progress, config.accuracy, checked=problem.grid)
    first = Round(problem.grid, search.tolerance_for(1), None, no_zooms(problem.grid))
    with stopwatch() as elapsed:

        def timed(solution: GridSolution) -> GridSolution:
            return solution.changed(result=replace(solution.result, seconds=elapsed()))

        try:
            return timed(search.run(first if resume is None else unpack_round(resume, problem.grid)))
        except KeyboardInterrupt:
            if (best := search.best_so_far()) is None:
                raise
            raise SearchInterrupted(timed(best)) from None


@dataclass
class _Search:
    request: Config
    problem: GridProblem  # on the first grid
    options: SolverOptions
    progress: Callable[[Progress], None] | None
    accuracy: float
    history: list[float] = field(default_factory=list)  # the error on each grid
    retries: int = 0
    may_widen: bool = True
    may_grade: bool = True
    boxes: KnownBoxes = field(default_factory=KnownBoxes)
    variants: Variants | None = None  # of the latest grid
    checked: Grid | None = None  # the latest grid that was found fit
    best: Errors | None = None  # of the last grid that converged and was measured

    def run(self, present: Round) -> GridSolution:
        """Each grid is finer or wider than the one before, so the last that converged is the best."""
        try:
            while True:
                solution = self._converged(present)
                if not solution.converged:
                    if self.best is None:
                        return solution
                    obstacle = _Obstacle("a better grid did not converge", solution.notes[0])
                    return self._finish(self.best, obstacle)
                present = present._replace(grid=solution.problem.grid, start=as_start(solution))
                variants = self._variants_of(solution, present)
                self.best = self._measured(variants)
                while better := self._graded(self.best, present):
                    present, variants, self.best = better
                    self.variants = variants
                following = self._next_round(variants, self.best, present)
                if isinstance(following, _Obstacle) and self.best.truncation.is_deferred:
                    self.best = measure_errors(variants, self.best.focus, self.accuracy)
                    following = self._next_round(variants, self.best, present)
                if not isinstance(following, Round):
                    return self._finish(self.best, following)
                present = following
        except MemoryError:
            if self.best is None:
                raise
            return self._finish(self.best, _NO_MEMORY)
        except InputError as refusal:
            if self.best is None:
                raise
            return self._finish(self.best, _Obstacle("a better grid was refused", str(refusal)))

    def _measured(self, variants: Variants) -> Errors:
        focus = focus_on(variants.solution, variants.solution.starts, self.problem.grid)
        return measure_errors(variants, focus, self.accuracy, _MARGIN * self.accuracy)

    def _graded(self, errors: Errors, present: Round) -> tuple[Round, Variants, Errors] | None:
        """With its nodes drawn to where the error arises, if that halves it. One failure ends the tries."""
        is_due = (
            self.may_grade
            and errors.from_grid > _FAR_OFF * self.accuracy
            and present.grid.size <= CHEAP_NODES
        )
        if not is_due or (zooms := closer_zooms(errors.solution, present.zooms)) is None:
            return None
        trial = Round(zoomed(present.grid, zooms), present.tolerance, None, zooms)
        with suppress(InputError):
            if (solution := self._solve(trial)).converged:
                trial = trial._replace(start=as_start(solution))
                variants = Variants(solution, self._reporter(trial), self.boxes)
                if (graded := self._measured(variants)).from_both < errors.from_both / 2:
                    return trial, variants, graded
        self.may_grade = False
        return None

    def best_so_far(self) -> GridSolution | None:
        """Not converged however small its error, since the search has not made all its checks."""
        note = "The search for the accuracy was interrupted."
        if self.best is not None:
            estimate = summarise(self.best, max(self.accuracy, LARGE_ERROR))
            return _falling_short(self.best.solution, estimate, f"{note} {_describe_best(self.best)}")
        if self.variants is not None:
            solution = self.variants.solution
            return _falling_short(solution, no_estimate(solution, "The error of V is not yet known."), note)
        return None

    def _variants_of(self, solution: GridSolution, present: Round) -> Variants:
        earlier, self.variants = self.variants, Variants(solution, self._reporter(present), self.boxes)
        if earlier is not None:
            self.variants.inherit(earlier)
        return self.variants

    def _next_round(self, variants: Variants, errors: Errors, present: Round) -> Round | _Obstacle | None:
        """Or what stands in its way. None if the search is done."""
        error, target = errors.from_both, _MARGIN * self.accuracy
        blind_axes = self._blind_axes(errors)
        if error <= target and not blind_axes and not errors.truncation.is_deferred:
            return None if self._is_iterated(errors, present) else _tightened(present)
        if present.tolerance > max(error / 10, 10 * _TIGHTEST_TOLERANCE) and not blind_axes:
            return _tightened(present)  # the error is that of the iteration
        if len(self.history) >= _PATIENCE and not error < max(self.history[-_PATIENCE:]) / 2:
            return _STALLED
        limit, obstacle = self._node_limit(present.grid)
        grid = self._with_exits(
            next_grid(variants, errors, target, limit, blind_axes, self.may_widen), present.grid, limit
        )
        if grid == present.grid:
            return obstacle
        self.history.append(error)
        return present._replace(grid=grid, tolerance=min(present.tolerance, self.tolerance_for(error / 10)))

    def _blind_axes(self, errors: Errors) -> tuple[int, ...]:
        """Those to refine whatever the estimate says: for a narrow feature, or a start with infinite V."""
        axes: tuple[int, ...] = ()
        if errors.feature is not None and self.retries < _FEATURE_RETRIES:
            axes = errors.feature.axes
        elif np.isinf(errors.focus.scales).any() and self.retries < _INFINITY_RETRIES:
            axes = tuple(range(self.problem.grid.dimension))
        self.retries += bool(axes)
        return axes

    def _converged(self, present: Round) -> GridSolution:
        """A grid that fails or is refused does not end the search: a finer one often succeeds from no start.

        Where the box has just grown, the last try is on the old one, which it then keeps.
        """
        limit, old = self._node_limit(present.grid)[0], self.best and self.best.solution.problem.grid
        last = old if old and old.box != present.grid.box else present.grid
        for grid, factor in ((present.grid, 1.0), (present.grid, 1.5), (last, 2.25)):
            self.may_widen &= grid is present.grid
            finer = self._with_exits(
                refined_within(grid, np.full(grid.dimension, factor), limit), grid, limit
            )
            try:
                solution = self._solve(present if factor == 1 else present._replace(grid=finer, start=None))
            except InputError:
                if factor > 2:
                    raise
            else:
                if solution.converged:
                    break
        return solution

    def tolerance_for(self, error: float) -> float:
        """For a grid whose error is expected to be about this."""
        wanted = _TOLERANCE_SHARE * max(error, self.accuracy)
        return float(f"{np.clip(wanted, _TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE):.0e}")

    def _solve(self, present: Round) -> GridSolution:
        problem, options = (
            self.problem.on(present.grid),
            replace(self.options, tolerance=present.tolerance),
        )
        self._check(present.grid)
        result = solve_problem(
            problem, options, progress=self._reporter(present), start=present.start, boxes=self.boxes
        )
        return GridSolution(self._config_of(present), problem, result, request=self.request)

    def _check(self, grid: Grid) -> None:
        if grid != self.checked:
            check_problem(self.problem.on(grid), self.options)
            self.checked = grid

    def _is_iterated(self, errors: Errors, present: Round) -> bool:
        """A small residual need not mean a small error, so see what iterating further would change.

        The closed loops show that already, and the short steps of a march are well conditioned.
        """
        is_measured = errors.paths.stay_inside.all() and errors.focus.has_starts
        if is_measured or self.problem.horizon or present.tolerance <= 10 * _TIGHTEST_TOLERANCE:
            return True
        further, focus = self._solve(present._replace(tolerance=present.tolerance / 10)), errors.focus
        change = focus.change(errors.solution.cost_to_go(focus.points), further.cost_to_go(focus.points))
        return not further.converged or change <= self.accuracy / 10

    def _config_of(self, present: Round) -> Config:
        """One that repeats the solve without a search."""
        changes: dict[str, object] = {
            "solver.accuracy": None,
            "solver.max_nodes": None,
            "solver.absolute_accuracy": None,
            "solver.tolerance": present.tolerance,
        }
        for axis in present.grid.continuous_axes:
            changes[f"grid.{axis.name}.points"] = axis.points
            if (axis.lower, axis.upper) != self.request.grid[axis.name].range:
                changes[f"grid.{axis.name}.range"] = [axis.lower, axis.upper]
        return self.request.updated(changes | zoom_settings(present.grid, present.zooms))

    def _reporter(self, present: Round) -> Callable[[Progress], None] | None:
        def report(progress: Progress) -> None:
            assert self.progress is not None
            latest = (
                present
                if progress.value is None
                else present._replace(start=GridValues(present.grid, progress.value))
            )
            activity = f"{grid_size(present.grid.shape)} points, {progress.activity}"
            self.progress(replace(progress, activity=activity, checkpoint=lambda: pack_round(latest)))

        return self.progress and report

    def _node_limit(self, grid: Grid) -> tuple[int, _Obstacle]:
        stated = self.request.solver.max_nodes or max(default_max_nodes(self.problem), self.problem.grid.size)
        if (fitting := most_nodes(self.problem.on(grid))) < stated:
            return fitting, _NO_MEMORY
        return stated, _Obstacle(
            f"a better grid has over {stated:,} nodes", "Ask for less, or raise solver.max_nodes."
        )

    def _with_exits(self, grid: Grid, present: Grid, limit: int) -> Grid:
        """An exit as small as a point keeps its node only if the cells are halved."""
        try:
            self._check(grid)
        except InputError:
            factors = [
                2.0 if new.spacing < 0.99 * old.spacing else 1.0
                for new, old in zip(grid.axes, present.axes, strict=True)
            ]
            return refined_within(present, np.array(factors), limit)
        return grid

    def _finish(self, errors: Errors, obstacle: _Obstacle | None) -> GridSolution:
        solution, error = errors.solution, errors.from_both
        estimate = summarise(errors, max(self.accuracy, LARGE_ERROR))
        if obstacle is None or error <= self.accuracy:
            return solution.changed(estimate=estimate)
        shortfall = (
            f"The accuracy of {percent(self.accuracy)} was not reached, because {obstacle.reason}. "
            f"{_describe_best(errors)} {obstacle.remedy}"
        )
        return _falling_short(solution, estimate, shortfall)


def _describe_best(errors: Errors) -> str:
    size = grid_size(errors.solution.problem.grid.shape)
    return f"The best grid, of {size} points, has an error of about {percent(errors.from_both)}."


def _falling_short(solution: GridSolution, estimate: Estimate, reason: str) -> GridSolution:
    result = replace(solution.result, converged=False, notes=(reason, *solution.notes))
    return solution.changed(result=result, estimate=estimate._replace(warnings=(reason, *estimate.warnings)))


def _tightened(present: Round) -> Round:
    return present._replace(tolerance=max(present.tolerance / 100, _TIGHTEST_TOLERANCE))
