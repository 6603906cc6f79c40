"""The closed loop's generator Q at one time, and a step with it.

The law of the state follows dm/dt = Qᵀm, and the expectation of a cost -dw/dt = Qw + source.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Grid
from hjbpi.problem.breaks import table_breaks
from hjbpi.problem.exits import locate_exits
from hjbpi.solution import GridSolution
from hjbpi.solution.actions import ChainEvaluator
from hjbpi.solution.evaluation import controls_at
from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.solver.scheme.rims import find_rim
from hjbpi.solver.standard_form import standard_form
from hjbpi.stationary.balance import UnsettledError, is_small
from hjbpi.stationary.chain import Chain, Matrix, closed_loop_chain
from hjbpi.stationary.leaps import Leaps

_GAMMA = 1 - math.sqrt(0.5)
_DIRECT_NODES, _SHORT = 1000, 5  # on more nodes, a step of fewer jumps is solved faster by iteration
_ACCURACY, _MASS_ACCURACY, _MOST_ITERATIONS = 1e-6, 1e-9, 100


class Motion:
    """Arrays over the nodes are flat."""

    def __init__(self, solution: GridSolution, grid: Grid, time: float = 0.0) -> None:
        evaluator, points = solution.evaluator, grid.node_rows()
        problem = solution.problem.at(time) if solution.problem.varies_in_time else solution.problem
        self.problem, self.grid = replace(problem.on(grid), horizon=None), grid
        rows = np.hstack([controls_at(law, points, time) for law in (evaluator.law, evaluator.opposing_law)])
        self.controls = [row.reshape(grid.shape) for row in rows.T]  # of both players
        # At each node, how the run ends there: see `ending_keys`. It is -1 where it goes on.
        self.endings: Integers = locate_exits(problem.exits, grid.mesh())[0].ravel()
        margins = controls_at(evaluator.stop_rule, points, time).T
        for number, margin in enumerate(margins, start=len(problem.exits)):
            self.endings[(margin < 0) & (self.endings < 0)] = number
        self.usable = np.ones(grid.size, dtype=bool)
        if not np.isfinite(evaluator.node_values(time)).all():
            self.usable = np.isfinite(evaluator.values(points, time))
        self.is_running = self.usable & (self.endings < 0)
        changes = (
            solution.problem.varies_in_time or self.controls or problem.stopping_costs or solution.actions
        )
        self.is_steady = problem.horizon is None or not changes  # it is the same at all times
        self.leaps = None
        if isinstance(evaluator, ChainEvaluator):
            self.leaps = Leaps(evaluator, self.problem, time, self.endings)
            for push in self.leaps.moves.pushes:  # which is a leap too
                self.controls[push.control][self.controls[push.control] == push.bound] = push.rest

    @cached_property
    def chain(self) -> Chain:
        return self.leaps.added_to(self._local, self.controls) if self.leaps else self._local

    @cached_property
    def _local(self) -> Chain:
        """Of the drift, the noise and the switches."""
        return closed_loop_chain(self.problem, self.controls, self.usable)

    def generator(self, *, corrected: bool = True) -> Matrix:
        """On all nodes. Nothing leaves one at which the run has ended."""
        rates = self.chain.rates
        if self.problem.exits:
            rates = Matrix(rates - self._local.rates + self._with_rims(self._local.rates))
        matrix = self.chain._replace(rates=rates).everywhere(self.is_running, corrected=corrected)
        return matrix if self.is_running.all() else Matrix(diagonal_matrix(self.is_running * 1.0) @ matrix)

    def _with_rims(self, rates: Matrix) -> Matrix:
        """A link into an exit ends at its rim, and so is taken sooner."""
        links, even = rates.tocoo(), standard_form(replace(self.problem, varying_discount=None))
        ends = self.endings[links.col]
        chosen = np.flatnonzero(self.is_running[links.row] & (ends >= 0) & (ends < len(even.exits)))
        sources, targets = (
            np.array(np.unravel_index(each[chosen], self.grid.shape)) for each in links.coords
        )
        steps = [
            (step + axis.points // 2) % axis.points - axis.points // 2 if axis.periodic else step
            for axis, step in zip(self.grid.axes, targets - sources, strict=True)
        ]
        shares = find_rim(even, links.row[chosen], tuple(steps), np.zeros(len(chosen)))[0]
        links.data = links.data.copy()
        links.data[chosen] /= np.where(np.any(steps[len(self.grid.continuous_axes) :], axis=0), 1.0, shares)
        return Matrix(links)


def knots(solution: GridSolution, end: float, fewest: int) -> Floats:
    """From 0 to the end. Between two of them the closed loop counts as it is at their middle."""
    if solution.problem.horizon is None:
        return np.array([0.0, end])
    times = np.union1d(solution.times, table_breaks(solution.problem))
    times = np.append(times[times < end], end)
    counts = np.ceil(np.diff(times) / (end or 1) * fewest - 1e-9).clip(1).astype(int)
    pieces = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(times, times[1:], counts, strict=False)]
    return np.concatenate([*pieces, [end]])


class Stepper:
    """For dy/dt = Ay + source: Alexander's L-stable method of second order. Its two stages share a matrix."""

    def __init__(self, matrix: Matrix, grid: Grid, *, transposed: bool = False) -> None:
        self._matrix, self._grid, self._transposed = matrix, grid, transposed
        self._solver = lru_cache(maxsize=3)(self._make_solver)

    def step(self, y: Floats, dt: float, source: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The new y, and its distance from a step of first order."""
        solve, push = self._solver(_GAMMA * dt), _GAMMA * dt * source
        move = (solve(y + push, y) - y) / _GAMMA
        new = solve(y + (1 - _GAMMA) * move + push, y + move)
        return new, new - y - move

    def _make_solver(self, dt: float) -> Callable[[Floats, Floats], Floats]:
        """It takes a source and a guess."""
        matrix = Matrix(diagonal_matrix(np.ones(self._grid.size)) - dt * self._matrix)
        is_short = np.quantile(matrix.diagonal(), 0.9) < _SHORT and self._grid.size > _DIRECT_NODES
        if self._grid.is_line or (is_small(self._grid, self._grid.size) and not is_short):
            solve = factorise(matrix, transposed=self._transposed)
            return lambda y, _: solve(y)
        # A law must keep its mass over many steps, so it is solved for more closely.
        matrix, accuracy = (Matrix(matrix.T), _MASS_ACCURACY) if self._transposed else (matrix, _ACCURACY)
        jacobi = 1 / matrix.diagonal()[:, None]
        return partial(iterated, matrix, jacobi.__mul__, accuracy=accuracy)


def iterated(
    matrix: Matrix,
    preconditioner: Callable[[Floats], Floats],
    sources: Floats,
    guesses: Floats,
    accuracy: float = _ACCURACY,
) -> Floats:
    """Solves for all columns as one system, each scaled to the size 1. The preconditioner takes columns."""
    shape, sizes = (len(sources), -1), abs(sources).max(axis=0) + 1e-300

    def on_columns(operator: Callable[[Floats], Floats]) -> Any:
        return scipy.sparse.linalg.LinearOperator(
            (sources.size,) * 2, lambda x: operator(x.reshape(shape)).ravel(), dtype=float
        )

    system = on_columns(matrix.__matmul__), (sources / sizes).ravel(), (guesses / sizes).ravel()
    for method in (scipy.sparse.linalg.bicgstab, scipy.sparse.linalg.gmres):
        x, failure = method(*system, rtol=accuracy, maxiter=_MOST_ITERATIONS, M=on_columns(preconditioner))
        if not failure:
            return np.asarray(sizes * x.reshape(sources.shape))
    raise UnsettledError
