"""Draws a function of the state: as a curve on a line, and in bands of colour on a plane."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.ticker import FuncFormatter

from hjbpi.arrays import Floats
from hjbpi.plots.records import Cut, PanelAxis, View
from hjbpi.plots.regions import draw_regions
from hjbpi.plots.scales import finite, label_plainly, number_text
from hjbpi.plots.sheet import Sheet, Size, curve_size, map_size

Extend = Literal["neither", "both", "min", "max"]
_ON_LEVEL = 1e-3  # of a band
_LOGARITHMIC_SPAN = 100  # a graded axis whose ends are this many times apart gets a logarithmic scale


def panel_size(states: int, panels: int) -> Size:
    """For panels that each show so many states."""
    return curve_size(panels) if states == 1 else map_size(panels)


def frame(panel: Axes, axes: Sequence[PanelAxis]) -> None:
    """Name the states on the panel, and span their ranges."""
    across, *up = axes
    panel.set(xlabel=across.name, xlim=(across.lower, across.upper))
    for axis in up:
        panel.set(ylabel=axis.name, ylim=(axis.lower, axis.upper))
    for axis, set_scale, ticks in zip(
        axes, (panel.set_xscale, panel.set_yscale), (panel.xaxis, panel.yaxis), strict=False
    ):
        if axis.is_graded and axis.upper > _LOGARITHMIC_SPAN * axis.lower > 0:
            set_scale("log")
            label_plainly(ticks)


def finish(sheet: Sheet, panel: Axes, subject: View | Cut) -> None:
    """Add what surrounds a field that has been drawn."""
    draw_regions(sheet, panel, subject.regions)
    frame(panel, subject.axes)
    panel.set_title(subject.title)


class Bands:
    """One colour scale for several panels. Its bar has an arrow where the values run past the levels."""

    def __init__(self, levels: Floats, colours: Colormap, values: Floats) -> None:
        values, margin = finite(values), 1e-9 * np.diff(levels).min()
        below, above = (values < levels[0] - margin).any(), (values > levels[-1] + margin).any()
        self.extend: Extend = ("both" if above else "min") if below else ("max" if above else "neither")
        self.levels = levels
        self.colours = colours
        self.norm = BoundaryNorm(levels, self.colours.N, extend=self.extend)

    def contour(self, panel: Axes, samples: Sequence[Floats], values: Floats) -> None:
        """Smooth bands. What is not finite stays blank."""
        if np.isfinite(values).any():
            # A field that lies on a level, as a control of zero does, would be speckled by its rounding.
            shown = np.ma.masked_invalid(values.T) - _ON_LEVEL * np.diff(self.levels).min()
            panel.contourf(*samples, shown, self.levels, cmap=self.colours, norm=self.norm, extend="both")

    def tile(self, panel: Axes, axes: Sequence[PanelAxis], values: Floats) -> None:
        """A cell of colour round each node, for fields too rough for contours."""
        for k, axis in enumerate(axes):
            values = np.take(values, range(len(axis.borders) - 1), axis=k, mode="wrap")
        colours = self.colours(self.norm(np.ma.masked_invalid(values.T)), bytes=True)
        if any(axis.is_graded for axis in axes):
            panel.pcolormesh(*(axis.borders for axis in axes), colours, rasterized=True)
        else:
            extent: Any = [axis.borders[end] for axis in axes for end in (0, -1)]
            panel.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="none")

    def add_bar(self, sheet: Sheet, panel: Axes, label: str) -> None:
        is_even = np.allclose(np.diff(self.levels), self.levels[1] - self.levels[0], atol=0)
        ticks = self.levels
        if is_even and len(ticks) > 8:
            ticks = ticks[np.abs(ticks).argmin() % 2 :: 2]  # every other one, zero among them
        bar = sheet.figure.colorbar(
            ScalarMappable(self.norm, self.colours),
            cax=sheet.bar_beside(panel),
            ticks=list(ticks),
            format=FuncFormatter(number_text),
        )
        bar.minorticks_off()
        bar.set_label(label)
