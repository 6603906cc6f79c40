"""The solver's own axes: they reach beyond the `open` sides of the box, and are graded towards singular ends.

A little beyond the box the cells begin to grow geometrically, and towards a singular end they shrink so. The
far edge is then too far off for its kind to matter much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.checks import check_on_grid
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import Edge, Side, open_sides
from hjbpi.problem.grading import VARIABLE, Grading
from hjbpi.problem.model import Exit
from hjbpi.solver.analysis.bounds import least_effort
from hjbpi.solver.analysis.box import BoxAnalysis
from hjbpi.solver.analysis.sides import (
    crossing,
    end_of,
    faces,
    is_defined,
    outward_motion,
    priced_drifts,
    truncating_sides,
)
from hjbpi.solver.standard_form import standard_form

FOLD = 0.1  # of an axis's cells, over which the spacing changes by a factor of e
MOST_FOLDS = (14, 8, 4)  # on one side, by the number of states
DECAY = 16.0  # the far edge's effect on the box is to fall by exp(-DECAY)
STEEPEST_POWER, LARGEST_COST = 12, 1e20
LEAST_COST = 1e-4  # of that at the side. Further out V would be lost in the tolerance.
REPULSION = 100  # in discount rates
_BEYOND = np.sqrt([0.02, 0.1, 0.3, 1, 3])  # widths of the box, at which a gain must still go on
HELD = 5.0  # a path from 0.7 of the way to a side gets there with a discounted chance below exp(-HELD)
_LINE = 2 ** np.append(
    np.arange(-2, 5) / 4, np.arange(2, 9, 0.5)
)  # in distances from the equilibrium to a side
_STEPS = 4  # places that are tried in each fold


class End(NamedTuple):
    """Where the solver's axis ends on one side."""

    place: float
    edge: Edge
    slope: float = 0.0  # outward, where it reflects
    pole: float | None = None  # just beyond it, where the state's range ends and V may be singular
    absorbs: bool = False  # a path that gets this far never comes back, and pays no more


@lru_cache(maxsize=2)
def own_ends(problem: GridProblem) -> dict[Side, End]:
    """Those that differ from the box's. They stop short of where the problem is not posed."""
    is_kept = _keeps_its_box(_OnItsBox((problem.form, problem.discount, problem.grid.box), problem))
    ends = {} if is_kept else far_ends(problem)
    if problem.margin:
        ends = _ends(problem, dict.fromkeys(truncating_sides(problem)), problem.margin) | ends
    while ends and not _is_posed(ending_at(problem, ends)):  # as where the bounds of a control cross
        ends = {side: nearer for side, end in ends.items() if (nearer := _halfway(problem, side, end))}
    return ends


@dataclass(frozen=True)
class _OnItsBox:
    """Equal for the grids of one problem that differ only in their numbers of points."""

    key: tuple[object, ...]
    problem: GridProblem = field(compare=False)


@lru_cache(maxsize=4)
def _keeps_its_box(posed: _OnItsBox) -> bool:
    problem = posed.problem
    if not (problem.opposing_controls or _is_regulator(problem)):
        return False
    leaks = problem.general is None and any(_lets_out(problem, side) for side in open_sides(problem.grid))
    return not leaks or BoxAnalysis(standard_form(problem), problem.discount).model_is_exact


@lru_cache(maxsize=1)
def _box(problem: GridProblem) -> BoxAnalysis:
    return BoxAnalysis(problem, problem.discount)


def check_up_to_poles(problem: GridProblem, initial_control: Sequence[Formula] | None = None) -> None:
    """As `check_on_grid`. But a bequest may be worth -∞ at a pole, since the own axes stop short of it."""
    try:
        check_on_grid(problem, initial_control)
    except InputError as refusal:
        if refusal.key != f"final.{problem.objective}" or problem.moves:
            raise
        axes = list(problem.grid.axes)
        for (k, way), end in own_ends(problem).items():
            if way < 0 and end.pole == axes[k].lower:
                axes[k] = replace(axes[k], lower=float(axes[k].nodes[1]), points=axes[k].cells)
        check_on_grid(problem.on(Grid(tuple(axes))), initial_control)


def _is_posed(problem: GridProblem) -> bool:
    try:
        check_on_grid(problem)
    except InputError:
        return False
    return True


