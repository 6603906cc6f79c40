"""The discretisation error: Richardson's estimate, from solutions on other grids."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.accuracy.fields import difference
from hjbpi.accuracy.variants import Variants
from hjbpi.arrays import Floats, Mask
from hjbpi.grid.grid import Grid
from hjbpi.grid.multilinear import resample
from hjbpi.problem.exits import locate_exits
from hjbpi.solution.on_grid import GridSolution
from hjbpi.solver.standard_form import standard_form

LOWEST_ORDER = 0.5
CHEAP_NODES = 30_000  # of a finer grid that takes a few seconds at most
_HIGHEST_ORDER = 2.75  # a control that saturates leaves a jump in V's third derivative
_ORDER_WITH_NOISE, _ORDER_WITH_NOISE_AND_KINKS = (
    3,
    1.5,
)  # the first, as fourth order does not fit beside an edge
_EXTRA_ORDERS = 3  # above the safe one, that a scheme may really show
_SMEAR = 2  # cells, of the rim of the states with an infinite V
_MOST_NODES_FOR_KINKS = 100_000  # on more, few states lie in a cell with a kink
_CHEAP_SAMPLES = 2_000_000  # nodes times 6 to the dimension: up to this, grids are compared on the finer one


class Discretisation(NamedTuple):
    errors: Floats  # absolute, on the solution's grid; +∞ where only one of the grids has an infinite V
    observed_order: float | None
    others: Sequence[GridSolution]  # without any, the errors are all infinite


class _Orders(NamedTuple):
    """Observed orders of convergence."""

    overall: float  # of the median differences
    local: Floats
    least_differences: Floats  # between the two finer grids: anything smaller is chance, and no high order
    grid: Grid  # of these arrays


def coarser_solutions(variants: Variants) -> list[GridSolution]:
    """Solutions on a half and a quarter of the cells, or on a finer grid if no coarser one converges."""
    if not variants.solution.problem.grid.continuous_axes:
        return list(filter(None, [variants.with_less_effort()]))
    first = variants.scaled(1 / 2, 3 / 4, 2)
    second = first and variants.scaled(1 / 4, 1 / 3)
    return list(dict.fromkeys(filter(None, [first, second])))


def from_finer_grid(variants: Variants, found: Discretisation, most_nodes: int) -> Discretisation:
    """A safer estimate than that `found` from coarser grids, if a finer one is small enough."""
    solution = variants.solution
    factors = (each for each in (2, 3 / 2) if solution.problem.grid.scaled(each).size <= most_nodes)
    finer = variants.scaled(*factors)
    if finer is None or finer in found.others:
        return found
    return discretisation_error(solution, [finer, *found.others[:1]], variants.options.tolerance)


def discretisation_error(
    solution: GridSolution, others: Sequence[GridSolution], tolerance: float
) -> Discretisation:
    """|V - V₁| / |(h₁/h)ᵖ - 1| from the first of the others, with the order p observed on the second."""
    grid = solution.problem.grid
    if not others:
        return Discretisation(np.full(grid.shape, np.inf), None, others)
    other, observed = others[0], _observe_orders([solution, *others], tolerance)
    # The finer grid's nodes also show the error of interpolation, but take long to visit.
    finer, coarser = (each.problem.grid for each in sorted((solution, other), key=_spacing))
    compared_on = finer if finer.size * 6**grid.dimension <= _CHEAP_SAMPLES else coarser
    own = solution.evaluator.values_on(compared_on)
    order: Floats | float = 1.0
    differences = _envelope(compared_on, abs(difference(own, other.evaluator.values_on(compared_on))))
    if observed is not None:
        # Where V has a kink, it converges more slowly than at the median node.
        local = np.minimum(observed.local.clip(1), observed.overall)
        order = resample(observed.grid, local.clip(LOWEST_ORDER, safe_order(solution)), compared_on)
        differences = np.maximum(
            differences, resample(observed.grid, observed.least_differences, compared_on)
        )
    errors = richardson_gain(solution, other, order) * differences
    errors += solution.config.solver.tolerance * abs(np.nan_to_num(own, posinf=0))
    if _has_long_steps(solution):  # their errors in time and from the penalty may cancel between grids
        errors = np.maximum(errors, grid.cell_share / 2 * abs(np.nan_to_num(own, posinf=0)))
    errors = np.where(_may_be_finite(solution, other), np.inf, resample(compared_on, errors, grid))
    if grid.size <= _MOST_NODES_FOR_KINKS:
        errors = np.maximum(errors, _error_at_kinks(solution))
    return Discretisation(errors, observed and observed.overall, others)


def richardson_gain(solution: GridSolution, other: GridSolution, order: Floats | float) -> Floats | float:
    """The solution's error over its difference from the other, which may be finer or coarser."""
    if not solution.problem.grid.continuous_axes:  # the other took half the steps in time
        return 0.5
    return 1 / abs((_spacing(other) / _spacing(solution)) ** order - 1)


def safe_order(solution: GridSolution) -> float:
    """The highest order of convergence that the estimate assumes, whatever is observed."""
    problem = solution.problem
    if solution.config.solver.scheme == "upwind" or _has_long_steps(solution):
        return 1
    if problem.has_diffusion or (problem.moves and problem.has_noise and not problem.exits):
        has_kinks = problem.exits or problem.stopping_costs or problem.general
        return _ORDER_WITH_NOISE_AND_KINKS if has_kinks or problem.horizon else _ORDER_WITH_NOISE
    # V is seldom smooth up to an exit's rim, or where a control may jump.
    may_jump = problem.controls and not problem.has_definite_weight
    return 1 if problem.exits or may_jump or runs_into_a_wall(solution) else _HIGHEST_ORDER


