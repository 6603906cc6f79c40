"""∂V/∂p from two more solves, for what the linearised equation cannot give."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import controls_in, evaluate
from hjbpi.formulas.formula import COMPARISONS
from hjbpi.sensitivity.variations import Variation, discontinuities
from hjbpi.solution import GridSolution
from hjbpi.solving import solve_config

_STEP, _LONGEST_STEP = 0.01, 0.2  # of the parameter
_BEND, _NOISE = 0.02, 1e-4  # V's second difference: over its first, at most; and over V, what need not count
_ATTEMPTS, _LEAST_FACTOR, _SAMPLES = 3, 0.1, 1000


class _Side(NamedTuple):
    step: float
    solution: GridSolution


class Differences:
    def __init__(self, solution: GridSolution, name: str, variation: Variation | None, time: float) -> None:
        self.solution, self.name, self.time = solution, name, time
        size = abs(solution.config.parameters[name])
        cell = _step_of_one_cell(variation) if variation and not solution.problem.moves else 0.0
        self._shortest = min(cell, _LONGEST_STEP * size or np.inf)
        self.step = max(_STEP * size, self._shortest) or _STEP

    @cached_property
    def _sides(self) -> list[_Side]:
        """Below and above. Where there is no solution, the one at hand stands in."""
        step = self.step
        for _ in range(_ATTEMPTS):
            sides = [self._solved(way * step) or _Side(0.0, self.solution) for way in (-1, 1)]
            shorter = max(step * self._shrinking(sides), self._shortest)
            if shorter > step / 2:
                break
            step = shorter
        return sides

    @np.errstate(invalid="ignore", divide="ignore")
    def _shrinking(self, sides: list[_Side]) -> float:
        """The factor on the step that makes V all but straight over it, as it is not near a pole."""
        if not all(side.step for side in sides):
            return _LEAST_FACTOR
        points = self.solution.problem.grid.within(_SAMPLES).node_rows()
        own, values = (
            self.solution.evaluator.values(points, self.time),
            [self._values(side, points) for side in sides],
        )
        bend, rise = abs(values[0] - 2 * own + values[1]), abs(values[1] - values[0])
        bend, rise, size = (each[np.isfinite(bend)].sum() for each in (bend, rise, abs(own)))
        return max(_BEND * rise / bend, _LEAST_FACTOR) if bend > _NOISE * size else 1.0

    def _values(self, side: _Side, points: Floats) -> Floats:
        """In the same regimes. NaN outside that side's box."""
        if not side.step:
            return self.solution.evaluator.values(points, self.time)
        grid, moved = side.solution.problem.grid, points.copy()
        for k, (old, new) in enumerate(zip(self.solution.problem.grid.axes, grid.axes, strict=True)):
            moved[:, k] = new.coordinate(old.position(points[:, k])) if old.is_discrete else points[:, k]
        return np.where(grid.is_outside(moved), np.nan, side.solution.cost_to_go(moved))

    def _solved(self, step: float) -> _Side | None:
        config = self.solution.config
        try:
            changed = config.updated({f"parameters.{self.name}": config.parameters[self.name] + step})
            other = solve_config(changed, margin=self.solution.problem.margin)
            other.checked_time(self.time)
        except InputError:
            return None
        if not other.converged:
            return None
        # Only V at this time is kept.
        value = other.evaluator.node_values(self.time).copy()
        result = replace(
            other.result,
            value=value,
            gradient=value[..., None][..., :0],
            opposing_gradient=None,
            stops=None,
            timeline=None,
        )
        return _Side(step, GridSolution(other.config, other.problem.at(self.time), result))

    @np.errstate(invalid="ignore", divide="ignore")
    def at(self, points: Floats) -> Floats:
        """Of V as a cost. The difference is one-sided at a point that only one side has."""
        own, found = self.solution.evaluator.values(points, self.time), []
        for side in self._sides:
            step, values = side.step, self._values(side, points)
            found.append(
                (np.where(np.isfinite(values), step, 0.0), np.where(np.isfinite(values), values, own))
            )
        (below, low), (above, high) = found
        return np.asarray((high - low) / (above - below))

    def of_average(self) -> float:
        (below, low), (above, high) = self._sides
        return ((high.result.average or 0.0) - (low.result.average or 0.0)) / (above - below or np.nan)


@np.errstate(all="ignore")
def _step_of_one_cell(variation: Variation) -> float:
    """That moves a condition's boundary by a cell. Over less, V would show how it falls between the nodes."""
    problem, steps = variation.base.problem, [0.0]
    grid, mesh = problem.grid, problem.grid.mesh(variation.base.times[-1] / 2)
    for old, new in zip(discontinuities(problem), discontinuities(variation.problem), strict=False):
        if old != new and old.kind in COMPARISONS and new.kind == old.kind and not controls_in(old):
            before, after = (
                np.broadcast_to(evaluate(each.operands[0] - each.operands[1], mesh), grid.shape)
                for each in (old, new)
            )
            rises = [
                abs(grid.shifted(before, k, way) - before)
                for k in range(len(grid.continuous_axes))
                for way in (1, -1)
            ]
            rise = np.max(rises, axis=0)
            near = (abs(before) <= rise) & (rise > 0) & (after != before)
            steps += (
                [float(np.median((rise / abs(after - before))[near])) * variation.step] if near.any() else []
            )
    return max(steps)
