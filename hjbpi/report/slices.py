"""The data behind the sliders: fields on as many of the nodes as the page has room for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.sections import choose_sections
from hjbpi.problem.domain import open_sides
from hjbpi.problem.exits import locate_exits
from hjbpi.report.charts import axis_type
from hjbpi.report.packing import packed, spread
from hjbpi.report.results import Results
from hjbpi.solution.labelled import ACTION
from hjbpi.solution.wording import grid_size
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS, GOES_ON
from hjbpi.storage.solution_file import STOPS

_CHARACTERS_A_NUMBER = 16 / 3  # single precision, in base 64
_MOST_NODES = 2001  # along an axis; a screen shows no more
_MOST_STARTS = 100  # that are marked
# How readily an axis gives up nodes, beside one of the two that are drawn at first.
_SLIDER, _TIME, _DISCRETE = 1.5, 3.0, 0.25
_STOPS = {CONTROLLER_STOPS: "the controller stops", ADVERSARY_STOPS: "the adversary stops"}
_FIRST_EXIT = max(_STOPS) + 1


class Slices(NamedTuple):
    data: dict[str, Any]  # for slices.js
    thinning: str  # a sentence, unless all nodes are there


class _Dimension(NamedTuple):
    name: str
    kind: str  # "time", "discrete", or the scale of a continuous state
    nodes: Floats
    anchor: int  # the node through which the first slice passes
    thinning_weight: float  # the dimension with the most nodes, times this, is thinned first

    def keep(self, count: int) -> Integers:
        indices = spread(len(self.nodes), count)
        if self.anchor not in indices:
            indices[np.abs(indices - self.anchor).argmin().clip(1, count - 2)] = self.anchor
        return indices


def slices(results: Results, room: int) -> Slices:
    """`room` is the characters that the fields may take."""
    dimensions, solution = _dimensions(results), results.solution
    has_time, still = results.outline.times is not None, _still_fields(results)
    moving = 1 + len(solution.controls) + len(solution.adversary_controls) + bool(_region_labels(results))
    moving += len(solution.config.impulse_controls)

    def numbers(counts: list[int]) -> int:
        return moving * math.prod(counts) + len(still) * math.prod(counts[has_time:])

    most = room / _CHARACTERS_A_NUMBER
    for allowed in (most, most / 2):  # the second has room for double precision
        kept = [
            dimension.keep(n)
            for dimension, n in zip(dimensions, _counts(dimensions, numbers, allowed), strict=True)
        ]
        fields = _moving_fields(results, kept)
        fields += [_field(kind, name, values[np.ix_(*kept[has_time:])]) for kind, name, values in still]
        if sum(len(field["values"]["bdata"]) for field in fields) <= room:
            break
    data = {
        "axes": list(map(_describe, dimensions, kept)),
        "fields": fields,
        "regions": _region_labels(results),
        "firstExit": _FIRST_EXIT,
        "marksZero": bool(solution.problem.stopping_costs),
        "starts": results.starts[:_MOST_STARTS].tolist(),
    }
    return Slices(data, _thinning(dimensions, kept))


def _dimensions(results: Results) -> list[_Dimension]:
    problem, times = results.solution.problem, results.outline.times

    def dimension(number: int, axis: Axis, at: float) -> _Dimension:
        anchor = round(float(axis.position(at))) % axis.points
        if axis.is_discrete:
            return _Dimension(axis.name, "discrete", axis.nodes, anchor, _DISCRETE)
        return _Dimension(axis.name, axis_type(axis), axis.nodes, anchor, 1.0 if number < 2 else _SLIDER)

    point = choose_sections(problem)[0].point
    clock = [] if times is None else [_Dimension(results.clock, "time", times, 0, _TIME)]
    return [*clock, *map(dimension, range(len(point)), problem.grid.axes, point)]


def _counts(dimensions: list[_Dimension], numbers: Callable[[list[int]], int], allowed: float) -> list[int]:
    """The nodes to keep along each axis. Three at least are left: both ends, and the anchor."""
    counts = [min(len(dimension.nodes), _MOST_NODES) for dimension in dimensions]
    while numbers(counts) > allowed and max(counts) > 3:
        axis = max(
            range(len(counts)), key=lambda k: (counts[k] > 3) * counts[k] * dimensions[k].thinning_weight
        )
        counts[axis] -= 1
    return counts


def _describe(dimension: _Dimension, indices: Integers) -> dict[str, Any]:
    anchor = int(np.searchsorted(indices, dimension.anchor))
    return {
        "name": dimension.name,
        "kind": dimension.kind,
        "nodes": dimension.nodes[indices].tolist(),
        "anchor": anchor,
    }


def _field(kind: str, name: str, values: Floats | Integers) -> dict[str, Any]:
    return {"kind": kind, "name": name, "values": packed(values)}


def _moving_fields(results: Results, kept: list[Integers]) -> list[dict[str, Any]]:
    """Those that change with the time, where there is one."""
    problem, times = results.solution.problem, results.outline.times
    arrays = results.outline.read_nodes(kept)
    value = arrays.pop("value")
    stops = np.asarray(arrays.pop(STOPS, np.full(value.shape, GOES_ON)), np.int64)
    regions = _without_edge_stops(stops, problem.grid)
    if ACTION in arrays:
        number = arrays.pop(ACTION)
        regions = np.where(number >= 0, -1 - number, regions)
    fields = [_field("value", "V", value), *(_field("control", *each) for each in arrays.items())]
    if problem.exits:
        nodes = [*([] if times is None else [times]), *results.solution.axes]
        mesh = np.ix_(*map(np.take, nodes, kept))
        which, _ = locate_exits(problem.timed.exits, mesh if times is None else [*mesh[1:], mesh[0]])
        regions = np.where(which >= 0, _FIRST_EXIT + which, regions)
    return [*fields, _field("region", "", regions)] if _region_labels(results) else fields


def _without_edge_stops(stops: Integers, grid: Grid) -> Integers:
    """A stop on an `open` edge alone is made by the edge."""
    for side in open_sides(grid):
        layers = np.moveaxis(stops, side.axis - grid.dimension, 0)[:: -side.direction]
        layers[0] = np.where(layers[1] == GOES_ON, GOES_ON, layers[0])
    return stops


def _still_fields(results: Results) -> list[tuple[str, str, Floats]]:
    solution, verification = results.solution, results.verification
    when = " at t = 0" if solution.problem.horizon else ""
    fields = [("error", f"error of V{when}", solution.estimate.errors)]
    if solution.problem.horizon is None:
        fields.append(("check", "relative residual", solution.node_residuals))
    if verification is not None:
        fields.append(("check", f"error of V{when}, by verify", verification.node_errors))
        fields.append(("share", f"share of V{when} from the edge", verification.node_edge_shares))
    return fields


def _region_labels(results: Results) -> dict[int, str]:
    problem = results.solution.problem
    exits = {_FIRST_EXIT + k: f"the run ends here ({region.key})" for k, region in enumerate(problem.exits)}
    actions = {-1 - k: f"the controller acts ({name})" for k, name in enumerate(problem.action_names)}
    return (_STOPS if problem.stopping_costs else {}) | exits | actions


def _thinning(dimensions: list[_Dimension], kept: list[Integers]) -> str:
    full, shown = [len(dimension.nodes) for dimension in dimensions], [len(indices) for indices in kept]
    if shown == full:
        return ""
    return (
        f"This view is thinned, to keep the file small: it holds {grid_size(shown)} of the {grid_size(full)} "
        f"nodes along {', '.join(each.name for each in dimensions)}. What lies between them is not drawn. "
        "The tables use all nodes."
    )
