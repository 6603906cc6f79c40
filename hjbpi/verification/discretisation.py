"""How large is the discretisation error? Richardson's estimate, from solutions on other grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.grid import Grid
from hjbpi.solution import Solution
from hjbpi.solution.solving import solve_config
from hjbpi.verification.fields import interpolate, resample

# A finer grid gives the safer estimate. It is used if it is small, or affordable and coarser ones too crude.
_SMALL_NODES, _AFFORDABLE_NODES, _CRUDE_CELLS = 30_000, 300_000, 24
_FEWEST_CELLS = 4
LOWEST_ORDER, _POOR_ORDER = 0.5, 0.7
_HIGHEST_ORDER = 2.75  # a control that saturates leaves a jump in V's third derivative


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """Absolute errors of V: +∞ where V is infinite on either grid, or if no other grid could be solved."""

    at_nodes: Floats
    at_starts: Floats
    observed_order: float | None
    other_shapes: list[tuple[int, ...]]


class _Orders(NamedTuple):
    """Observed orders of convergence."""

    overall: float  # of the median differences
    local: Floats
    grid: Grid  # of `local`


def estimate_error(solution: Solution, starts: Floats, typical_value: float) -> ErrorEstimate:
    grid, tolerance = solution.problem.grid, solution.config.solver.tolerance
    others = _solve_other_grids(solution, tolerance * typical_value)
    if not others:
        return ErrorEstimate(np.full(grid.shape, np.inf), np.full(len(starts), np.inf), None, [])
    other, observed = others[0], _observe_orders([solution, *others], tolerance * typical_value)
    node_order: Floats | float = 1.0
    start_order = node_order
    if observed is not None:
        # Where V has a kink, it converges more slowly than at the median node.
        orders = np.minimum(observed.local.clip(1), observed.overall).clip(
            LOWEST_ORDER, _safe_order(solution)
        )
        node_order = resample(observed.grid, orders, grid)
        start_order = interpolate(observed.grid, orders, starts)

    def error(difference: Floats, order: Floats | float, values: Floats) -> Floats:
        gain = 1 / abs((_spacing(other) / _spacing(solution)) ** order - 1)
        return gain * difference + tolerance * error_scale(values, typical_value)

    # Differences are taken at the coarser grid's nodes, since its interpolation is the poorer.
    coarser, finer = sorted([solution, other], key=_spacing, reverse=True)
    envelope = _envelope(coarser, _distance(coarser.node_values, finer.value(_nodes(coarser.problem.grid))))
    at_nodes = resample(coarser.problem.grid, envelope, grid)
    at_starts = np.maximum(
        interpolate(coarser.problem.grid, envelope, starts),
        _distance(solution.value(starts), other.value(starts)),
    )
    return ErrorEstimate(
        at_nodes=error(at_nodes, node_order, solution.node_values),
        at_starts=error(at_starts, start_order, solution.value(starts)),
        observed_order=None if observed is None else observed.overall,
        other_shapes=[each.problem.grid.shape for each in others],
    )


def error_scale(values: Floats, typical_value: float) -> Floats:
    """What errors are relative to: |V|, unless that is very small."""
    return np.maximum(abs(values), 0.01 * typical_value)


def _safe_order(solution: Solution) -> float:
    """The most that is counted on, whatever is observed."""
    problem = solution.problem
    if solution.config.solver.scheme == "upwind":
        return 1
    if problem.has_noise:
        return 2
    return 1 if problem.exits else _HIGHEST_ORDER  # the nodes make a staircase of an exit's rim


def suggest_points(solution: Solution, observed_order: float | None, excess: float) -> dict[str, int]:
    """The grid on which an error that is `excess` times too large would be within bounds."""
    # A lower order says that the other grids were too crude, not that finer ones will be as slow to improve.
    order = (
        min(observed_order, _safe_order(solution)) if observed_order and observed_order > LOWEST_ORDER else 1
    )
    grid = solution.problem.grid
    shape = _scaled_shape(grid, (1.2 * excess) ** (1 / order)) if excess > 1 else grid.shape
    return dict(zip(solution.states, shape, strict=True))


def _scaled_shape(grid: Grid, factor: float) -> tuple[int, ...]:
    """Axes that are very short already are not shortened."""
    cells = [max(math.ceil(axis.cells * factor), min(axis.cells, _FEWEST_CELLS)) for axis in grid.axes]
    return tuple(count + (not axis.periodic) for count, axis in zip(cells, grid.axes, strict=True))


def _solve_other_grids(solution: Solution, negligible: float) -> list[Solution]:
    """Up to two: the first for the estimate, and the second for its order."""
    grid = solution.problem.grid
    finer_nodes = math.prod(_scaled_shape(grid, 2))
    is_affordable, is_crude = finer_nodes <= _AFFORDABLE_NODES, min(a.cells for a in grid.axes) < _CRUDE_CELLS
    if finer_nodes <= _SMALL_NODES or (is_affordable and is_crude):
        return list(islice(_solve_scaled(solution, (2, 1 / 2, 3 / 4, 3 / 2)), 2))
    coarser = list(islice(_solve_scaled(solution, (1 / 2, 1 / 4, 3 / 4)), 2))
    observed = _observe_orders([solution, *coarser], negligible)
    if not coarser or (is_affordable and observed is not None and observed.overall < _POOR_ORDER):
        return [*_solve_scaled(solution, (2 if is_affordable else 3 / 2,)), *coarser][:2]
    return coarser


def _solve_scaled(solution: Solution, factors: tuple[float, ...]) -> Iterator[Solution]:
    """With so many times the cells on each axis, leaving out the grids that cannot be solved."""
    grid = solution.problem.grid
    for shape in dict.fromkeys(_scaled_shape(grid, factor) for factor in factors):
        if shape == grid.shape:
            continue
        points = {f"grid.{name}.points": count for name, count in zip(solution.states, shape, strict=True)}
        try:
            other = solve_config(solution.config.updated(points))
        except InputError:  # too large for memory, or an exit has no node on this grid
            continue
        if other.converged:
            yield other


def _spacing(solution: Solution) -> float:
    """The geometric mean over the axes, in widths of the box."""
    grid = solution.problem.grid
    return math.prod(axis.cells for axis in grid.axes) ** (-1 / grid.dimension)


def _nodes(grid: Grid) -> Floats:
    return np.stack(np.broadcast_arrays(*grid.mesh()), axis=-1)


def _distance(first: Floats, second: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, abs(first - second))


def _envelope(solution: Solution, differences: Floats) -> Floats:
    """Two grids agree by chance wherever their difference changes sign, so also take the local mean."""
    mean = differences
    for k, mode in enumerate(solution.problem.grid.filter_modes):
        mean = correlate1d(mean, np.full(3, 1 / 3), axis=k, mode=mode)
    return np.maximum(differences, mean)


def _observe_orders(solutions: list[Solution], negligible: float) -> _Orders | None:
    """The p for which errors ∝ hᵖ explain the differences between three grids."""
    if len(solutions) < 3:
        return None
    fine, middle, coarse = sorted(solutions, key=_spacing)
    grid = coarse.problem.grid
    nodes = _nodes(grid)
    on_middle = middle.value(nodes)
    small, large = _distance(fine.value(nodes), on_middle), _distance(on_middle, coarse.node_values)
    is_free = np.isfinite(on_middle + small + large) & (
        locate_exits(coarse.problem.exits, grid.mesh())[0] < 0
    )
    if not is_free.any():
        return None
    typical_small, typical_large = np.median(small[is_free]), np.median(large[is_free])
    if min(typical_small, typical_large) <= negligible:
        return None
    orders = np.linspace(0.01, 8, 800)
    finer, coarser = _spacing(fine) / _spacing(middle), _spacing(coarse) / _spacing(middle)
    ratios = (coarser**orders - 1) / (1 - finer**orders)
    with np.errstate(invalid="ignore"):
        local = np.nan_to_num(_envelope(coarse, large) / (_envelope(coarse, small) + negligible))
    overall = float(np.interp(typical_large / typical_small, ratios, orders))
    return _Orders(overall, np.interp(local, ratios, orders), grid)
