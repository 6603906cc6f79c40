"""How V changes over a finite horizon."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from hjbpi.plots.fields import Bands, frame, panel_size
from hjbpi.plots.regions import Exits, draw_stops, shade, stop_regions
from hjbpi.plots.scales import value_levels
from hjbpi.plots.sheet import Album, Sheet, map_size
from hjbpi.plots.style import TIME_COLOURS, VALUE_COLOURS
from hjbpi.plots.views import View, draw_value
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.sections import Section
from hjbpi.solution import Solution

_STEM = "value_in_time"
_FAINT = 1e-4
_CURVES, _SAMPLES = 7, 160


def plot_value_in_time(album: Album, solution: Solution, sections: list[Section]) -> None:
    """Over state and time for one state. For more, the zero level set or else a few snapshots."""
    horizon, values = float(solution.times[-1]), solution.result.value
    if len(sections[0].shown) == 1:
        with album.sheet(_STEM, len(sections), map_size(len(sections))) as sheet:
            for panel, section in zip(sheet.panels, sections, strict=True):
                _draw_over_state_and_time(sheet, panel, solution, section)
    elif solution.problem.stopping_costs and values.min() < 0 < values.max():
        with album.sheet(_STEM, len(sections), panel_size(sections, len(sections))) as sheet:
            _draw_zero_levels(sheet, solution, sections)
    else:
        with album.sheet(_STEM, 3, map_size(3)) as sheet:
            draw_value(sheet, [View(solution, sections[0], share * horizon) for share in (0, 0.5, 1)])


def _draw_over_state_and_time(sheet: Sheet, panel: Axes, solution: Solution, section: Section) -> None:
    samples = [*section.samples(2 * _SAMPLES), np.linspace(0, solution.times[-1], _SAMPLES // 2)]
    points, times = section.points(samples[:1]), samples[1]
    coordinates = [*(each[..., None] for each in section.coordinates(samples[:1])), times]
    which = locate_exits(solution.problem.timed.exits, coordinates)[0]
    values = np.where(which < 0, np.stack([solution.value(points, time) for time in times], axis=-1), np.nan)
    sizes = np.ma.masked_invalid(abs(values))
    is_telling = (sizes > _FAINT * sizes.max()).filled(False)  # an option fades through many decades
    bands = Bands(value_levels(values[is_telling] if is_telling.any() else values), VALUE_COLOURS, values)
    bands.add_bar(sheet, panel, "value V")
    bands.contour(panel, samples, values)
    shade(sheet, panel, samples, np.isinf(values), "no finite cost")
    for number, label in enumerate(Exits(solution).labels):
        shade(sheet, panel, samples, which == number, label)
    regions = [stop_regions(solution, points, time) for time in times]
    draw_stops(
        sheet, panel, samples, {key: np.stack([each[key] for each in regions], -1) for key in regions[0]}
    )
    if regions[0] and (values < 0).any() and (values > 0).any():
        panel.contour(*samples, np.ma.masked_invalid(values.T), [0], colors="white", linewidths=1.2)
        sheet.notes.append("White: V = 0")
    frame(panel, section)
    panel.set(ylabel="time", title=section.title)


def _draw_zero_levels(sheet: Sheet, solution: Solution, sections: list[Section]) -> None:
    scale = Normalize(0, solution.times[-1])
    for panel, section in zip(sheet.panels, sections, strict=True):
        samples = section.samples(_SAMPLES)
        for time in np.linspace(solution.times[-1], 0, _CURVES):
            values = np.ma.masked_invalid(solution.value(section.points(samples), time).T)
            if values.min() < 0 < values.max():
                panel.contour(*samples, values, [0], colors=[TIME_COLOURS(scale(time))], linewidths=1.2)
        if values.min() < 0:
            panel.contourf(*samples, values, [values.min(), 0], colors=[TIME_COLOURS(0.0)], alpha=0.12)
        frame(panel, section)
        panel.set_title(section.title)
    bar = sheet.figure.colorbar(ScalarMappable(scale, TIME_COLOURS), cax=sheet.bar_beside(sheet.panels[-1]))
    bar.set_label("time")
    sheet.notes.append("Curves: V = 0. Shaded: V < 0 at t = 0")
