"""The linearised equation with noise: on the closed loop's chain, with a column for each parameter."""

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import evaluate
from hjbpi.formulas.derivatives import is_smooth
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.interpolation import interpolate
from hjbpi.problem.generator import coefficients, factors
from hjbpi.sensitivity.variations import Variation, ending_cost
from hjbpi.solution import GridSolution
from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.solver.evaluation.multigrid import multigrid
from hjbpi.stationary.balance import UnsettledError, is_small
from hjbpi.stationary.chain import Matrix
from hjbpi.stationary.motion import Motion, Stepper, iterated, knots

_FEWEST_KNOTS = 24
_FIRST_HALVINGS = 3  # of the step at the horizon, where a kink is yet to be smoothed
_VANISHING = 1e-7  # a discount, in units of one over the time to cross the box
_SHARES = (0.25, 2.0)  # of a cell, from the last node that goes on to the boundary of a stop
_CHEAP_NODES, _FINEST = 4000, 3  # the most cells into which one of V's is cut
_SAMPLES = 2**17  # of a final cost with a kink, in all cells together


def chain_grid(solution: GridSolution) -> Grid:
    """The chain is of lower order than V, so it takes a finer grid where that is cheap.

    Not with stopping, whose rule knows its boundary only to a cell.
    """
    grid = solution.problem.grid
    factor = min(int((_CHEAP_NODES / grid.size) ** (1 / len(grid.continuous_axes))), _FINEST)
    return grid.scaled(factor) if factor > 1 and not solution.problem.stopping_costs else grid


@np.errstate(all="ignore")
def on_nodes(solution: GridSolution, variations: Sequence[Variation], time: float) -> tuple[Floats, Floats]:
    """[node, column]: the closed loop's cost, and then each sensitivity. Also those of a long-run average."""
    if solution.problem.horizon is None:
        return _stationary(solution, variations)
    grid, horizon = chain_grid(solution), solution.problem.horizon.time
    stops = knots(solution, horizon, _FEWEST_KNOTS)
    stops = np.union1d(stops, horizon - (horizon - stops[-2]) / 2 ** np.arange(1, _FIRST_HALVINGS + 1))
    columns, motion = _final_columns(solution, variations), None
    for end, start in itertools.pairwise(np.append(stops[stops > time][::-1], time).tolist()):
        if motion is None or not motion.is_steady:
            motion = Motion(solution, grid, (start + end) / 2)
            stepper = Stepper(_discounted(solution, motion, (start + end) / 2), grid)
        ended = motion.endings >= 0
        sources = _sources(solution, variations, motion, (start + end) / 2)
        if ended.any():
            columns[ended] = _payoffs(solution, variations, motion, end)[ended]
            sources[ended] = (_payoffs(solution, variations, motion, start) - columns)[ended] / (end - start)
        columns = stepper.step(columns, end - start, sources)[0]
    return columns, np.zeros(0)


def _stationary(solution: GridSolution, variations: Sequence[Variation]) -> tuple[Floats, Floats]:
    """Without a discount or an end, the solution is the limit of vanishing ones, less its constant."""
    problem, grid = solution.problem, chain_grid(solution)
    motion = Motion(solution, grid)
    is_relative = problem.discount == 0 and motion.endings.max() < 0
    shift = 0.0 if problem.discount else _VANISHING / motion.chain.crossing_time

    def matrix(*, corrected: bool) -> Matrix:
        return Matrix(
            diagonal_matrix(np.where(motion.is_running, shift, 1.0))
            - _discounted(solution, motion, 0.0, corrected)
        )

    sources = _sources(solution, variations, motion, 0.0) + _payoffs(solution, variations, motion, 0.0)
    if is_small(grid, grid.size):
        columns = factorise(matrix(corrected=True))(sources)
    elif (cycle := multigrid(matrix(corrected=False))) is None:
        raise UnsettledError
    else:
        columns = iterated(matrix(corrected=True), cycle.matmat, sources, 0 * sources)
    if not is_relative:
        return columns, np.zeros(0)
    level = at_points(grid, columns, problem.equilibrium[None])[0]
    return columns - level, shift * level


