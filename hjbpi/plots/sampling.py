"""Reads from a solution what its plots show."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers, Mask
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem
from hjbpi.grid.sections import Section, choose_sections
from hjbpi.plots.exits import Exits
from hjbpi.plots.records import Convergence, Cut, Evolution, Law, PanelAxis, Region, SolutionSamples, View
from hjbpi.problem.control_sets import Box, ControlSet
from hjbpi.problem.exits import locate_exits
from hjbpi.solution import GridSolution, Solution
from hjbpi.solution.actions import ChainEvaluator

_SAMPLES = {1: 800, 2: 160}  # at least so many cells along a line, and along each side of a plane
_ZERO_LEVELS = 7  # times at which one is drawn
_ON_BOUND = 1e-9


def sample_solution(
    solution: GridSolution, slice_at: Mapping[str, float] | None = None, time: float = 0
) -> SolutionSamples:
    sections, time = choose_sections(solution.problem, slice_at), solution.checked_time(time)
    exits = Exits(solution, time)  # once, since it reads the whole grid
    views = [_view(solution, section, exits, time) for section in sections]
    controls = [_controls(solution, *each, time) for each in zip(sections, views, strict=True)]
    sampled = SolutionSamples(warning_of(solution), views, list(_laws(solution.problem, controls)))
    if solution.problem.horizon is not None:  # a march has no residual, and nothing to converge
        return sampled._replace(evolution=_evolution(solution, sections, exits))
    # The worst node decides convergence, so none may hide behind a slice that the user did not ask for.
    held = [solution.states.index(name) for name in [*(slice_at or ()), *(solution.config.switching or ())]]
    discounts, *measures = np.array(solution.history, dtype=float).T
    measures, tolerance = measures if solution.controls else measures[:-1], solution.config.solver.tolerance
    return sampled._replace(
        residuals=magnitudes(sections, exits, solution.node_residuals, held),
        convergence=Convergence(discounts, measures, tolerance),
    )


def warning_of(solution: Solution) -> str | None:
    """Whatever is drawn from a doubtful solution says so, with the first sentence of each warning."""
    if not solution.converged:
        return f"NOT CONVERGED: the solution {solution.shortfall}"
    sentences = [f"{each.partition('. ')[0].rstrip('.')}." for each in solution.warnings]
    return f"Warning: {' '.join(sentences)}" if sentences else None


def panel_axes(section: Section) -> list[PanelAxis]:
    return [PanelAxis(a.name, a.lower, a.upper, a.nodes, _borders(a), bool(a.grading)) for a in section.axes]


def _borders(axis: Axis) -> Floats:
    places = np.arange(axis.cells + 2) - 0.5
    return axis.coordinate(places.clip(0, axis.cells)) if axis.grading else axis.lower + places * axis.spacing


def magnitudes(sections: list[Section], exits: Exits, field: Floats, held: Collection[int]) -> list[Cut]:
    """Of a field on the nodes, maximised over the states that are neither shown nor `held`."""
    sizes, cuts = np.abs(field), []
    for section in sections:
        spanned = [k for k in section.hidden if k not in held]
        values = section.cut(sizes, largest_over=spanned)
        names = ", ".join(section.grid.axes[k].name for k in spanned)
        parts = [
            names and f"largest over {names}",
            section.describe([k for k in section.hidden if k in held]),
        ]
        regions = [Region("unknown", [axis.nodes for axis in section.axes], ~np.isfinite(values))]
        regions += [] if spanned else exits.cut(section)
        cuts.append(Cut(panel_axes(section), "; ".join(filter(None, parts)), regions, values))
    return cuts


class BoundedControl(NamedTuple):
    name: str
    allowed: ControlSet  # its player's
    number: int  # among that player's controls

    @property
    def bounds(self) -> tuple[float, float]:
        lower, upper = self.allowed.bounds
        return float(lower[self.number]), float(upper[self.number])


def bounded_controls(problem: GridProblem) -> list[BoundedControl]:
    """The controller's, and then the adversary's."""
    players = [(problem, "")] + ([] if problem.adversary is None else [(problem.adversary, " (adversary)")])
    return [
        BoundedControl(name + remark, player.control_set, number)
        for player, remark in players
        for number, name in enumerate(player.controls)
    ]


def _view(solution: GridSolution, section: Section, exits: Exits, time: float) -> View:
    samples = section.samples(_SAMPLES[len(section.shown)])
    points = section.points(samples)
    value, has_left = solution.value(points, time), exits.cover(section, samples)
    blank = has_left | ~np.isfinite(value)
    regions = [Region("no finite cost", samples, np.isinf(value) & ~has_left)]
    regions += [Region(key, samples, each & ~blank) for key, each in _stops(solution, points, time).items()]
    regions += _actions(solution, samples, np.where(blank, -1, _due(solution, points, time)))
    title = ", ".join(filter(None, [section.title, f"t = {time:.4g}" if solution.problem.horizon else ""]))
    return View(
        panel_axes(section), title, regions + exits.cut(section), samples, np.where(blank, np.nan, value)
    )


def _due(solution: GridSolution, points: Floats, time: float) -> Integers:
    if not (solution.actions and isinstance(evaluator := solution.evaluator, ChainEvaluator)):
        return np.full(points.shape[:-1], -1)
    return evaluator.due(points.reshape(-1, points.shape[-1]).T, time).reshape(points.shape[:-1])


def _actions(solution: GridSolution, samples: list[Floats], due: Integers) -> list[Region]:
    return [Region(f"acts: {name}", samples, due == k, number=k) for k, name in enumerate(solution.actions)]


def _stops(solution: GridSolution, points: Floats, time: float) -> dict[str, Mask]:
    """The nodes on an `open` edge follow their neighbours: a stop there alone is made by the edge."""
    axes = solution.problem.grid.axes
    lower = [axis.nodes[1] if axis.edges[0] == "open" else -np.inf for axis in axes]
    upper = [axis.nodes[-2] if axis.edges[1] == "open" else np.inf for axis in axes]
    points = points.clip(lower, upper)
    rules = {"stopping": solution.stops, "adversary.stopping": solution.adversary_stops}
    return {key: rules[key](points, time) for key in solution.problem.stopping_costs}


def _controls(solution: GridSolution, section: Section, view: View, times: float | Floats) -> Floats:
    points, laws = (
        section.points(view.samples[: len(section.shown)]),
        (solution.control, solution.adversary_control),
    )
    layers = [np.concatenate([law(points, time) for law in laws], -1) for time in np.atleast_1d(times)]
    controls = np.stack(layers, axis=-2) if np.ndim(times) else layers[0]
    controls[np.isinf(controls)] = np.nan  # a singular control, whose region is hatched
    stops = [region.inside for region in view.regions if region.label in solution.problem.stopping_costs]
    return np.where(np.any([np.isnan(view.value), *stops], axis=0)[..., None], np.nan, controls)


def _laws(problem: GridProblem, controls: list[Floats]) -> Iterator[Law]:
    for number, control in enumerate(bounded_controls(problem)):
        first = number - control.number  # of this player's controls
        own = slice(first, first + len(control.allowed.bounds[0]))
        saturated = [_saturated(control, each[..., own]) for each in controls]
        yield Law(control.name, control.bounds, [each[..., number] for each in controls], saturated)


def _saturated(control: BoundedControl, values: Floats) -> list[Mask]:
    """The two sides of a box stay apart, so that the switching curve of a bang-bang law is drawn."""
    margin = _ON_BOUND * np.fmax.reduce(np.abs(values), axis=None, initial=0)
    if not isinstance(control.allowed, Box):
        return [control.allowed.slack(values) <= margin]
    (lower, upper), own = control.bounds, values[..., control.number]
    return [own <= lower + margin, own >= upper - margin]


def _evolution(solution: GridSolution, sections: list[Section], exits: Exits) -> Evolution:
    """Over state and time for one state. For more, the zero level set or else a few snapshots."""
    horizon, values = float(solution.times[-1]), solution.result.value
    if len(sections[0].shown) == 1:
        times = np.linspace(0, horizon, _SAMPLES[2] // 2)
        views = [[_over_state_and_time(solution, section, exits.labels, times)] for section in sections]
        controls = [
            _controls(solution, each, view, times) for each, (view,) in zip(sections, views, strict=True)
        ]
        laws = list(_laws(solution.problem, controls))
        return Evolution(times, views, bool(solution.problem.stopping_costs), laws)
    if solution.problem.stopping_costs and values.min() < 0 < values.max():
        times = np.linspace(horizon, 0, _ZERO_LEVELS)
        return Evolution(times, [[_bare_view(solution, each, t) for t in times] for each in sections], True)
    times = np.linspace(0, horizon, 3)
    snapshots = [_view(solution, sections[0], Exits(solution, time), time) for time in times]
    return Evolution(times, [snapshots], False)


def _bare_view(solution: GridSolution, section: Section, time: float) -> View:
    samples = section.samples(_SAMPLES[2])
    return View(
        panel_axes(section), section.title, [], samples, solution.value(section.points(samples), time)
    )


def _over_state_and_time(solution: GridSolution, section: Section, labels: list[str], times: Floats) -> View:
    samples = [*section.samples(2 * _SAMPLES[2]), times]
    points = section.points(samples[:1])
    coordinates = [*(each[..., None] for each in section.coordinates(samples[:1])), times]
    which = locate_exits(solution.problem.timed.exits, coordinates)[0]
    values = np.where(which < 0, np.stack([solution.value(points, time) for time in times], axis=-1), np.nan)
    stops = [_stops(solution, points, time) for time in times]
    regions = [Region("no finite cost", samples, np.isinf(values))]
    regions += [Region(label, samples, which == k) for k, label in enumerate(labels)]
    regions += [Region(key, samples, np.stack([each[key] for each in stops], -1)) for key in stops[0]]
    regions += _actions(solution, samples, np.stack([_due(solution, points, time) for time in times], -1))
    return View(panel_axes(section), section.title, regions, samples, values)
