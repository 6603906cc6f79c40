"""The error estimate and the warnings that come with every solve."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hjbpi.accuracy.closed_loop import follow, has_certain_paths
from hjbpi.accuracy.comparison import value_bounds
from hjbpi.accuracy.discretisation import richardson_gain, safe_order, suggest_points
from hjbpi.accuracy.divergence import divergence_is_cheaper
from hjbpi.accuracy.edges import runaway_nodes
from hjbpi.accuracy.errors import Errors, measure_errors
from hjbpi.accuracy.features import Feature
from hjbpi.accuracy.fields import difference, relative
from hjbpi.accuracy.focus import LARGE_ERROR, focus_on
from hjbpi.accuracy.variants import Variants, on_half_the_cells
from hjbpi.arrays import Floats, Mask
from hjbpi.grid.multilinear import interpolate
from hjbpi.solution import GridSolution
from hjbpi.solution.on_grid import INVALID, Estimate
from hjbpi.solution.wording import grid_size, percent, point
from hjbpi.solver.memory import most_nodes
from hjbpi.solver.records import Progress

_MUCH_FIRST_ORDER = 0.25  # of the nodes
_GROSS_ERROR = 0.5  # of the mean |V|: no mere error of a coarse grid or of a nearby edge

RUNAWAY = (
    "V does not settle as the box grows, and is infinite if the state runs away faster than the discount "
    "forgives."
)
WIDEN = "Widen the ranges in `grid`, or set `edge` to `constrain` or `reflect` where it is a real wall."
_MEND_THE_EDGE = (
    "An `open` edge is the usual cause: give its `value` or its `slope`, or set `edge` to `reflect` or "
    "`constrain` on a wider range. Otherwise use more `points`."
)
DIVERGENCE = (
    "V is that of the cheapest stabilising control. An unstable mode costs nothing, so letting it diverge "
    "would be cheaper.",
    "If it must stay bounded, give its state a weight in `cost`. Otherwise leave that state out.",
)


def estimate_error(solution: GridSolution) -> Estimate:
    if not solution.converged:
        if solution.is_invalid:
            return no_estimate(solution, solution.notes[0])
        return no_estimate(solution, "The solver did not converge, so V may be far off. Follow its notes.")
    return summarise(measure(solution), LARGE_ERROR)


def measure(solution: GridSolution, progress: Callable[[Progress], None] | None = None) -> Errors:
    return measure_errors(Variants(solution, progress), focus_on(solution, solution.starts), LARGE_ERROR)


def errors_at(solution: GridSolution, points: Floats, time: float) -> Floats:
    """At points in the box. A later time adds its own difference from a march on half the cells."""
    grid, estimate = solution.problem.grid, solution.estimate
    errors = interpolate(grid, estimate.errors, points)
    if estimate.parts is not None:
        paths = follow(solution, points, estimate.parts[..., 0])
        sharp = paths.errors + interpolate(grid, estimate.parts[..., 1], points)
        errors = np.where(paths.stay_inside, sharp, errors)
    if time == 0:
        return errors
    errors = errors + _between_kept_times(solution, points, time)
    if (other := on_half_the_cells(solution)) is None:
        return np.full(len(points), np.inf)
    change = difference(*(each.evaluator.values(points, time) for each in (solution, other)))
    return errors + abs(change) * richardson_gain(solution, other, min(safe_order(solution), 2))


def _between_kept_times(solution: GridSolution, points: Floats, time: float) -> Floats:
    """The distance from the chord in time to the parabola through the three nearest kept times."""
    times = solution.times[np.argsort(abs(solution.times - time))[:3]]
    values = np.array([solution.evaluator.values(points, each) for each in times])
    parabola = np.polynomial.polynomial.polyfit(
        times - time, np.nan_to_num(values, posinf=0), len(times) - 1
    )[0]
    return np.where(
        np.isfinite(values).all(axis=0), abs(parabola - solution.evaluator.values(points, time)), 0.0
    )


def no_estimate(solution: GridSolution, warning: str) -> Estimate:
    return Estimate(np.full(solution.problem.grid.shape, np.inf), (warning,))


def summarise(errors: Errors, accuracy: float) -> Estimate:
    """The error is infinite where V does not settle as the box grows. At a start, that fails the solve."""
    solution, focus = errors.solution, errors.focus
    runaway = runaway_nodes(solution, errors.truncation, errors.discretisation.errors)
    # A closed loop that stays in the box bounds the cost from above, so then only a gain can run away.
    may_fall = errors.truncation.outgrows_discount or solution.problem.adversary is not None
    gaining = runaway & (may_fall | (solution.result.value < 0))
    total = np.where(runaway, np.inf, errors.total)
    gains = np.where(gaining, np.inf, errors.truncation.for_inner_paths + errors.excess)
    parts = (
        np.stack([errors.discretisation.errors, gains], -1, dtype=np.float32)
        if has_certain_paths(solution.problem)
        else None
    )
    shares = (
        interpolate(solution.problem.grid, each.astype(float), focus.points) for each in (gaining, runaway)
    )
    starts = focus.points[np.where(errors.paths.stay_inside, *shares) > 0.5]
    if not (focus.has_starts and len(starts)):
        return Estimate(total, tuple(_warnings(errors, accuracy)), errors.of_average, parts=parts)
    failure = (
        f"{INVALID} the edge of the box decides it at the start {point(starts[0])}{_and_more(len(starts))}. "
        f"{RUNAWAY} Start elsewhere, allow larger controls, or raise the discount. Or else: {WIDEN}"
    )
    return Estimate(total, (failure,), errors.of_average, failure, parts)


def check_bounds(solution: GridSolution) -> GridSolution:
    """It fails if V leaves `value_bounds`: by a large error at a start, or by a gross one anywhere."""
    problem, nodes = solution.problem, solution.result.value.ravel()
    low, high = value_bounds(problem)
    finite = nodes[np.isfinite(nodes)]
    if not solution.is_iterated or np.all((low <= finite) & (finite <= high)):
        return solution
    size, starts = abs(finite.clip(low, high)).mean(), solution.starts
    starts = starts[~problem.grid.is_outside(starts)]
    for values, share, name in (
        (solution.cost_to_go(starts), LARGE_ERROR, lambda i: f"the start {point(starts[i])}"),
        (nodes, _GROSS_ERROR, problem.grid.describe_node),
    ):
        excess = np.where(np.isfinite(values), abs(difference(values, values.clip(low, high))), 0)
        if excess.max(initial=0) > share * size:
            worst = int(excess.argmax())
            value, bound = problem.sign * np.array([values[worst], values[worst].clip(low, high)]) + 0.0
            failure = (
                f"{INVALID} it came out as {value:.4g} at {name(worst)}, but the {problem.objective}s allow "
                f"nothing {'below' if value < bound else 'above'} {bound:.4g}. {_MEND_THE_EDGE}"
            )
            return solution.changed(estimate=no_estimate(solution, failure)._replace(failure=failure))
    return solution


def describe_feature(solution: GridSolution, feature: Feature) -> tuple[str, str]:
    """The fault and the remedy."""
    names = [solution.states[k] for k in feature.axes]
    place = ", ".join(f"{name} = {x:.4g}" for name, x in zip(names, feature.place, strict=True))
    return (
        f"Near {place}, {feature.what} has a feature that is narrower than a cell, and the grid misses it.",
        f"Use more `points` for {' and '.join(names)}.",
    )


def _warnings(errors: Errors, accuracy: float) -> Iterator[str]:
    solution, grid = errors.solution, errors.solution.problem.grid
    outside = solution.starts[grid.is_outside(solution.starts)]
    if len(outside):
        yield (
            f"The start {point(outside[0])}{_and_more(len(outside))} lies outside the box, where V is not "
            "known. Widen the ranges in `grid`."
        )
    infeasible = solution.starts[np.isinf(solution.cost_to_go(solution.starts))]
    if len(infeasible):
        yield (
            f"V is infinite at the start {point(infeasible[0])}{_and_more(len(infeasible))}: this grid has "
            "no path of finite cost from there. If one should exist, use more `points` or wider ranges."
        )
    total = errors.focus.summary(errors.by_grid + errors.by_edge)
    if total > accuracy:
        if errors.focus.summary(errors.by_grid) >= accuracy / 2:
            yield _coarse_grid(errors, accuracy)
        if errors.focus.summary(errors.by_edge) >= accuracy / 2:
            yield _small_box(errors, accuracy)
    if (
        errors.focus.has_starts
        and (excess := relative(errors.paths.gaps, errors.focus.scales) > accuracy).any()
    ):
        yield _poor_controller(errors, excess)
    share = solution.result.first_order_share
    if share > _MUCH_FIRST_ORDER and total > accuracy / 4:
        yield (
            f"The scheme is of first order on {percent(share)} of the nodes, so the error falls slowly and "
            "its estimate is rough. Use more `points`, and run `hjbpi verify`."
        )
    if solution.average is not None and errors.of_average > accuracy * errors.size_of_average:
        size = f"about {errors.of_average:.2g}" if errors.of_average < np.inf else "unknown"
        yield f"The error of the average is {size}. Use more `points`, and wider ranges at open edges."
    if errors.feature is not None:
        yield " ".join(describe_feature(solution, errors.feature))
    if divergence_is_cheaper(solution):
        yield " ".join(DIVERGENCE)


def _coarse_grid(errors: Errors, accuracy: float) -> str:
    found = errors.discretisation
    if not found.others:
        return "The error of V is unknown, since no other grid could be solved. Use more `points`."
    error, where = errors.focus.summary(errors.by_grid), _where(errors, errors.by_grid, accuracy)
    if error == np.inf:
        return (
            f"The error of V {where} is unknown, since V is infinite nearby on some grids. Use more `points`."
        )
    fault = f"The grid is too coarse: V may be {percent(error)} off {where}."
    points = suggest_points(errors.solution, found.observed_order, min(2 * error / accuracy, 100))
    if math.prod(points.values()) > most_nodes(errors.solution.problem):
        return f"{fault} Use more `points`, or narrower ranges."
    choice = ", or let `solver.accuracy` choose them" if errors.solution.request is None else ""
    return f"{fault} Use about {grid_size(points.values())} points{choice}."


def _poor_controller(errors: Errors, is_poor: Mask) -> str:
    solution, first = errors.solution, int(is_poor.argmax())
    start, sign = errors.focus.points[first], solution.problem.sign
    value = float(solution.cost_to_go(start[None])[0])
    return (
        f"From the start {point(start)}{_and_more(int(is_poor.sum()))} the controller "
        f"{'costs' if sign > 0 else 'earns'} {sign * (value + errors.paths.gaps[first]):.4g}, and V is "
        f"{sign * value:.4g}. Use more `points`."
    )


def _small_box(errors: Errors, accuracy: float) -> str:
    found = errors.truncation
    error, where = errors.focus.summary(errors.by_edge), _where(errors, errors.by_edge, accuracy)
    text = f"The edge of the box matters: V may be {percent(error)} off {where}."
    return f"{text} {RUNAWAY} {WIDEN}" if found.keeps_growing else f"{text} {WIDEN}"


def _where(errors: Errors, sizes: Floats, accuracy: float) -> str:
    if not errors.focus.has_starts:
        return "at a typical state"
    others = np.count_nonzero(sizes > accuracy) - 1
    more = f" (and over {percent(accuracy)} at {others} more)" if others > 0 else ""
    return f"at the start {point(errors.focus.points[sizes.argmax()])}{more}"


def _and_more(count: int) -> str:
    return f" (and {count - 1} more)" if count > 1 else ""
