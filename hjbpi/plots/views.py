"""Draws V and the laws on sections."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hjbpi.arrays import Floats, Mask
from hjbpi.plots.fields import Bands, finish
from hjbpi.plots.guides import draw_bounds
from hjbpi.plots.records import Law, View
from hjbpi.plots.scales import compress_if_wide, signed_levels, value_levels
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import CONTROL_COLOURS, PENS, VALUE_COLOURS


def draw_value(sheet: Sheet, views: list[View]) -> None:
    values = np.concatenate([view.value.ravel() for view in views])
    if len(views[0].samples) == 1:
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
        finish(sheet, panel, view)


def draw_law(sheet: Sheet, panels: list[Axes], views: list[View], law: Law) -> None:
    values = np.concatenate([each.ravel() for each in law.values])
    if len(views[0].samples) == 1:
        for panel, view, curve in zip(panels, views, law.values, strict=True):
            panel.plot(*view.samples, curve, **PENS["hjb"].line)
            panel.set_ylabel(law.name)
            draw_bounds(sheet, panel, law.bounds, values)
    else:
        bands = Bands(signed_levels(values), CONTROL_COLOURS, values)
        bands.add_bar(sheet, panels[-1], law.name)
        for panel, view, field, sides in zip(panels, views, law.values, law.saturated, strict=True):
            bands.contour(panel, view.samples, field)
            for saturated in sides:
                _outline(sheet, panel, view.samples, saturated)
    for panel, view in zip(panels, views, strict=True):
        finish(sheet, panel, view)


def _outline(sheet: Sheet, panel: Axes, samples: list[Floats], saturated: Mask) -> None:
    if not saturated.any():
        return
    indicator = saturated.T.astype(float)
    panel.contourf(*samples, indicator, [0.5, 1.5], colors="none", hatches=["///"])
    panel.contour(*samples, indicator, [0.5], colors="black", linewidths=0.8)
    sheet.legend.setdefault("saturated", Patch(fill=False, hatch="///", linewidth=0.8))
