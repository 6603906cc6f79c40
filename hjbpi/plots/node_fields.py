"""Draws quantities that exist on the nodes alone, such as residuals and error estimates."""

from collections.abc import Collection

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.plots.fields import Bands, frame
from hjbpi.plots.regions import Exits, shade
from hjbpi.plots.scales import logarithmic_levels, use_log_scale
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import ERROR_COLOURS, PENS
from hjbpi.problem.sections import Section

_DECADES = 10  # at most


def draw_magnitudes(
    sheet: Sheet, sections: list[Section], exits: Exits, field: Floats, label: str, held: Collection[int]
) -> None:
    """On a logarithmic scale, and maximised over the states that are neither shown nor `held`."""
    sizes, cuts = np.abs(field), []
    for panel, section in zip(sheet.panels, sections, strict=True):
        spanned = [k for k in section.hidden if k not in held]
        cuts.append(section.cut(sizes, largest_over=spanned))
        names = ", ".join(section.grid.axes[k].name for k in spanned)
        parts = [
            names and f"largest over {names}",
            section.describe([k for k in section.hidden if k in held]),
        ]
        panel.set_title("; ".join(filter(None, parts)))
        shade(sheet, panel, [axis.nodes for axis in section.axes], ~np.isfinite(cuts[-1]), "unknown")
        if not spanned:
            exits.draw_cut(sheet, panel, section)
        if len(section.shown) == 1:
            use_log_scale(panel, cuts[-1], _DECADES)
    levels = logarithmic_levels(np.concatenate([cut.ravel() for cut in cuts]), _DECADES)
    draw_cuts(sheet, sections, cuts, levels, label)


def draw_cuts(sheet: Sheet, sections: list[Section], cuts: list[Floats], levels: Floats, label: str) -> None:
    if len(sections[0].shown) == 1:
        for panel, section, cut in zip(sheet.panels, sections, cuts, strict=True):
            panel.plot(section.axes[0].nodes, cut, linewidth=1, **PENS["hjb"].line)
            panel.set_ylabel(label)
    else:
        bands = Bands(levels, ERROR_COLOURS, np.concatenate([cut.ravel() for cut in cuts]))
        bands.add_bar(sheet, sheet.panels[-1], label)
        for panel, section, cut in zip(sheet.panels, sections, cuts, strict=True):
            bands.tile(panel, section, cut)
    for panel, section in zip(sheet.panels, sections, strict=True):
        frame(panel, section)