def _halfway(problem: GridProblem, side: Side, end: End) -> End | None:
    """None within a cell of the box."""
    place = (end.place + (edge := end_of(problem, side))) / 2
    is_beyond = side.direction * (place - edge) > problem.grid.axes[side.axis].spacing
    return _with_edge(problem, side, End(place, "reflect")) if is_beyond else None


def far_ends(problem: GridProblem) -> dict[Side, End]:
    """None unless a pole, the noise, a gain or slow growth draws paths out of the box."""
    crossed = truncating_sides(problem)
    sides = [Side(k, way) for k in range(len(problem.grid.continuous_axes)) for way in (-1, 1)]
    poles = {side: pole for side in sides if (pole := _pole(problem, side, side in crossed)) is not None}
    is_noisy = any(crossing(problem, side, end_of(problem, side))[1] for side in crossed)
    if not (
        poles or is_noisy or any(_gains_beyond(problem, side) or _lets_out(problem, side) for side in crossed)
    ):
        return {}
    return _ends(problem, dict.fromkeys(crossed) | poles, np.inf)


def _ends(problem: GridProblem, poles: dict[Side, float | None], margin: float) -> dict[Side, End]:
    """Beyond these sides, and within so many widths of the box."""
    ends = {side: _far_end(problem, side, pole, margin) for side, pole in poles.items()}
    has_pole = {side.axis for side, pole in poles.items() if pole is not None}
    return {
        side: end
        for side, end in ends.items()
        # A march extrapolates at an open end. On growing cells that is stable only for a state with a pole.
        if end and not (end.edge == "open" and problem.horizon and side.axis not in has_pole)
    }


def ending_at(problem: GridProblem, ends: dict[Side, End]) -> GridProblem:
    grid, exits = own_grid(problem.grid, ends), list(problem.exits)
    for (k, way), end in ends.items():
        if end.absorbs:
            place = terms.constant(grid.axes[k].upper if way > 0 else grid.axes[k].lower)
            where = terms.compare(">=" if way > 0 else "<=", state_symbol(k), place)
            exits.append(Exit(where, terms.ZERO, f"grid.{grid.axes[k].name}.edge"))
    horizon, center = problem.horizon, problem.equilibrium
    if horizon is not None:
        horizon = replace(horizon, timed=problem.timed.on(own_grid(problem.timed.grid, ends)))
    if problem.is_average:  # V is zero there
        center = problem.grid.nearest(center[:, None])[:, 0]
    return replace(problem, domain=grid, exits=tuple(exits), horizon=horizon, equilibrium=center, margin=0.0)


def own_grid(grid: Grid, ends: dict[Side, End]) -> Grid:
    return Grid(
        tuple(
            _own_axis(axis, {side.direction: end for side, end in ends.items() if side.axis == k})
            for k, axis in enumerate(grid.axes)
        )
    )


def _is_regulator(problem: GridProblem) -> bool:
    """Whether a quadratic continues V well, and the control turns paths back."""
    if problem.general is None and (problem.controls or problem.horizon is not None):
        return bool(problem.controls) and problem.has_definite_weight
    if problem.horizon is not None:
        return problem.horizon.cost.has_infinity
    box = BoxAnalysis(standard_form(problem), problem.discount)
    return box.model is not None if problem.general else box.model_is_exact


