"""Targets, obstacles, and the states without a finite cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate, state_symbol
from hjbpi.plots.sheet import Sheet
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.sections import Section
from hjbpi.solution import Solution
from hjbpi.solution.targets import find_targets

_COLOURS = {"target": "#E69F00", "obstacle": "#3A3A3A", "no finite cost": "#D9D9D9", "unknown": "#A6A6A6"}
_STOPS = {"stopping": ("stop", "#D55E00", "xx"), "adversary.stopping": ("adversary stops", "#CC79A7", "..")}
_OUTLINE_SAMPLES = 300  # regions are formulas, so they can be drawn finer than the grid


def shade(sheet: Sheet, panel: Axes, samples: list[Floats], inside: Mask, label: str, **style: Any) -> None:
    """Fill a region of a plane, or the stretches of a line."""
    if not inside.any():
        return
    colour = _COLOURS[label]
    if len(samples) == 1:
        # The edge keeps a region of a single point in sight.
        style = {"alpha": 0.6, "linewidth": 3, "zorder": 0.5} | style
        panel.fill_between(
            samples[0], 0, 1, inside, color=colour, transform=panel.get_xaxis_transform(), **style
        )
    else:
        style = {"zorder": 1.8} | style
        panel.contourf(*samples, inside.T.astype(float), [0.5, 1.5], colors=[colour], **style)
        panel.contour(*samples, inside.T.astype(float), [0.5], colors=[colour], linewidths=1, **style)
    sheet.legend.setdefault(label, Patch(color=colour, alpha=style.get("alpha")))


def stop_regions(solution: Solution, points: Floats, time: float) -> dict[str, Mask]:
    """The nodes on an `open` edge follow their neighbours: a stop there alone is made by the edge."""
    axes = solution.problem.grid.axes
    lower = [axis.nodes[1] if axis.edges[0] == "open" else -np.inf for axis in axes]
    upper = [axis.nodes[-2] if axis.edges[1] == "open" else np.inf for axis in axes]
    points = points.clip(lower, upper)
    rules = {"stopping": solution.stops, "adversary.stopping": solution.adversary_stops}
    return {key: rules[key](points, time) for key in solution.problem.stopping_costs}


def draw_stops(sheet: Sheet, panel: Axes, samples: list[Floats], regions: dict[str, Mask]) -> None:
    """Hatched, since V goes on beneath them."""
    for key, inside in regions.items():
        label, colour, hatch = _STOPS[key]
        if not inside.any():
            continue
        style: Any = {"facecolor": "none", "edgecolor": colour, "hatch": hatch, "linewidth": 0.8}
        if len(samples) == 1:
            panel.fill_between(samples[0], 0, 1, inside, transform=panel.get_xaxis_transform(), **style)
        else:
            panel.contourf(*samples, inside.T.astype(float), [0.5, 1.5], colors="none", hatches=[hatch]).set(
                **style
            )
        sheet.legend.setdefault(label, Patch(**style))


class Exits:
    """Draws a solution's exit regions."""

    def __init__(self, solution: Solution, time: float = 0.0) -> None:
        self.problem = solution.problem.at(time)
        self.labels = ["target" if is_target else "obstacle" for is_target in find_targets(solution)]

    def cover(self, section: Section, samples: list[Floats]) -> Mask:
        return locate_exits(self.problem.exits, section.coordinates(samples))[0] >= 0

    def draw_cut(self, sheet: Sheet, panel: Axes, section: Section) -> None:
        """The regions where the section meets them."""
        samples = section.samples(_OUTLINE_SAMPLES)
        which, _ = locate_exits(self.problem.exits, section.coordinates(samples))
        for number, label in enumerate(self.labels):
            shade(sheet, panel, samples, which == number, label)

    def draw_projected(self, sheet: Sheet, sections: list[Section]) -> None:
        """Each region on the panels whose states define it, or else as a pale shadow on them all."""
        for region, label in reversed(list(zip(self.problem.exits, self.labels, strict=True))):
            exact = [region.where.free_symbols <= set(map(state_symbol, each.shown)) for each in sections]
            for panel, section, is_exact in zip(sheet.panels, sections, exact, strict=True):
                if is_exact:
                    samples = section.samples(_OUTLINE_SAMPLES)
                    inside = evaluate(region.where, section.coordinates(samples)) != 0
                    shade(sheet, panel, samples, np.broadcast_to(inside, list(map(len, samples))), label)
                elif not any(exact):
                    inside = np.broadcast_to(
                        evaluate(region.where, section.grid.mesh()) != 0, section.grid.shape
                    )
                    shadow = np.asarray(inside.any(axis=section.hidden))
                    if not shadow.all():
                        shade(sheet, panel, [axis.nodes for axis in section.axes], shadow, label, alpha=0.3)
