"""`density`: the stationary law of a solution's closed loop, with its moments and their errors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hjbpi.accuracy.estimate import LARGE_ERROR
from hjbpi.accuracy.variants import Variants
from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.config.consistency import ways_to_end
from hjbpi.errors import InputError
from hjbpi.grid.grid import Axis, Grid
from hjbpi.runtime.threads import single_threaded_blas, thread_budget
from hjbpi.solution import GridSolution
from hjbpi.solution.wording import percent
from hjbpi.solver.own_axes import far_ends, own_grid
from hjbpi.stationary.balance import UnsettledError, stationary_masses
from hjbpi.stationary.chain import Chain, closed_loop_chain
from hjbpi.stationary.records import Density, DensityEstimate, marginal
from hjbpi.stationary.recurrence import recurrent_nodes

_RIM, _MASS_AT_RIM = 0.05, 1e-3  # of an axis's cells, and the most that may lie there unremarked
_POINT = 1e-3  # of the span of a state or a control
_MOST_ZOOMS = 3
_TAIL, _MARGIN = 1e-8, 2  # the mass that a closer box may leave out at an end, and the cells to spare


class _Law(NamedTuple):
    grid: Grid
    chain: Chain
    masses: Floats
    signals: list[Floats]  # each state, and then each control, on the grid
    moments: Floats  # [mean or standard deviation, signal]


def density(solution: GridSolution, *, threads: int | None = None) -> Density:
    """Where the closed loop spends its time in the long run. Raises InputError if no one law says that."""
    check_runs_for_ever(solution.config)
    solution.warn_before_use()
    with thread_budget(threads), single_threaded_blas():
        try:
            law = _stationary_law(solution)
        except UnsettledError:
            raise InputError(
                "The stationary law could not be found: the closed loop forgets its start too slowly, or "
                "never. Narrow `grid` to one basin, or follow each start with `hjbpi simulate`."
            ) from None
        whole = _with_tails(law, solution)
    means, deviations = _by_name(solution, whole.moments)
    estimate = partial(_estimate, solution, law, whole, threads)
    return Density(law.grid, law.masses, means, deviations, _atoms(law), estimate)


def _with_tails(law: _Law, solution: GridSolution) -> _Law:
    """On the solver's own axes, if the law reaches an open edge. No feedback is known out there."""
    is_cut = law.grid == solution.problem.grid and _mass_at_rims(law) > _TAIL
    ends = far_ends(solution.problem) if is_cut and len(_names(solution)) == law.grid.dimension else {}
    ends = {side: end._replace(edge="open") for side, end in ends.items()}
    whole = _law_if_any(own_grid(law.grid, ends), solution) if ends else None
    return whole if whole is not None and _mass_at_rims(whole) < _mass_at_rims(law) else law


def _estimate(solution: GridSolution, law: _Law, whole: _Law, threads: int | None) -> DensityEstimate:
    with thread_budget(threads), single_threaded_blas():
        grid_errors = _change_on_another_grid(solution, whole)
    errors = grid_errors + sum(_moved_by(rim, whole) for _, rim in _open_rims(whole))
    warnings = [*_edge_warnings(list(_open_rims(law))), *_grid_warnings(solution, whole, grid_errors)]
    if not solution.converged:
        warnings.insert(0, f"The solution {solution.shortfall}: its law may be poor.")
    mean_errors, deviation_errors = _by_name(solution, errors)
    return DensityEstimate(mean_errors, deviation_errors, tuple(warnings))


def _names(solution: GridSolution) -> tuple[str, ...]:
    return (*solution.states, *solution.controls, *solution.adversary_controls)


def _by_name(solution: GridSolution, rows: Floats) -> list[dict[str, float]]:
    return [dict(zip(_names(solution), row, strict=True)) for row in rows.tolist()]


def check_runs_for_ever(config: Config) -> None:
    for key in ways_to_end(config):
        raise InputError(
            f"`density` does not work with `{key}`: a run that ends has no stationary law. Use `hjbpi "
            "simulate` to see where the paths go."
        )


def _stationary_law(solution: GridSolution) -> _Law:
    """A law that fills little of the box is found again on a box of its own, with as many nodes."""
    law = _law_on(solution.problem.grid, solution, may_have_basins=not solution.problem.has_diffusion)
    for _ in range(_MOST_ZOOMS):
        grid = Grid(tuple(_support(axis, marginal(law.masses, k)) for k, axis in enumerate(law.grid.axes)))
        closer = None if grid == law.grid else _law_if_any(grid, solution)
        if closer is None or _mass_at_rims(closer) > _mass_at_rims(law) + _MASS_AT_RIM:
            break
        law = closer
    return law


