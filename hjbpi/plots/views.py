"""V and the laws on one section, at one time."""

import numpy as np
from matplotlib.axes import Axes

from hjbpi.plots.fields import Bands, frame
from hjbpi.plots.regions import Exits, draw_stops, shade, stop_regions
from hjbpi.plots.scales import compress_if_wide, value_levels
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import PENS, VALUE_COLOURS
from hjbpi.problem.sections import Section
from hjbpi.solution import Solution

_SAMPLES = {1: 800, 2: 160}  # at least so many cells along a line, and along each side of a plane


class View:
    """It has NaN inside the exits and where no cost is finite, and so do the controls where a player stops.

    The adversary's controls come last.
    """

    def __init__(self, solution: Solution, section: Section, time: float) -> None:
        self.section, self.exits = section, Exits(solution, time)
        self.title = ", ".join(
            filter(None, [section.title, f"t = {time:.4g}" if solution.problem.horizon else ""])
        )
        self.is_line = len(section.shown) == 1
        self.samples = section.samples(_SAMPLES[len(section.shown)])
        points = section.points(self.samples)
        value, stopped = solution.value(points, time), self.exits.cover(section, self.samples)
        self.hopeless = np.isinf(value) & ~stopped
        blank = stopped | ~np.isfinite(value)
        self.value = np.where(blank, np.nan, value)
        controls = np.concatenate(
            [solution.control(points, time), solution.adversary_control(points, time)], -1
        )
        self.stops = {key: region & ~blank for key, region in stop_regions(solution, points, time).items()}
        ended = np.any([blank, *self.stops.values()], axis=0)
        self.controls = np.where(ended[..., None], np.nan, controls)

    def finish(self, sheet: Sheet, panel: Axes) -> None:
        shade(sheet, panel, self.samples, self.hopeless, "no finite cost")
        draw_stops(sheet, panel, self.samples, self.stops)
        self.exits.draw_cut(sheet, panel, self.section)
        frame(panel, self.section)
        panel.set_title(self.title)


def draw_value(sheet: Sheet, views: list[View]) -> None:
    values = np.concatenate([view.value.ravel() for view in views])
    if views[0].is_line:
        for panel, view in zip(sheet.panels, views, strict=True):
            panel.sharey(sheet.panels[0])
            panel.plot(*view.samples, view.value, **PENS["hjb"].line)
            panel.set_ylabel("value V")
        compress_if_wide(sheet.panels[0], values, ratio=300)  # reluctantly, as it hides the shape of V
    else:
        bands = Bands(value_levels(values), VALUE_COLOURS, values)
        bands.add_bar(sheet, sheet.panels[-1], "value V")
        for panel, view in zip(sheet.panels, views, strict=True):
            bands.contour(panel, view.samples, view.value)
    for panel, view in zip(sheet.panels, views, strict=True):
        view.finish(sheet, panel)