def at_points(grid: Grid, columns: Floats, points: Floats) -> Floats:
    return np.column_stack(
        [interpolate(each.reshape(grid.shape), grid, grid.nearest(points.T)) for each in columns.T]
    )


def _discounted(solution: GridSolution, motion: Motion, time: float, corrected: bool = True) -> Matrix:
    rates = evaluate(coefficients(solution.problem)[-1], motion.grid.mesh(time), motion.controls)
    rates = np.where(motion.is_running, np.broadcast_to(rates, motion.grid.shape).ravel(), 0.0)
    rates = rates + sum(_pasting(solution, motion, time).values())
    return Matrix(motion.generator(corrected=corrected) - diagonal_matrix(rates))


def _pasting(solution: GridSolution, motion: Motion, time: float) -> dict[int, Floats]:
    """For each stop, a rate of taking it that puts its boundary between the nodes. It may be negative.

    The boundary is where V is tangent to the cost of stopping, and the sensitivity has a kink there.
    """
    grid, problem, rates = motion.grid, solution.problem, dict[int, Floats]()
    nodes: Any = np.arange(grid.size).reshape(grid.shape)
    for ending in range(len(problem.exits), len(problem.ending_costs)):
        gap = solution.evaluator.node_values(time) - evaluate(ending_cost(problem, ending), grid.mesh(time))
        gap, rates[ending] = gap.ravel(), np.zeros(grid.size)
        for k, way in itertools.product(range(len(grid.continuous_axes)), (1, -1)):
            ahead: Any = grid.shifted(nodes, k, way).ravel()
            near = np.flatnonzero(motion.is_running & (motion.endings[ahead] == ending))
            if len(near):
                line: Any = np.array(
                    [grid.shifted(nodes, k, -way * steps).ravel()[near] for steps in range(4)]
                )
                _, slope, bend, third = np.polynomial.polynomial.polyfit(
                    range(4), np.nan_to_num(gap[line]), 3
                )
                shares = slope / (bend + np.sign(bend) * np.sqrt(bend**2 - 3 * slope * third))
                shares = np.where(
                    (shares > 0) & motion.is_running[line].all(axis=0), shares.clip(*_SHARES), 1.0
                )
                rates[ending][near] += motion.chain.rates[near, ahead[near]] * (1 / shares - 1)
    return rates


def _sources(solution: GridSolution, variations: Sequence[Variation], motion: Motion, time: float) -> Floats:
    grid, value = motion.grid, solution.evaluator.node_values(time)
    if grid != solution.problem.grid:
        value = solution.evaluator.values(grid.node_rows(), time).reshape(grid.shape)
    value, axes = fill_from_nearest(value, ~np.isfinite(value)), range(len(grid.continuous_axes))
    in_exit = (motion.endings >= 0) & (motion.endings < len(motion.problem.exits))
    smooth = np.where((in_exit | ~motion.usable).reshape(grid.shape), np.nan, value)  # V has a kink at a rim
    slopes, bends = zip(*(_differences(grid, smooth, k) for k in axes), strict=True)
    hessian: Floats = np.zeros((*grid.shape, len(axes), len(axes)))
    for k, j in itertools.combinations_with_replacement(axes, 2):
        hessian[..., k, j] = bends[k] if k == j else _differences(grid, slopes[k], j)[0]
    rises = [np.roll(value, -each.shift, each.axis) - value for each in solution.problem.switches]
    missing = np.asarray(np.isnan(hessian).any(axis=(-2, -1)))
    gradient, hessian = (fill_from_nearest(each, missing) for each in (np.stack(slopes, axis=-1), hessian))
    parts, states = factors(value, gradient, hessian, rises), grid.mesh(time)
    cost = evaluate(coefficients(solution.problem)[0], states, motion.controls)
    sources = _as_columns(grid, [cost, *(each.source(states, motion.controls, parts) for each in variations)])
    for ending, rates in _pasting(solution, motion, time).items():
        sources += np.where(
            rates[:, None] != 0, rates[:, None] * _paid(solution, variations, ending, time), 0.0
        )
    return np.where(motion.is_running[:, None], sources, 0.0)


