"""`density`: the law of a solution's closed loop, at rest or in time, with its moments and their errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.accuracy.estimate import LARGE_ERROR
from hjbpi.accuracy.variants import Variants
from hjbpi.arrays import Floats, Mask
from hjbpi.config import Config
from hjbpi.config.consistency import ways_to_end
from hjbpi.errors import InputError
from hjbpi.grid.grid import Axis, Grid
from hjbpi.gridless.solution import need_grid
from hjbpi.problem.model import Problem
from hjbpi.runtime.threads import single_threaded_blas, thread_budget
from hjbpi.simulation.joint import ending_keys
from hjbpi.solution import GridSolution
from hjbpi.solution.wording import percent
from hjbpi.solver.own_axes import far_ends, own_grid
from hjbpi.solver.records import Tables, Timeline
from hjbpi.stationary.balance import UnsettledError, on_simplex, stationary_masses
from hjbpi.stationary.evolution import Start, evolve, read_start
from hjbpi.stationary.motion import Motion
from hjbpi.stationary.records import Course, Density, DensityEstimate, marginal
from hjbpi.stationary.recurrence import recurrent_nodes

_RIM, _MASS_AT_RIM = 0.05, 1e-3  # of an axis's cells, and the most that may lie there unremarked
_POINT = 1e-3  # of the span of a state or a control
_Found = TypeVar("_Found")
_MOST_ZOOMS = 3
_TAIL, _MARGIN = 1e-8, 2  # the mass that a closer box may leave out at an end, and the cells to spare


class _Law(NamedTuple):
    motion: Motion
    masses: Floats
    moments: Floats  # [mean or standard deviation, signal]
    exited: Floats  # by each of the `ending_keys`
    fullest: Floats  # the masses at the time when the open edges held back most
    course: Course | None = None

    @property
    def grid(self) -> Grid:
        return self.motion.grid

    @property
    def signals(self) -> list[Floats]:
        return _signals(self.motion)


# The laws that are asked for, of a solution on a grid; and by what factor steps in time may be longer.
_Finder = Callable[[GridSolution, Grid, int], list[_Law]]


@overload
def density(
    solution: GridSolution, *, initial: Any = None, times: float | None = None, threads: int | None = None
) -> Density: ...
@overload
def density(
    solution: GridSolution, *, initial: Any, times: Sequence[float] | Floats, threads: int | None = None
) -> list[Density]: ...
def density(
    solution: GridSolution, *, initial: Any = None, times: ArrayLike | None = None, threads: int | None = None
) -> Density | list[Density]:
    """Where the closed loop spends its time in the long run. Raises InputError if no one law says that.

    From an `initial` state, array of probabilities or law, it is the law at a time, or a list of those at
    several `times`. With `final` the default is its time.
    """
    check_has_grid(solution.config)
    if initial is None and times is None:
        check_runs_for_ever(solution.config)
        wanted: list[Any] = [None]
        point = None
        find: _Finder = lambda each, grid, _: [_law_on(grid, each)]  # noqa: E731
    else:
        wanted = checked_times(solution.config, times).tolist()
        start = read_start(initial, solution)
        find, point = (
            partial(_laws_in_time, start, np.array(wanted)),
            start.points[0].tolist() if len(start.points) == 1 else None,
        )
    solution.warn_before_use()
    with thread_budget(threads), single_threaded_blas():
        try:
            laws = (
                [_stationary_law(solution)] if wanted == [None] else find(solution, solution.problem.grid, 1)
            )
        except UnsettledError:
            raise InputError(
                "The law could not be found: the closed loop forgets its start too slowly, or "
                "never. Narrow `grid` to one basin, or follow each start with `hjbpi simulate`."
            ) from None
        wholes = _with_tails(laws, solution, find)
    estimates = _Estimates(
        solution, find, laws, wholes, threads, point is not None and not solution.problem.has_noise
    )
    found = []
    for number, (law, whole, time) in enumerate(zip(laws, wholes, wanted, strict=True)):
        estimate, exited = partial(estimates.of, number), _by_key(solution, whole.exited.clip(0, 1))
        means, deviations = _by_name(solution, whole.moments)
        found.append(
            Density(
                law.grid,
                law.masses,
                means,
                deviations,
                _atoms(law),
                estimate,
                time,
                exited,
                whole.course,
                point,
            )
        )
    return found if np.ndim(times) else found[0]  # type: ignore[arg-type]


def checked_times(config: Config, times: ArrayLike | None) -> Floats:
    latest = config.final.time if config.final else np.inf
    try:
        wanted = np.array(latest if times is None else times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        wanted = np.zeros(0)
    if wanted.ndim != 1 or not (
        len(wanted) and np.all((wanted >= 0) & (wanted <= latest) & (wanted < np.inf))
    ):
        limit = f"from 0 to {latest:g}" if config.final else "of 0 or more"
        raise InputError(
            f"A law from a start needs a time {limit}. Give it with --time, or a list as `times`."
        )
    if config.next is not None and (wanted % 1).any():
        raise InputError("With `next` the time counts the steps. Give a whole number.")
    return wanted


def _laws_in_time(
    start: Start, times: Floats, solution: GridSolution, grid: Grid, looseness: int
) -> list[_Law]:
    laws, rows, motion, mesh = {}, [], Motion(solution, grid), list(grid.mesh())
    near_edges = sum((is_near for *_, is_near in _open_ends(motion)), np.zeros(grid.shape))
    fullest = np.zeros(grid.shape)
    for time, flat, exited in evolve(solution, grid, start, times, looseness):
        masses = flat.reshape(grid.shape)
        fullest = max(masses.clip(0), fullest, key=lambda each: np.vdot(each, near_edges))
        rows.append((time, *_moments(masses, mesh), exited.sum()))
        if time in times:
            now = Motion(solution, grid, time) if solution.problem.horizon else motion
            left = 1 - exited.clip(0, 1).sum()
            shown = left * on_simplex(flat / flat.sum()).reshape(grid.shape) if left > _TAIL else 0 * masses
            course = Course(*map(np.array, zip(*rows, strict=True)))
            laws[time] = _Law(now, shown, _moments(masses, _signals(now)), exited, fullest, course)
    return [laws[time] for time in times.tolist()]


def _with_tails(laws: list[_Law], solution: GridSolution, find: _Finder) -> list[_Law]:
    """On the solver's own axes, if a law reaches an open edge. No feedback is known out there."""
    grid, at_rims = laws[0].grid, max(map(_mass_at_rims, laws))
    is_known = len(_names(solution)) == grid.dimension and not (
        solution.problem.stopping_costs or solution.problem.moves
    )
    ends = (
        far_ends(solution.problem) if grid == solution.problem.grid and at_rims > _TAIL and is_known else {}
    )
    ends = {side: end._replace(edge="open") for side, end in ends.items()}
    wholes = _if_any(find, solution, own_grid(grid, ends), 1) if ends else None
    return wholes if wholes is not None and max(map(_mass_at_rims, wholes)) < at_rims else laws


