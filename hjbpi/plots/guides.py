"""The lines that mark a control's bounds."""

from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.plots.scales import finite, padded_range
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import GUIDE

_IDLE_BOUND = 20  # a bound so many times beyond every control would only flatten the curves
_LEAST_RANGE = 0.1  # of a control's size


def draw_bounds(sheet: Sheet, panel: Axes, ends: tuple[float, float], values: Floats) -> None:
    """Also fits the vertical axis to them and the values."""
    values, bounds = finite(values), finite(ends)
    if values.any():
        bounds = bounds[abs(bounds) <= _IDLE_BOUND * abs(values).max()]
    for bound in bounds:
        panel.axhline(bound, **GUIDE)
        sheet.explain("bound", **GUIDE)
    panel.set_ylim(
        padded_range([*bounds, *([values.min(), values.max()] if values.size else [])], _LEAST_RANGE)
    )
