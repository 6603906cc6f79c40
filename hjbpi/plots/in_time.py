"""Draws how V and the law change over a finite horizon."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from hjbpi.plots.fields import Bands, finish
from hjbpi.plots.records import Evolution, View
from hjbpi.plots.scales import value_levels
from hjbpi.plots.sheet import Album, Sheet, map_size
from hjbpi.plots.style import TIME_COLOURS, VALUE_COLOURS
from hjbpi.plots.views import draw_law, draw_value

_FAINT = 1e-4


def plot_value_in_time(album: Album, evolution: Evolution) -> None:
    first, is_line = evolution.views[0], len(evolution.views[0][0].axes) == 1
    panels = len(evolution.views if is_line or evolution.shows_zero_level else first)
    with album.sheet("value_in_time", panels, map_size(panels)) as sheet:
        if is_line:
            for panel, (view,) in zip(sheet.panels, evolution.views, strict=True):
                _draw_over_state_and_time(sheet, panel, view, evolution.shows_zero_level)
        elif evolution.shows_zero_level:
            _draw_zero_levels(sheet, evolution)
        else:
            draw_value(sheet, first)


def plot_control_in_time(album: Album, evolution: Evolution) -> None:
    views = [view for (view,) in evolution.views]
    count, panels = len(views), len(views) * len(evolution.laws)
    with album.sheet("control_in_time", panels, map_size(panels), count if 1 < count <= 3 else None) as sheet:
        for number, law in enumerate(evolution.laws):
            draw_law(sheet, sheet.panels[number * count : (number + 1) * count], views, law)
        for panel in sheet.panels:
            panel.set_ylabel("time")


def _draw_over_state_and_time(sheet: Sheet, panel: Axes, view: View, shows_zero_level: bool) -> None:
    values = view.value
    sizes = np.ma.masked_invalid(abs(values))
    is_telling = (sizes > _FAINT * sizes.max()).filled(False)  # an option fades through many decades
    bands = Bands(value_levels(values[is_telling] if is_telling.any() else values), VALUE_COLOURS, values)
    bands.add_bar(sheet, panel, "value V")
    bands.contour(panel, view.samples, values)
    if shows_zero_level and (values < 0).any() and (values > 0).any():
        panel.contour(*view.samples, np.ma.masked_invalid(values.T), [0], colors="white", linewidths=1.2)
        sheet.notes.append("White: V = 0")
    finish(sheet, panel, view)
    panel.set_ylabel("time")


def _draw_zero_levels(sheet: Sheet, evolution: Evolution) -> None:
    scale = Normalize(0, evolution.times.max())
    for panel, views in zip(sheet.panels, evolution.views, strict=True):
        for time, view in zip(evolution.times, views, strict=True):
            values = np.ma.masked_invalid(view.value.T)
            if values.min() < 0 < values.max():
                panel.contour(*view.samples, values, [0], colors=[TIME_COLOURS(scale(time))], linewidths=1.2)
        if values.min() < 0:
            panel.contourf(*view.samples, values, [values.min(), 0], colors=[TIME_COLOURS(0.0)], alpha=0.12)
        finish(sheet, panel, view)
    bar = sheet.figure.colorbar(ScalarMappable(scale, TIME_COLOURS), cax=sheet.bar_beside(sheet.panels[-1]))
    bar.set_label("time")
    sheet.notes.append("Curves: V = 0. Shaded: V < 0 at t = 0")
