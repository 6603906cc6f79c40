"""Finds each sensitivity by the cheapest way that can be shown to hold.

The linear solve has one more column, whose source is the running cost and whose solution must be V. Where it
is not, as when paths leave the box or the grid does not resolve them, differences of solves take over.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hjbpi.accuracy.preparing import solver_options
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.sensitivity.differences import Differences
from hjbpi.sensitivity.fields import at_points, chain_grid, on_nodes
from hjbpi.sensitivity.paths import along_paths
from hjbpi.sensitivity.variations import Variation, small_step
from hjbpi.solution import GridSolution
from hjbpi.solution.jets import jets
from hjbpi.solver import solve_problem
from hjbpi.solver.own_axes import ending_at, own_ends
from hjbpi.stationary.balance import UnsettledError

_AGREEMENT = 1e-3  # of V, or of its range if that is less
_SMALL_VALUE = 0.02  # of the median, below which the agreement is absolute
_MOST_PATHS = 32  # at once


class _Linearised:
    """The equation round one solution, at one time."""

    def __init__(self, solution: GridSolution, variations: list[Variation], time: float) -> None:
        self.solution, self.variations, self.time = solution, variations, time

    @cached_property
    def fields(self) -> tuple[Floats, Floats]:
        try:
            return on_nodes(self.solution, self.variations, self.time)
        except (UnsettledError, RuntimeError):  # the second is SuperLU's, of a singular matrix
            return np.full((chain_grid(self.solution).size, 1 + len(self.variations)), np.nan), np.zeros(0)

    def at(self, points: Floats) -> Floats:
        """[point, column]"""
        problem = self.solution.problem
        if problem.has_noise:
            return at_points(chain_grid(self.solution), self.fields[0], points)
        if self.time or problem.is_average:
            return np.full((len(points), 1 + len(self.variations)), np.nan)
        parts = np.array_split(points, -(-len(points) // _MOST_PATHS))
        return np.concatenate([along_paths(self.solution, self.variations, part) for part in parts])


class Sensitivities:
    """Of V as a cost, at one time. What it has solved it keeps for further points."""

    def __init__(self, solution: GridSolution, time: float) -> None:
        self.solution, self.time, config = solution, time, solution.config
        self.variations: dict[str, Variation] = {}  # those that the linearised equation serves
        self.differences: dict[str, Differences] = {}  # of all parameters that V depends on
        own = config.fingerprint()
        for name, value in config.parameters.items():
            if not np.isfinite(value):
                continue
            try:
                changed = config.updated({f"parameters.{name}": value + small_step(value)})
                if changed.fingerprint() == own:
                    continue
                variation = Variation.of(solution, changed, small_step(value))
            except InputError:  # as for a number of points, or a probability that is 1
                variation = None
            self.differences[name] = Differences(solution, name, variation, time)
            if variation and not variation.needs_solves:
                self.variations[name] = variation
        self._in_the_box = _Linearised(solution, list(self.variations.values()), time)

    def at(self, points: Floats, *, may_solve: bool = True) -> dict[str, Floats]:
        """NaN where V is not finite or not known, and where a solve is needed but not allowed."""
        solution, found = self.solution, np.full((len(points), len(self.variations)), np.nan)
        values = solution.evaluator.values(points, self.time)
        is_known = np.isfinite(values) & ~solution.problem.grid.is_outside(points)
        with single_threaded_blas():
            equations = self._equations()
            while (wanted := is_known & np.isnan(found).any(axis=1)).any() and (
                equation := next(equations, None)
            ):
                columns = equation.at(points[wanted])
                holds = self._agrees(columns[:, 0], values[wanted]) & self._has_the_average(equation)
                found[wanted] = np.where(holds[:, None] & np.isfinite(columns[:, 1:]), columns[:, 1:], np.nan)
        if (stretches := np.array([each.stretch for each in self.variations.values()])).any():
            found -= np.outer(jets(solution.evaluator, points, self.time).time_derivative, stretches)
        result = {name: np.where(is_known, 0.0, np.nan) for name in solution.config.parameters}
        result |= {name: np.full(len(points), np.nan) for name in self.differences}
        result |= dict(zip(self.variations, found.T, strict=True))
        for name, differences in self.differences.items() if may_solve else ():
            if (wanted := is_known & np.isnan(result[name])).any():
                result[name][wanted] = differences.at(points[wanted])
        return result

    def of_average(self, *, may_solve: bool = True) -> dict[str, float]:
        found = dict.fromkeys(self.solution.config.parameters, 0.0) | dict.fromkeys(self.differences, np.nan)
        for equation in self._equations() if self.solution.problem.has_noise else ():
            if self._has_the_average(equation):
                found |= dict(zip(self.variations, equation.fields[1][1:].tolist(), strict=True))
                break
        return {
            name: self.differences[name].of_average() if np.isnan(each) and may_solve else each
            for name, each in found.items()
        }

    def _equations(self) -> Iterator[_Linearised]:
        if self.variations:
            yield self._in_the_box
            yield from filter(None, [self._beyond_the_box] if own_ends(self.solution.problem) else [])

    @cached_property
    def _beyond_the_box(self) -> _Linearised | None:
        """On the solver's own axes. Only the box's part of that solution was kept, so it is solved again."""
        solution, ends = self.solution, own_ends(self.solution.problem)
        problem = ending_at(solution.problem, ends)
        try:
            wide = GridSolution(
                solution.config, problem, solve_problem(problem, solver_options(solution.config))
            )
        except InputError:
            return None
        variations = [
            each.on(wide, ending_at(each.problem.on(each.grid), ends)) for each in self.variations.values()
        ]
        return _Linearised(wide, variations, self.time) if wide.converged else None

    def _agrees(self, found: Floats, values: Floats) -> np.ndarray:
        table = self.solution.evaluator.node_values(self.time)
        table = table[np.isfinite(table)]
        sizes = np.minimum(abs(values) + _SMALL_VALUE * np.median(abs(table)), np.ptp(table) or np.inf)
        return np.asarray(abs(found - values) <= _AGREEMENT * sizes)

    def _has_the_average(self, equation: _Linearised) -> bool:
        if (average := self.solution.result.average) is None or not self.solution.problem.has_noise:
            return True
        found = equation.fields[1]
        return len(found) > 0 and bool(abs(found[0] - average) <= _AGREEMENT * abs(average))
