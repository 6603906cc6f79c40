"""How large is the discretisation error? Richardson's estimate, from solutions on other grids."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d
from scipy.optimize import brentq

from hjbpi.api import solve_config
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.problem.formulas import locate_exits
from hjbpi.problem.grid import Grid
from hjbpi.solution import Solution
from hjbpi.verification.fields import interpolate, resample

# A finer grid gives the safer estimate. It is used if it is small, or affordable and coarser ones too crude.
_SMALL_NODES, _AFFORDABLE_NODES, _CRUDE_CELLS = 30_000, 300_000, 24
_FEWEST_CELLS = 4
_LOWEST_ORDER = 0.5


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """Absolute errors of V: +∞ where V is infinite on either grid, or if no other grid could be solved."""

    at_nodes: Floats
    at_starts: Floats
    observed_order: float | None
    other_shapes: list[tuple[int, ...]]


def estimate_error(solution: Solution, starts: Floats, typical_value: float) -> ErrorEstimate:
    grid, others = solution.problem.grid, _solve_other_grids(solution)
    if not others:
        return ErrorEstimate(np.full(grid.shape, np.inf), np.full(len(starts), np.inf), None, [])
    tolerance, other = solution.config.solver.tolerance, others[0]
    observed = _observe_order([solution, *others], tolerance * typical_value)
    # The full order of `high_order` holds only where V is smooth, so it is never counted on.
    order = np.clip(observed or 1.0, _LOWEST_ORDER, min(nominal_order(solution), 2))
    gain = 1 / abs((_spacing(other) / _spacing(solution)) ** order - 1)

    # Differences are taken at the coarser grid's nodes, since its interpolation is the poorer.
    coarser, finer = sorted([solution, other], key=_spacing, reverse=True)
    envelope = _envelope(coarser, _distance(coarser.node_values, finer.value(_nodes(coarser.problem.grid))))
    at_nodes = resample(coarser.problem.grid, envelope, grid)
    at_starts = np.maximum(
        interpolate(coarser.problem.grid, envelope, starts),
        _distance(solution.value(starts), other.value(starts)),
    )
    return ErrorEstimate(
        at_nodes=gain * at_nodes + tolerance * abs(solution.node_values),
        at_starts=gain * at_starts + tolerance * abs(solution.value(starts)),
        observed_order=observed,
        other_shapes=[each.problem.grid.shape for each in others],
    )


def nominal_order(solution: Solution) -> int:
    return 1 if solution.config.solver.scheme == "upwind" else 2 if solution.problem.has_noise else 3


def suggest_points(solution: Solution, observed_order: float | None, excess: float) -> dict[str, int]:
    """The grid on which an error that is `excess` times too large would be within bounds."""
    order = np.clip(observed_order or 1.0, _LOWEST_ORDER, nominal_order(solution))
    grid = solution.problem.grid
    shape = _scaled_shape(grid, (1.2 * excess) ** (1 / order)) if excess > 1 else grid.shape
    return dict(zip(solution.states, shape, strict=True))


def _scaled_shape(grid: Grid, factor: float) -> tuple[int, ...]:
    """Axes that are very short already are not shortened."""
    cells = [max(math.ceil(axis.cells * factor), min(axis.cells, _FEWEST_CELLS)) for axis in grid.axes]
    return tuple(count + (not axis.periodic) for count, axis in zip(cells, grid.axes, strict=True))


def _solve_other_grids(solution: Solution) -> list[Solution]:
    """Up to two: the first for the estimate, and the second for its order."""
    grid = solution.problem.grid
    is_crude = min(axis.cells for axis in grid.axes) < _CRUDE_CELLS
    is_cheap = math.prod(_scaled_shape(grid, 2)) <= (_AFFORDABLE_NODES if is_crude else _SMALL_NODES)
    solved: list[Solution] = []
    tried = {grid.shape}
    for factor in (2, 1 / 2, 3 / 4, 3 / 2) if is_cheap else (1 / 2, 1 / 4, 3 / 4, 3 / 2):
        shape = _scaled_shape(grid, factor)
        if shape in tried or len(solved) == 2 or (solved and factor == 3 / 2 and not is_cheap):
            continue
        tried.add(shape)
        points = {f"grid.{name}.points": count for name, count in zip(solution.states, shape, strict=True)}
        try:
            other = solve_config(solution.config.updated(points))
        except InputError:  # too large for memory, or an exit has no node on this grid
            continue
        if other.converged:
            solved.append(other)
    return solved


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
    for k, axis in enumerate(solution.problem.grid.axes):
        mean = correlate1d(mean, np.full(3, 1 / 3), axis=k, mode="wrap" if axis.periodic else "nearest")
    return np.maximum(differences, mean)


def _observe_order(solutions: list[Solution], negligible: float) -> float | None:
    """The p for which errors ∝ hᵖ explain the median differences between three grids."""
    if len(solutions) < 3:
        return None
    fine, middle, coarse = sorted(solutions, key=_spacing)
    grid = coarse.problem.grid
    values = np.array([fine.value(_nodes(grid)), middle.value(_nodes(grid)), coarse.node_values])
    is_free = np.isfinite(values).all(axis=0) & (locate_exits(coarse.problem.exits, grid.mesh())[0] < 0)
    if not is_free.any():
        return None
    small, large = np.median(abs(np.diff(values[:, is_free], axis=0)), axis=1)
    if min(small, large) <= negligible:
        return None
    finer, coarser = _spacing(fine) / _spacing(middle), _spacing(coarse) / _spacing(middle)

    def mismatch(order: float) -> float:
        return (coarser**order - 1) / (1 - finer**order) - large / small

    lowest, highest = 0.01, 8.0
    if mismatch(lowest) * mismatch(highest) > 0:
        return lowest if mismatch(lowest) > 0 else highest
    return float(brentq(mismatch, lowest, highest))