def _support(axis: Axis, masses: Floats) -> Axis:
    first, last = np.searchsorted(np.cumsum(masses), [_TAIL, 1 - _TAIL]).tolist()
    first, last = max(first - _MARGIN, 0), min(last + _MARGIN, axis.cells)
    if axis.periodic or axis.is_discrete or last - first > axis.cells / 2:
        return axis
    lower, upper = (
        (axis.edges[0] if first == 0 else "open"),
        (axis.edges[1] if last == axis.cells else "open"),
    )
    edge = lower if lower == upper else (lower, upper)
    return replace(axis, lower=float(axis.nodes[first]), upper=float(axis.nodes[last]), edge=edge)


def _law_on(grid: Grid, solution: GridSolution, *, may_have_basins: bool = False) -> _Law:
    controls, usable = _controls_on(grid, solution), np.ones(grid.size, dtype=bool)
    if not np.isfinite(solution.result.value).all():
        usable = np.isfinite(solution.cost_to_go(grid.node_rows()))
    chain = closed_loop_chain(solution.problem.on(grid), controls, usable)
    masses = stationary_masses(chain, recurrent_nodes(chain, usable, may_have_basins=may_have_basins))
    masses, signals = masses.reshape(grid.shape), [*grid.mesh(), *controls]
    return _Law(grid, chain, masses, signals, _moments(masses, signals))


def _controls_on(grid: Grid, solution: GridSolution) -> list[Floats]:
    points = grid.node_rows()
    controls = solution.node_controls if grid == solution.problem.grid else solution.control(points)
    rows = np.hstack([controls.reshape(len(points), -1), solution.adversary_control(points)]).T
    return [row.reshape(grid.shape) for row in rows]


def _law_if_any(grid: Grid, solution: GridSolution) -> _Law | None:
    try:
        return _law_on(grid, solution)
    except (InputError, UnsettledError):
        return None


def _moments(masses: Floats, signals: list[Floats]) -> Floats:
    signals = [np.where(masses > 0, signal, 0.0) for signal in signals]
    means = [np.sum(masses * signal) for signal in signals]
    variances = [np.sum(masses * (signal - mean) ** 2) for signal, mean in zip(signals, means, strict=True)]
    return np.array([means, np.sqrt(variances)])


def _change_on_another_grid(solution: GridSolution, law: _Law) -> Floats:
    """The change of the moments on half the cells, which bounds an error of first order or higher."""
    other = Variants(solution).scaled(1 / 2) if solution.converged else None
    coarse = None if other is None else _law_if_any(law.grid.scaled(1 / 2), other)
    return np.full(law.moments.shape, np.inf) if coarse is None else abs(coarse.moments - law.moments)


def _mass_at_rims(law: _Law) -> float:
    return sum(rim.sum() for _, rim in _open_rims(law))


def _open_rims(law: _Law) -> Iterator[tuple[str, Floats]]:
    """The name of each open end that the closed loop would cross, and the masses near it."""
    for k, axis in enumerate(law.grid.axes):
        for end, (edge, place) in enumerate(zip(axis.edges, (axis.lower, axis.upper), strict=True)):
            if edge == "open" and law.masses.ravel()[law.chain.leaves[k, end]].any():
                is_near = abs(axis.position(law.signals[k]) - end * axis.cells) <= _RIM * axis.cells
                yield axis.describe(place), law.masses * is_near


def _moved_by(rim: Floats, law: _Law) -> Floats:
    """The change of the moments if as much mass again lay beyond the edge as lies near it."""
    return np.asarray(abs(_moments((law.masses + rim) / (1 + rim.sum()), law.signals) - law.moments))


def _edge_warnings(rims: list[tuple[str, Floats]]) -> Iterator[str]:
    for place, rim in rims:
        if rim.sum() > _MASS_AT_RIM:
            yield (
                f"{percent(rim.sum())} of the mass lies at the open edge {place}, which holds it back. The "
                "true law reaches further, or does not exist. Widen the range in `grid`."
            )


def _grid_warnings(solution: GridSolution, law: _Law, errors: Floats) -> Iterator[str]:
    """Errors are relative to the root mean square, unless the law is all but a point at zero."""
    spans = [axis.width for axis in solution.problem.grid.axes]
    spans += [float(np.ptp(row)) or 1.0 for row in _controls_on(solution.problem.grid, solution)]
    shares = errors.max(axis=0) / np.maximum(np.hypot(*law.moments), _POINT * np.array(spans))
    if np.isinf(errors).any():
        yield "The error of the moments is unknown, since a coarser grid gave no law. Use more `points`."
    elif shares.max() > LARGE_ERROR:
        worst = int(shares.argmax())
        yield (
            f"The grid is too coarse for the law: the moments of {_names(solution)[worst]} may be "
            f"{errors[:, worst].max():.2g} off. Use more `points`, or narrower ranges."
        )


def _atoms(law: _Law) -> dict[str, list[float]]:
    return {
        axis.name: [
            float(law.masses.ravel()[rests].sum()) if edge in ("constrain", "reflect") else 0.0
            for edge, rests in zip(axis.edges, law.chain.rests[k], strict=True)
        ]
        for k, axis in enumerate(law.grid.axes)
    }