@dataclass
class _Estimates:
    solution: GridSolution
    find: _Finder
    laws: list[_Law]
    wholes: list[_Law]  # with their tails
    threads: int | None
    is_point: bool  # the true law, so that all its spread is the grid's

    @cached_property
    def _coarse(self) -> list[_Law] | None:
        """On half the cells and times. The change bounds an error of first order or higher."""
        with thread_budget(self.threads), single_threaded_blas():
            other = Variants(self.solution).scaled(1 / 2) if self.solution.converged else None
            other = other if self.solution.problem.grid.continuous_axes else self.solution
            if (
                other is not None
                and other.problem.moves is None
                and (timeline := other.result.timeline) is not None
            ):
                other = other.changed(result=replace(other.result, timeline=_thinned(timeline)))
            return _if_any(self.find, other, self.wholes[0].grid.scaled(1 / 2), 2) if other else None

    def of(self, number: int) -> DensityEstimate:
        solution, law, whole = self.solution, self.laws[number], self.wholes[number]
        grid_errors, exit_errors = np.full(whole.moments.shape, np.inf), np.full(len(whole.exited), np.inf)
        if self._coarse is not None:
            coarse = self._coarse[number]
            grid_errors, exit_errors = abs(coarse.moments - whole.moments), abs(coarse.exited - whole.exited)
        grid_errors[1] = np.maximum(grid_errors[1], self.is_point * whole.moments[1])
        if law.course is None and solution.problem.has_noise:
            grid_errors[:, : law.grid.dimension] += _within_a_cell(law, solution.problem.grid)
        errors = grid_errors + sum(_moved_by(rim, whole) for _, rim in _open_rims(whole))
        warnings = [*_edge_warnings(list(_open_rims(law))), *_grid_warnings(solution, whole, grid_errors)]
        if not solution.converged:
            warnings.insert(0, f"The solution {solution.shortfall}: its law may be poor.")
        mean_errors, deviation_errors = _by_name(solution, errors)
        exit_errors = exit_errors + _mass_at_rims(whole)
        return DensityEstimate(mean_errors, deviation_errors, tuple(warnings), _by_key(solution, exit_errors))


def _within_a_cell(law: _Law, solved: Grid) -> Floats:
    """A law narrower than a cell may sit on the same node of every grid. At a wall V's cell decides that."""
    errors = np.zeros(law.grid.dimension)
    for k, (axis, own) in enumerate(zip(law.grid.continuous_axes, solved.axes, strict=False)):
        mode = int(marginal(law.masses, k).argmax())
        end = {0: 0, axis.cells: -1}.get(mode)
        is_at_wall = end is not None and axis.edges[end] == "constrain"
        cell = np.gradient(own.nodes)[end] if is_at_wall else np.gradient(axis.nodes)[mode]
        errors[k] = max(cell / 4 - law.moments[1, k], 0.0)
    return errors