def _differences(grid: Grid, table: Floats, k: int) -> tuple[Floats, Floats]:
    """The slope and the curvature of the quartic through the five nearest nodes that are not NaN."""
    lines, found = np.moveaxis(table, k, -1), np.array(np.nan)
    for behind in (2, 1, 3, 0, 4) if np.isnan(table).any() else (2,):
        nodes, weights = _stencils(grid.axes[k], behind)
        found = np.where(np.isnan(found), np.einsum("...nj,dnj->d...n", lines[..., nodes], weights), found)
    return np.moveaxis(found[0], -1, k), np.moveaxis(found[1], -1, k)


@lru_cache(maxsize=32)
def _stencils(axis: Axis, behind: int) -> tuple[Integers, Floats]:
    """The nodes[node, place], and the weights[order, node, place]."""
    width, own = min(5, axis.points), np.arange(axis.points)[:, None]
    nodes = np.arange(width) + (
        own - behind if axis.periodic else (own - behind).clip(0, axis.points - width)
    )
    offsets = (nodes - own) * axis.spacing if axis.periodic else axis.nodes[nodes] - axis.nodes[own]
    span = np.ptp(offsets, axis=1, keepdims=True)
    inverse = np.linalg.inv((offsets / span)[..., None] ** np.arange(width))
    return nodes % axis.points, np.array([inverse[:, 1] / span, 2 * inverse[:, 2] / span**2])


def _payoffs(solution: GridSolution, variations: Sequence[Variation], motion: Motion, time: float) -> Floats:
    """Zero where the run goes on."""
    columns, endings = (
        np.zeros((motion.grid.size, 1 + len(variations))),
        np.where(motion.usable, motion.endings, -1),
    )
    for ending in np.unique(endings[endings >= 0]).tolist():
        np.copyto(columns, _paid(solution, variations, ending, time), where=endings[:, None] == ending)
    return columns


def _paid(solution: GridSolution, variations: Sequence[Variation], ending: int, time: float) -> Floats:
    grid = chain_grid(solution)
    states, cost = grid.mesh(time), ending_cost(solution.problem, ending)
    return _as_columns(grid, [evaluate(cost, states), *(each.payoff(ending, states) for each in variations)])


def _final_columns(solution: GridSolution, variations: Sequence[Variation]) -> Floats:
    grid, cost = chain_grid(solution), ending_cost(solution.problem, -1)
    payoffs = [partial(evaluate, cost), *(partial(each.payoff, -1) for each in variations)]
    return _as_columns(
        grid, [each(grid.mesh()) if is_smooth(cost) else _averaged(grid, each) for each in payoffs]
    )


def _averaged(grid: Grid, payoff: Callable[[list[Floats]], Floats]) -> Floats:
    """The mean over each cell, less what that adds to a smooth function. A kink's derivative is a jump."""
    count, pieces = (
        len(grid.continuous_axes),
        max(round((_SAMPLES / grid.size) ** (1 / len(grid.continuous_axes))), 2),
    )
    if (plain := payoff(list(grid.mesh()))).ndim == 0:
        return plain
    shares = (np.arange(pieces) + 0.5) / pieces - 0.5
    lines = [
        np.interp((np.arange(a.points)[:, None] + shares).ravel(), range(a.points), a.nodes)
        for a in grid.continuous_axes
    ]
    mesh = np.meshgrid(*lines, *(axis.nodes for axis in grid.axes[count:]), indexing="ij", sparse=True)
    shape = [n for axis in grid.continuous_axes for n in (axis.points, pieces)] + list(grid.shape[count:])
    means = (
        np.broadcast_arrays(payoff(list(mesh)), *mesh)[0]
        .reshape(shape)
        .mean(axis=tuple(range(1, 2 * count, 2)))
    )
    excess = float(np.mean(shares**2)) / 2
    for k in range(count):
        means = scipy.ndimage.correlate1d(
            means, [-excess, 1 + 2 * excess, -excess], k, mode=grid.filter_modes[k]
        )
    return np.where(np.isfinite(means), means, plain)


def _as_columns(grid: Grid, fields: Sequence[Floats]) -> Floats:
    return np.column_stack([np.broadcast_to(each, grid.shape).ravel() for each in fields])