def _lets_out(problem: GridProblem, side: Side) -> bool:
    """Whether paths leave there to a gain, or at a cost that the discount forgives.

    It is judged on the equilibrium's line, under the Riccati law or else without control.
    """
    if problem.horizon is not None or problem.general:
        return False
    model, k = _box(problem).model, side.axis
    if model is None and k in problem.controlled_axes and problem.covariance(k, k) == 0:
        return _gains_beyond(problem, side)  # nothing tells whether the control turns back
    points = np.tile(center := _box(problem).local.center, (len(_LINE), 1))
    points[:, k] += (end_of(problem, side) - center[k]) * _LINE
    controls = model.control + (points - center) @ model.gain.T if model else np.zeros(len(problem.controls))
    controls = np.broadcast_to(controls, (len(_LINE), len(problem.controls))).clip(
        *problem.control_set.bounds
    )
    *drifts, variance, cost = (
        np.broadcast_to(evaluate(each, list(points.T), list(controls.T)), len(points))
        for each in (*problem.dynamics, problem.covariance(k, k), problem.running_cost)
    )
    # Only a drift that outruns the other states keeps to the line. The last term is Itô's.
    widths = np.array([[axis.width] for axis in problem.grid.axes])
    with np.errstate(all="ignore"):
        sideways = np.delete(np.abs(drifts) / widths, k, axis=0).max(axis=0, initial=0) * widths[k]
        drift = side.direction * (drifts[k] - np.gradient(variance, points[:, k]) / 4) - sideways
        rates = _decay_rate(drift, variance, problem.discount)
        decays = (rates[1:] + rates[:-1]) / 2 * abs(np.diff(points[:, k]))
        is_forgiven = np.log(abs(cost[-1] / cost[-3])) < decays[-2:].sum()
    if decays[:2].sum() < HELD and is_forgiven and not (model and _box(problem).model_holds(points[2:7])):
        return True
    return (not model or drift[2] >= 0) and _gains_beyond(problem, side)


def _pole(problem: GridProblem, side: Side, is_crossed: bool) -> float | None:
    """Where the state's range ends: at an end where V is singular, or at a zero that cannot be passed."""
    axis, end = problem.grid.axes[side.axis], end_of(problem, side)
    if not is_crossed or side.direction * end >= 0:
        is_closed = axis.edge_at(side.direction) == "constrain" or (is_crossed and end == 0)
        return end if is_closed and _is_singular(problem, side, end) else None
    # The motion must die out there. A zero that a restoring drift merely leaves is a point like any other.
    dies_out = (
        crossing(problem, side, end)[1] or not crossing(problem, Side(side.axis, -side.direction), 0.0)[0]
    )
    is_impassable = not is_defined(problem, side, [0.0, -end]).all() or (
        dies_out and not any(crossing(problem, side, 0.0))
    )
    return 0.0 if is_impassable or _is_singular(problem, side, 0.0) else None


def _is_singular(problem: GridProblem, side: Side, place: float) -> bool:
    """Whether no finite price stops the state there, though a higher one always slows it (Inada)."""
    if problem.general is None or side.axis not in problem.controlled_axes:
        return False
    drifts = priced_drifts(problem, side, place)[1]
    slow = (drifts > 0) & (drifts < 1e-6 * _rate(problem) * problem.grid.axes[side.axis].width)
    slows = slow[1:] & slow[:-1] & (drifts[1:] < 0.9 * drifts[:-1])
    return bool((slows.sum(axis=0) >= 2).any())


def _gains_beyond(problem: GridProblem, side: Side) -> bool:
    """Whether the cost of running or of stopping keeps falling outward, so that paths may want to leave."""
    if problem.horizon is not None or not (problem.discount or problem.is_average):
        return False
    axis, reference = problem.grid.axes[side.axis], _box(problem).reference
    near = axis.at_shares(0.5 + side.direction * np.array([0.45, 0.5]))
    mesh = faces(problem, side, [*near, *(near[1] + side.direction * axis.width * _BEYOND)], samples=1)
    running = reference.cost(mesh) if reference else evaluate(problem.state_cost, mesh)
    if not reference and any(term != 0 for term in problem.linear_cost):
        running = running + least_effort(problem, mesh)
    for cost in (running, *(evaluate(each, mesh) for each in problem.stopping_costs.values())):
        totals = np.moveaxis(np.broadcast_arrays(cost, *mesh)[0], side.axis, 0).reshape(len(_BEYOND) + 2, -1)
        with np.errstate(invalid="ignore"):
            rises = np.diff(totals, axis=0).sum(axis=1)
        if rises[0] < 0 and (reference or not (rises > 0).any()):
            return True
    return False


def _rate(problem: GridProblem) -> float:
    return problem.discount + (1 / problem.horizon.time if problem.horizon else 0) or 1.0


