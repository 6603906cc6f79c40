"""Draws quantities that exist on the nodes alone, such as residuals and error estimates."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.plots.fields import Bands, finish
from hjbpi.plots.records import Cut
from hjbpi.plots.scales import logarithmic_levels, use_log_scale
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import ERROR_COLOURS, PENS

_DECADES = 10  # at most


def draw_magnitudes(sheet: Sheet, cuts: list[Cut], label: str) -> None:
    """On a logarithmic scale."""
    for panel, cut in zip(sheet.panels, cuts, strict=True):
        if len(cut.axes) == 1:
            use_log_scale(panel, cut.values, _DECADES)
    draw_cuts(sheet, cuts, logarithmic_levels(_all_values(cuts), _DECADES), label)


def draw_cuts(sheet: Sheet, cuts: list[Cut], levels: Floats, label: str) -> None:
    if len(cuts[0].axes) == 1:
        for panel, cut in zip(sheet.panels, cuts, strict=True):
            panel.plot(cut.axes[0].nodes, cut.values, linewidth=1, **PENS["hjb"].line)
            panel.set_ylabel(label)
    else:
        bands = Bands(levels, ERROR_COLOURS, _all_values(cuts))
        bands.add_bar(sheet, sheet.panels[-1], label)
        for panel, cut in zip(sheet.panels, cuts, strict=True):
            bands.tile(panel, cut.axes, cut.values)
    for panel, cut in zip(sheet.panels, cuts, strict=True):
        finish(sheet, panel, cut)


def _all_values(cuts: list[Cut]) -> Floats:
    return np.concatenate([cut.values.ravel() for cut in cuts])