def runs_into_a_wall(solution: GridSolution) -> bool:
    """Whether some states cannot keep to a `constrain` edge, or may stop instead. V jumps at their rim."""
    problem = solution.problem
    is_walled = problem.grid.has_state_constraint
    return is_walled and bool(problem.stopping_costs or np.isinf(solution.result.value).any())


def needed_refinement(solution: GridSolution, observed_order: float | None, excess: float) -> float:
    """The factor on the cells that brings an error within bounds, which is now `excess` times too large."""
    # A lower order says that the other grids were too crude, not that finer ones will be as slow to improve.
    is_credible = observed_order is not None and observed_order > LOWEST_ORDER
    order = min(observed_order or 1, safe_order(solution)) if is_credible else 1
    return float((1.2 * excess) ** (1 / order)) if excess > 1 else 1.0


def suggest_points(solution: GridSolution, observed_order: float | None, excess: float) -> dict[str, int]:
    grid = solution.problem.grid.scaled(needed_refinement(solution, observed_order, excess))
    return {axis.name: axis.points for axis in grid.continuous_axes}


def _has_long_steps(solution: GridSolution) -> bool:
    if solution.problem.horizon is None or solution.problem.moves:
        return False
    from hjbpi.solver.march.penalised import wants_long_steps  # which other problems should not wait for

    return wants_long_steps(standard_form(solution.problem))


def _spacing(solution: GridSolution) -> float:
    return solution.problem.grid.cell_share


def _may_be_finite(solution: GridSolution, other: GridSolution) -> Mask:
    """Where V is infinite, but the rim of such states would pass over if it went on moving with the grid."""
    grid, is_lost = solution.problem.grid, np.isinf(solution.result.value)
    if is_lost.any():
        is_lost &= locate_exits(solution.problem.exits, grid.mesh(0.0))[0] < 0
    if not is_lost.any():
        return is_lost
    own, theirs = (
        scipy.ndimage.distance_transform_edt(np.isinf(each.evaluator.values_on(grid)))
        for each in (solution, other)
    )
    return is_lost & (own <= _SMEAR + richardson_gain(solution, other, LOWEST_ORDER) * abs(theirs - own))


def _envelope(grid: Grid, differences: Floats) -> Floats:
    """The larger of each difference and its local mean, since grids agree where it changes sign."""
    mean = np.where(np.isfinite(differences), differences, 0.0)
    for k, axis in enumerate(grid.axes):
        mean = scipy.ndimage.correlate1d(mean, [1 / 3] * 3, k, mode="wrap" if axis.periodic else "mirror")
    return np.maximum(differences, mean)


def _error_at_kinks(solution: GridSolution) -> Floats:
    """Interpolation cuts a corner of V inside a cell, and may do so alike on all grids.

    The second differences at the cell's ends add up to the corner's size, and stand out from the next ones.
    """
    problem, grid = solution.problem, solution.problem.grid
    is_free = np.isfinite(solution.result.value) & (locate_exits(problem.exits, grid.mesh())[0] < 0)
    values, errors = np.where(is_free, solution.result.value, np.nan), np.zeros(grid.shape)
    for k, axis in enumerate(grid.continuous_axes):
        second = abs(grid.shifted(values, k, -1) - 2 * values + grid.shifted(values, k, 1))
        if not axis.periodic:
            np.moveaxis(second, k, 0)[[0, -1]] = np.nan
        outer = grid.shifted(second, k, -2) + grid.shifted(second, k, 1)
        corners = np.fmax(grid.shifted(second, k, -1) + second - 2 * outer, 0)
        errors = np.maximum(errors, np.maximum(corners, np.roll(corners, -1, axis=k)) / 8)
    return errors


def _observe_orders(solutions: list[GridSolution], tolerance: float) -> _Orders | None:
    """The p for which errors ∝ hᵖ explain the differences between three grids."""
    if len(solutions) < 3:
        return None
    fine, middle, coarse = sorted(solutions, key=_spacing)
    grid = coarse.problem.grid
    on_middle = middle.evaluator.values_on(grid)
    small = abs(difference(fine.evaluator.values_on(grid), on_middle))
    large = abs(difference(on_middle, coarse.result.value))
    is_free = np.isfinite(on_middle + small + large) & (
        locate_exits(coarse.problem.exits, grid.mesh())[0] < 0
    )
    if not is_free.any():
        return None
    typical_small, typical_large = np.median(small[is_free]), np.median(large[is_free])
    negligible = tolerance * np.median(abs(on_middle[is_free]))
    if typical_large <= negligible or typical_small == 0:
        return None
    orders = np.linspace(0.01, 8, 800)
    finer, coarser = _spacing(fine) / _spacing(middle), _spacing(coarse) / _spacing(middle)
    ratios = (coarser**orders - 1) / (1 - finer**orders)
    large = _envelope(grid, large)
    with np.errstate(invalid="ignore", divide="ignore"):
        local = np.nan_to_num(large / _envelope(grid, small))
    credible = np.where(large < abs(on_middle), large, 0)  # a grid that is 100 % off predicts nothing
    least = credible / np.interp(safe_order(fine) + _EXTRA_ORDERS, orders, ratios)
    overall = float(np.interp(typical_large / typical_small, ratios, orders))
    return _Orders(overall, np.interp(local, ratios, orders), least, grid)