def _far_end(problem: GridProblem, side: Side, pole: float | None, margin: float) -> End | None:
    axis, end, way = problem.grid.axes[side.axis], end_of(problem, side), side.direction
    is_scaled = axis.grading and problem.general and problem.horizon is None and problem.discount
    if is_scaled and pole != end and _is_homogeneous(problem, side):
        return None  # the user's own scale resolves the edge, so `power_law` serves there
    most = MOST_FOLDS[min(len(problem.grid.continuous_axes), len(MOST_FOLDS)) - 1]
    # The depth follows the cells, so that comparing grids shows its effect.
    folds = np.linspace(0, most if pole is None else most * math.log(axis.cells, 100), _STEPS * most + 1)
    if pole is None:
        places = end + way * FOLD * axis.width * np.sinh(folds[np.sinh(folds) <= margin / FOLD])
    else:
        places = pole - way * (abs(end - pole) or axis.width) * np.exp(-folds)
    usable = np.cumprod(is_defined(problem, side, places) & np.isfinite(axis.to_even(places))).sum()
    if axis.grading is not None and pole is None:  # its cells need not grow, so their number is the limit
        beyond = way * (axis.to_even(places) - axis.to_even(end))
        usable = min(usable, np.cumprod(np.append(True, np.diff(beyond) > 0)).sum())
        usable = min(usable, np.count_nonzero(beyond <= most**2 / 4 * FOLD * axis.even.width))
    if problem.general and problem.horizon is None and usable > 1:
        usable = _resolved_places(problem, side, places[:usable])
    if usable < 2:
        return None
    if pole != end:
        usable = min(usable, max(np.count_nonzero(_decay(problem, side, places) < DECAY) + 2, 5))
    if _repels(problem, side, places[usable // 2], pole):  # then no path needs to come closer
        usable = usable // 2 + 1
    place = float(places[usable - 1])
    if pole == end and abs(place - pole) > abs(axis.nodes[1 if way < 0 else -2] - pole):
        return None
    if pole is not None and pole != end and abs(place - pole) > FOLD * axis.width:
        pole = None
    return _with_edge(problem, side, End(place, "reflect", pole=pole))


def _is_homogeneous(problem: GridProblem, side: Side) -> bool:
    """Whether each part of the formulas is one power of the state, far beyond that side."""
    end = end_of(problem, side)
    mesh = faces(problem, side, end * 10.0 ** (np.sign(side.direction * end) * np.arange(7)), samples=1)
    with np.errstate(all="ignore"):
        parts = (
            np.broadcast_arrays(evaluate(part, mesh), *mesh)[0]
            for part in terms.control_free_parts(problem.formulas)
        )
        return not any((abs(np.diff(np.log(abs(part)), 2, side.axis)) > 1e-6).any() for part in parts)


def _repels(problem: GridProblem, side: Side, place: float, pole: float | None) -> bool:
    """Whether a control can leave the pole far faster than in proportion to the distance from it."""
    if pole is None or problem.general is None or side.axis not in problem.controlled_axes:
        return False
    fastest = -priced_drifts(problem, side, place)[1].min(axis=0)
    return bool((fastest > REPULSION * _rate(problem) * abs(place - pole)).all())


def _resolved_places(problem: GridProblem, side: Side, places: Floats) -> int:
    """How many the iteration can hold. None if V is exponential, which growing cells cannot resolve."""
    reference, mesh = (
        _box(problem).reference,
        faces(problem, side, places, samples=1),
    )
    assert reference is not None
    costs = np.moveaxis(np.broadcast_arrays(reference.cost(mesh), *mesh)[0], side.axis, 0)
    sizes = abs(costs).reshape(len(places), -1).max(axis=1)
    with np.errstate(all="ignore"):
        is_steep = abs(np.diff(np.log(sizes))) > STEEPEST_POWER / _STEPS
    if (is_steep[:-2] & is_steep[1:-1] & is_steep[2:]).any():  # and it is no mere zero of the cost
        return 0
    matters = np.maximum.accumulate(sizes[::-1])[::-1] >= LEAST_COST * sizes[0]
    return int(np.cumprod(matters & (sizes < LARGEST_COST)).sum())


def _decay(problem: GridProblem, side: Side, places: Floats) -> Floats:
    """-log of the discounted chance to reach each place from the first."""
    drift, variance = outward_motion(problem, side, (places[1:] + places[:-1]) / 2)
    # Chernoff's bound turns a horizon into a discount.
    rate = problem.discount + (DECAY / 2 / problem.horizon.time if problem.horizon else 0)
    return np.cumsum(_decay_rate(drift, variance, rate).min(axis=1) * abs(np.diff(places)))


@np.errstate(all="ignore")
def _decay_rate(drift: Floats, variance: Floats, discount: float) -> Floats:
    """By WKB, the root κ of ½σ²κ² + bκ = λ."""
    root = np.sqrt(drift**2 + 2 * variance * discount)
    decay = np.where(drift > 0, 2 * discount / (root + drift), (root - drift) / variance)
    return np.nan_to_num(decay, nan=np.inf).clip(max=1e100)


def _with_edge(problem: GridProblem, side: Side, end: End) -> End:
    """A state constraint where a control can keep to one, and otherwise a reflection.

    Without a discount that would send back paths that have escaped, so where they pay nothing they end.
    """
    if problem.horizon is None and not (problem.discount or problem.is_average) and problem.exits:
        mesh, reference = faces(problem, side, [end.place], samples=1), BoxAnalysis(problem, 0.0).reference
        if not np.any(reference.least_cost(mesh) if reference else evaluate(problem.state_cost, mesh)):
            return end._replace(absorbs=True)
    if problem.general is None or side.axis not in problem.controlled_axes:
        return end
    if problem.horizon is None and problem.discount and not _repels(problem, side, end.place, end.pole):
        return end._replace(edge="open")  # this far out V is a power, whose slope `power_law` finds
    prices, drifts = priced_drifts(problem, side, end.place)
    if (drifts < 0).any(axis=0).all():
        return end._replace(edge="constrain")
    if end.pole is not None:  # the price at which what is left would last ten times as long as matters
        lasts = drifts.max(axis=1) <= 0.1 * _rate(problem) * abs(end.place - end.pole)
        if lasts.any() and not lasts[0]:
            return end._replace(slope=float(prices[lasts.argmax()]))
    is_bounded = all(each.is_bounded for each in problem.general.ranges)
    return end if is_bounded else end._replace(edge="open")  # an unbounded control would exploit a reflection


def _own_axis(axis: Axis, ends: dict[int, End]) -> Axis:
    if not ends:
        return axis
    formula, fold = axis.uniform_in or VARIABLE, FOLD * axis.even.width
    for way, end in ends.items():
        edge = axis.upper if way > 0 else axis.lower
        if axis.uniform_in is None and end.pole != edge:
            bend = terms.constant(edge + way * fold)
            growing = bend + fold * terms.call("asinh", [(VARIABLE - bend) / fold])
            formula = terms.choose(terms.compare(">" if way > 0 else "<", VARIABLE, bend), growing, formula)
    for way, end in ends.items():
        if end.pole is not None and np.isfinite(axis.to_even(end.pole)):
            formula = formula - way * fold * terms.call("log", [way * (terms.constant(end.pole) - VARIABLE)])
    return _spanning(axis, formula, ends)


def _spanning(axis: Axis, formula: Formula, ends: dict[int, End]) -> Axis:
    """With the user's spacing in the formula, and whole cells beyond the box where that keeps its nodes."""
    places, edges, slopes = [axis.lower, axis.upper], list(axis.edges), list(axis.slopes)
    for way, end in ends.items():
        places[way > 0], edges[way > 0] = end.place, end.edge
        slopes[way > 0] = terms.constant(way * end.slope)
    grading, spacing = Grading(formula, *places), axis.even.spacing
    if all(end.pole is None for end in ends.values()):
        for way, end in ends.items():
            edge, far = grading.forward([axis.upper if way > 0 else axis.lower, end.place])
            places[way > 0] = float(
                grading.inverse(edge + way * spacing * max(abs(far - edge) // spacing, 1))
            )
    first, last = grading.forward(places)
    seen = [
        -1 in ends and ends[-1].pole == axis.lower,
        axis.cells - (1 in ends and ends[1].pole == axis.upper),
    ]
    lowest, highest = (grading.forward(axis.coordinate(seen)) - first) / (last - first)
    return replace(
        axis,
        pole=next((end.pole for _, end in sorted(ends.items()) if end.pole is not None), 0.0),
        window=(float(lowest), float(highest)),
        lower=places[0],
        upper=places[1],
        points=round((last - first) / spacing) + 1,
        uniform_in=formula,
        edge=edges[0] if edges[0] == edges[1] else (edges[0], edges[1]),
        slopes=(slopes[0], slopes[1]),
    )
