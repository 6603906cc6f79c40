"""What a small change of one parameter does to the formulas of a problem.

By the envelope theorem w = ∂V/∂p solves the closed loop's linear equation, with ∂H/∂p as its running cost and
the derivatives of the costs of ending. The controls stay as they are, unless p moves what binds them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.formulas import Formula, controls_in, evaluate, state_symbol
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.problem.generator import coefficients
from hjbpi.solution import GridSolution
from hjbpi.solution.evaluation import Evaluator

_STEP = 1e-6  # of the parameter, or of 1 if that is zero


@dataclass(frozen=True, eq=False)
class Variation:
    base: GridSolution
    problem: GridProblem  # with the parameter changed by `step`
    step: float
    moves_bounds: bool

    @classmethod
    def of(cls, solution: GridSolution, config: Config, step: float) -> "Variation":
        moves_bounds = config.control_sets() != solution.config.control_sets()
        return cls(solution, grid_problem(config), step, moves_bounds)

    @property
    def needs_solves(self) -> bool:
        """Whether it moves an edge or a jump, where the source would be a measure on a surface."""
        old, new = self.base.problem, self.problem
        if old.moves or new.moves or (new.has_noise and not old.has_noise):
            return True
        return _structure(old) != _structure(new) or (old.varies_in_time and self.stretch != 0)

    @property
    def stretch(self) -> float:
        """The derivative of the final time."""
        old, new = self.base.problem.horizon, self.problem.horizon
        return (new.time - old.time) / self.step if old and new else 0.0

    @cached_property
    def _coefficients(self) -> list[tuple[Formula, Formula]]:
        return list(zip(coefficients(self.base.problem), coefficients(self.problem), strict=True))

    @cached_property
    def grid(self) -> Grid:
        """The solution's, with this problem's values of the discrete states."""
        own = self.base.problem.grid
        return Grid((*own.continuous_axes, *self.problem.grid.axes[len(own.continuous_axes) :]))

    @cached_property
    def _laws(self) -> Evaluator:
        return Evaluator(self.problem.on(self.grid), self.base.result)

    def moved(self, states: Sequence[Floats]) -> list[Floats]:
        """With each discrete state in the same regime. A time after them stays."""
        pairs = zip(self.base.problem.grid.axes, self.grid.axes, states, strict=False)
        moved = [x if old == new else new.coordinate(old.position(x)) for old, new, x in pairs]
        return [*moved, *states[len(moved) :]]

    def source(self, states: Sequence[Floats], controls: Sequence[Floats], factors: list[Floats]) -> Floats:
        """∂H/∂p. The states end with the time; see `generator.factors`."""
        moved, total = self.moved(states), np.zeros(factors[0].shape)
        is_same = self.grid == self.base.problem.grid
        if is_same and not self.moves_bounds and all(old == new for old, new in self._coefficients):
            return total
        others = self._controls(moved, controls, total.shape)
        for (old, new), factor in zip(self._coefficients, factors, strict=True):
            if old != new or not is_same or (others is not controls and controls_in(old)):
                change = evaluate(new, moved, others) - evaluate(old, states, controls)
                total += np.where(change == 0, 0.0, change * factor)
        return total / self.step

    def _controls(
        self, moved: list[Floats], controls: Sequence[Floats], shape: tuple[int, ...]
    ) -> Sequence[Floats]:
        """Chosen anew where a bound or a wall may hold them."""
        is_bound = np.full(shape, self.moves_bounds)
        for axis, x in zip(self.grid.axes, moved, strict=False):
            for edge, beyond in zip(axis.edges, (x <= axis.lower, x >= axis.upper), strict=True):
                is_bound |= beyond & (edge == "constrain" and not axis.is_discrete)
        if not (len(controls) and is_bound.any()):
            return controls
        inputs = np.array([np.broadcast_to(x, shape)[is_bound] for x in moved])
        laws = filter(None, (self._laws.law, self._laws.opposing_law))
        chosen = np.array(controls)
        chosen[:, is_bound] = np.hstack([law.controls(inputs[: law.dimension]) for law in laws]).T
        return list(chosen)

    def payoff(self, ending: int, states: Sequence[Floats]) -> Floats:
        """The derivative of the cost of one of the `ending_keys`, or for -1 of the final cost."""
        old, new = (ending_cost(each, ending) for each in (self.base.problem, self.problem))
        if old == new and self.grid == self.base.problem.grid:
            return np.zeros(())
        return (evaluate(new, self.moved(states)) - evaluate(old, states)) / self.step

    def on(self, solution: GridSolution, problem: GridProblem) -> "Variation":
        return replace(self, base=solution, problem=problem)


def small_step(value: float) -> float:
    return (value + _STEP * (abs(value) or 1.0)) - value


def ending_cost(problem: GridProblem, ending: int) -> Formula:
    return problem.horizon.cost if ending < 0 and problem.horizon else problem.timed.ending_costs[ending]


def discontinuities(problem: GridProblem) -> list[Formula]:
    """The parts of its formulas at which they may jump."""
    formulas = [*problem.timed.formulas, *([problem.horizon.cost] if problem.horizon else [])]
    discrete = {state_symbol(k) for k, axis in enumerate(problem.grid.axes) if axis.is_discrete}
    return [
        part
        for formula in formulas
        for part in formula.parts()
        if (part.is_condition or part.kind in ("sign", "floor", "mod") or _is_stepped(part))
        and not part.symbols <= discrete
    ]


def _is_stepped(part: Formula) -> bool:
    return part.kind == "table" and part.table.interpolation == "previous"


def _structure(problem: GridProblem) -> list[object]:
    """All that a parameter must leave alone, for its source to be a function."""
    ends = [
        (edge, None if edge == "open" else place, slope)
        for axis in problem.timed.grid.continuous_axes
        for edge, place, slope in zip(axis.edges, (axis.lower, axis.upper), axis.slopes, strict=True)
    ]
    players = [each for each in (problem, problem.opponent) if each is not None]
    tables = [
        (each.controlled_axes, each.controlled_pairs, len(each.controlled_switches)) for each in players
    ]
    switches = [(each.axis, each.shift) for each in problem.switches]
    center = problem.equilibrium[: len(ends) // 2].tolist() if problem.is_average else None
    return [ends, tables, switches, center, problem.joint is None, set(discontinuities(problem))]