def _thinned(timeline: Timeline) -> Timeline:
    kept = [*range(0, len(timeline.times) - 1, 2), -1]
    return Timeline(
        timeline.times[kept], Tables._make(None if t is None else t[kept] for t in timeline.tables)
    )


def _by_key(solution: GridSolution, shares: Floats) -> dict[str, float]:
    """Both ends of an axis may have one key."""
    keys = np.array(ending_keys(solution.problem))
    return {key: float(shares[keys == key].sum()) for key in keys.tolist()}


def _names(solution: GridSolution) -> tuple[str, ...]:
    return (*solution.states, *_regular(solution.problem, (*solution.controls, *solution.adversary_controls)))


def _regular(problem: Problem, controls: Sequence[_Found]) -> list[_Found]:
    """Without the singular ones, which act on a set of no probability."""
    singular = [push.control for push in problem.moves.pushes] if problem.moves else []
    return [each for j, each in enumerate(controls) if j not in singular]


def _by_name(solution: GridSolution, rows: Floats) -> list[dict[str, float]]:
    return [dict(zip(_names(solution), row, strict=True)) for row in rows.tolist()]


def check_has_grid(config: Config) -> None:
    need_grid(config, "`density`", "Sample the law with `simulate` instead.")


def check_runs_for_ever(config: Config) -> None:
    for key in ways_to_end(config):
        raise InputError(
            f"`density` does not work with `{key}`: a run that ends has no stationary law. Give "
            "--from and --time, or `initial` and `times`, for the law at a time."
        )


def _stationary_law(solution: GridSolution) -> _Law:
    """A law that fills little of the box is found again on a box of its own, with as many nodes."""
    law = _law_on(solution.problem.grid, solution, may_have_basins=not solution.problem.has_diffusion)
    for _ in range(_MOST_ZOOMS):
        grid = Grid(tuple(_support(axis, marginal(law.masses, k)) for k, axis in enumerate(law.grid.axes)))
        closer = None if grid == law.grid else _if_any(_law_on, grid, solution)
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
    motion = Motion(solution, grid)
    recurrent = recurrent_nodes(motion.chain, motion.usable, may_have_basins=may_have_basins)
    masses = stationary_masses(motion.chain, recurrent).reshape(grid.shape)
    return _Law(motion, masses, _moments(masses, _signals(motion)), np.zeros(0), masses)


def _signals(motion: Motion) -> list[Floats]:
    """Each state, and then each control, on the grid."""
    return [*motion.grid.mesh(), *_regular(motion.problem, motion.controls)]


def _if_any(find: Callable[..., _Found], *arguments: Any) -> _Found | None:
    try:
        return find(*arguments)
    except (InputError, UnsettledError):
        return None


def _moments(masses: Floats, signals: list[Floats]) -> Floats:
    """They are NaN once all runs have ended."""
    masses = masses / (masses.sum() if masses.sum() > _TAIL else np.nan)
    signals = [np.where(masses != 0, signal, 0.0) for signal in signals]
    means = [np.sum(masses * signal) for signal in signals]
    variances = [np.sum(masses * (signal - mean) ** 2) for signal, mean in zip(signals, means, strict=True)]
    return np.array([means, np.sqrt(np.maximum(variances, 0))])


def _mass_at_rims(law: _Law) -> float:
    return sum(rim.sum() for _, rim in _open_rims(law))


def _open_ends(motion: Motion) -> Iterator[tuple[str, Mask, Mask]]:
    """The name of each, the nodes from which the closed loop would cross it, and those near it."""
    for k, (axis, x) in enumerate(zip(motion.grid.axes, motion.grid.mesh(), strict=True)):
        for end, (edge, place) in enumerate(zip(axis.edges, (axis.lower, axis.upper), strict=True)):
            if edge == "open" and (leaves := motion.chain.leaves[k, end] & motion.is_running).any():
                yield (
                    axis.describe(place),
                    leaves,
                    abs(axis.position(x) - end * axis.cells) <= _RIM * axis.cells,
                )


def _open_rims(law: _Law) -> Iterator[tuple[str, Floats]]:
    """The name of each open end that holds the law back, and the masses near it."""
    for place, leaves, is_near in _open_ends(law.motion):
        if law.fullest.ravel()[leaves].any():
            yield place, law.fullest * is_near


def _moved_by(rim: Floats, law: _Law) -> Floats:
    """The change of the moments if as much mass again lay beyond the edge as lies near it."""
    return np.asarray(abs(_moments(law.masses + rim, law.signals) - _moments(law.masses, law.signals)))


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
    spans += [
        float(np.ptp(row)) or 1.0 for row in _signals(Motion(solution, solution.problem.grid))[len(spans) :]
    ]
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
            for edge, rests in zip(axis.edges, law.motion.chain.rests[k], strict=True)
        ]
        for k, axis in enumerate(law.grid.axes)
    }
