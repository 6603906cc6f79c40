"""What the formulas say of a side of the box: whether paths cross it, how far they go, and what holds them.

It is all judged on a sample of the side, so the number of points changes none of it.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import controls_in, evaluate, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Side, open_sides
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.problem.model import General

_ROUNDING = 1e-12
_SAMPLES, _TRIED_CONTROLS = 2000, 32
_TIMES = 24  # few periods fit into the gaps between these
_LARGEST = 1e12  # growth of a formula beyond the box, which would leave no digits for the box itself
_PRICES = 10.0 ** np.arange(-12, 48, 0.5)


def truncating_sides(problem: GridProblem) -> list[Side]:
    """The `open` sides that some control, or the noise, can cross. Only these cut the problem off."""
    return [side for side in open_sides(problem.grid) if any(crossing(problem, side, end_of(problem, side)))]


def end_of(problem: GridProblem, side: Side) -> float:
    axis = problem.grid.axes[side.axis]
    return axis.upper if side.direction > 0 else axis.lower


def crossing(problem: GridProblem, side: Side, place: float) -> tuple[bool, bool]:
    """Whether some drift crosses that place outward, and whether noise does."""
    middle = float(problem.grid.axes[side.axis].at_shares(0.5))  # it tells what is small
    drift, noise = (
        bool((speeds[0] > _ROUNDING * np.where(np.isfinite(speeds), abs(speeds), 0).max()).any())
        for speeds in outward_motion(problem, side, [place, middle])
    )
    return drift, noise


def outward_motion(problem: GridProblem, side: Side, places: ArrayLike) -> tuple[Floats, Floats]:
    """The most outward drift and the largest variance, as [place, point]. Nothing moves in an exit."""
    mesh, drift, variance = faces(problem, side, places), np.array(-np.inf), np.array(0.0)
    with np.errstate(all="ignore"):
        for now in problem.sampled_in_time(_TIMES).values():
            is_free = locate_exits(now.exits, mesh)[0] < 0
            for mover in filter(None, (now.merged, now.opponent)):
                for speed, spread in _motions(mover, side, mesh):
                    drift = np.fmax(drift, np.where(is_free, speed, 0))
                    variance = np.fmax(variance, np.where(is_free, spread, 0))
    return _rows(drift, side, mesh), _rows(variance, side, mesh)


def faces(problem: GridProblem, side: Side, places: ArrayLike, samples: int = _SAMPLES) -> list[Floats]:
    """A mesh of the side, moved to each of these places."""
    mesh = list(problem.grid.sampled(samples).mesh())
    mesh[side.axis] = np.reshape(places, [-1 if k == side.axis else 1 for k in range(len(mesh))])
    return mesh


def is_defined(problem: GridProblem, side: Side, places: ArrayLike) -> Mask:
    """Whether all formulas are numbers of a usable size at each place, or infinite by intent."""
    mesh, box = faces(problem, side, places), problem.grid.sampled(_SAMPLES).mesh()
    formulas = [*problem.formulas, *([problem.horizon.cost] if problem.horizon else [])]
    defined = np.array(True)
    for part in terms.control_free_parts(formulas):
        sizes, own = abs(evaluate(part, mesh)), abs(evaluate(part, box))
        most = _LARGEST * (own[np.isfinite(own)].max(initial=0) or 1.0)
        defined = defined & ((sizes <= most) | (np.isinf(sizes) & part.has_infinity))
    return np.asarray(_rows(defined, side, mesh).all(axis=1))


def priced_drifts(problem: GridProblem, side: Side, place: float) -> tuple[Floats, Floats]:
    """Rising prices of moving outward there, and the best control's outward drift as [price, point].

    Noise that the controls scale is dearer still, since a state constraint allows none.
    """
    k, price = side.axis, state_symbol(problem.grid.dimension)
    drift, variance = side.direction * problem.dynamics[k], problem.covariance(k, k)
    penalty = drift + variance * (1 / _ROUNDING / problem.grid.axes[k].width if controls_in(variance) else 0)
    mesh = faces(problem, side, [place], samples=1)
    inputs = [*mesh, faces(problem, side, _PRICES)[k]]
    controls = control_search(problem, problem.running_cost + price * penalty)(inputs)
    return _PRICES, _rows(evaluate(drift, mesh, controls), side, inputs)


def _rows(field: np.ndarray, side: Side, mesh: list[Floats]) -> np.ndarray:
    full = np.broadcast_to(field, reduce(np.broadcast_shapes, (x.shape for x in mesh)))
    return np.moveaxis(full, side.axis, 0).reshape(full.shape[side.axis], -1)


def _motions(problem: GridProblem, side: Side, mesh: list[Floats]) -> Iterator[tuple[Floats, Floats]]:
    """The outward drift and the variance, under the most outward control or a sample of a general U."""
    k, variance = side.axis, problem.covariance(side.axis, side.axis)
    if problem.general is not None:
        for controls in _sampled_controls(problem.general, mesh):
            drift = evaluate(problem.dynamics[k], mesh, controls)
            yield side.direction * drift, evaluate(variance, mesh, controls)
        return
    outward = side.direction * evaluate(problem.drift[k], mesh)
    for formula, lower, upper in zip(problem.input_matrix[k], *problem.control_set.bounds, strict=True):
        gain = side.direction * evaluate(formula, mesh)
        acts = abs(gain) > _ROUNDING * abs(gain).max()
        outward = outward + gain * np.where(acts, np.where(gain > 0, upper, lower), 0)
    yield outward, evaluate(variance, mesh)


def _sampled_controls(form: General, mesh: list[Floats]) -> Iterator[list[Floats]]:
    """Random controls, with the ends of each range, or several magnitudes where it has none."""
    generator = np.random.default_rng(0)
    for _ in range(_TRIED_CONTROLS):
        controls: list[Floats] = []
        for each in form.ranges:
            if each.choices:
                controls.append(np.array(generator.choice(each.choices)))
                continue
            steps = (
                [0, 1, generator.random()] if each.is_bounded else generator.normal(size=1) * [1e-3, 1, 1e3]
            )
            origin, span = (evaluate(formula, mesh, controls) for formula in each.frame)
            controls.append(origin + span * np.clip(generator.choice(steps), *each.extent))
        yield controls
