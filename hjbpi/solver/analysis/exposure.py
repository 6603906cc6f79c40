"""Which states bear on a cost or a constraint, and whether a control can outrun their noise."""

from collections.abc import Iterable

import numpy as np

from hjbpi.formulas import Formula, controls_in, state_symbol
from hjbpi.grid.problem import GridProblem


def deciding_axes(timed: GridProblem, conditions: Iterable[Formula], *, held: bool = True) -> list[int]:
    """The states that the conditions hold, those that move them, and so on.

    Unless `held`, it leaves out those that `can_be_held`, and all that acts only through them.
    """
    players = [each for each in (timed.merged, timed.adversary) if each is not None]
    axes, formulas = [], list(conditions)
    for formula in formulas:
        for k in range(timed.grid.dimension):
            if k not in axes and formula.has(state_symbol(k)) and (held or not can_be_held(timed, k)):
                axes.append(k)
                formulas += [*(each.dynamics[k] for each in players), *timed.noise[k]]
    return axes


def is_noisy(timed: GridProblem, k: int) -> bool:
    return any(entry != 0 for entry in timed.noise[k])


def can_be_held(timed: GridProblem, k: int) -> bool:
    """Whether an unbounded control moves that state, and so can outrun its noise."""
    return not all(bounded_controls(timed)[j] for j in controls_in(timed.dynamics[k]))


def bounded_controls(problem: GridProblem) -> list[bool]:
    if problem.general:
        return [each.is_bounded for each in problem.general.ranges]
    return [bool(np.isfinite(ends).all()) for ends in zip(*problem.control_set.bounds, strict=True)]
