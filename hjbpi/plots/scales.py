"""Axis and colour scales that stay readable when the data hold infinities, jumps or a few huge values."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, SymmetricalLogLocator
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats

_BANDS = 12
_CROWDED_SHARE = 0.35  # of all values, in one band of equal width
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def finite(values: ArrayLike) -> Floats:
    flat = np.asarray(values, dtype=float).ravel()
    return flat[np.isfinite(flat)]


def number_text(number: float, _position: int | None = None) -> str:
    """Such as 0.25, 10⁻⁶ or 2×10⁵, as plain text. It also serves as a tick formatter."""
    if number == 0 or not math.isfinite(number) or 1e-3 <= abs(number) < 1e4:
        return f"{number:.6g}".replace("-", "−")
    mantissa, exponent = f"{abs(number):.4e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{'−' if number < 0 else ''}{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def even_levels(low: float, high: float) -> Floats:
    """Round, equally spaced levels that enclose the range, even a range of no width."""
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        margin = 0.1 * abs(high) or 1.0
        low, high = low - margin, high + margin
    return np.asarray(MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def value_levels(values: Floats) -> Floats:
    """Equally spaced levels, or if one band would swallow the picture, levels that part it equally."""
    values = finite(values)
    if not values.size:
        return even_levels(0, 1)
    even = even_levels(values.min(), values.max())
    if np.histogram(values, even)[0].max() <= _CROWDED_SHARE * values.size:
        return even
    quantiles = np.unique(np.quantile(values, np.linspace(0, 1, _BANDS + 1)))
    quantiles = quantiles[np.append(True, np.diff(quantiles) > 1e-4 * np.abs(quantiles[1:]))]
    if quantiles.size < 4:
        return even
    gaps = np.diff(quantiles)
    units = 10 ** np.floor(np.log10(np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))))
    levels = np.round(quantiles / units) * units
    top_unit = 10 ** np.floor(np.log10(gaps[-1]))
    levels[0] = np.floor(values.min() / units[0]) * units[0]
    levels[-1] = np.ceil(values.max() / top_unit) * top_unit
    return np.unique(levels + 0.0)  # adding zero turns -0 into 0


def signed_levels(values: Floats) -> Floats:
    """Levels symmetric about zero. A few values far beyond the rest are left outside."""
    sizes = np.abs(finite(values))
    if not sizes.any():
        return even_levels(-1, 1)
    reach = min(sizes.max(), 4 * np.quantile(sizes[sizes > 0], 0.9))
    return even_levels(-reach, reach)


def logarithmic_levels(values: Floats, most_decades: int) -> Floats:
    """Powers of ten down from the largest value, with 2 and 5 between them if the values span few."""
    values = finite(values)
    values = values[values > 0] if values.any() else np.array([1e-16])
    top = math.ceil(math.log10(values.max()))
    decades = min(max(top - math.floor(math.log10(np.quantile(values, 0.05))), 2), most_decades)
    powers = 10.0 ** np.arange(top - decades, top + 1)
    return powers if decades > 3 else np.outer(powers, [1, 2, 5]).ravel()[:-2]


def use_log_scale(panel: Axes, values: ArrayLike, decades: int = 16) -> None:
    """For the vertical axis, from power of ten to power of ten. What is not positive is left out."""
    values = finite(values)
    exponents = np.log10(values[values > 0]) if (values > 0).any() else np.array([-16.0])
    top = min(math.floor(exponents.max()) + 1, 200)
    panel.set_ylim(10.0 ** max(min(math.ceil(exponents.min()), top - 1) - 1, top - decades), 10.0**top)
    panel.set_yscale("log", nonpositive="mask")
    panel.yaxis.set_major_locator(LogLocator(numticks=7))
    label_plainly(panel.yaxis)


def compress_if_wide(
    panel: Axes,
    values: ArrayLike,
    typical: ArrayLike | None = None,
    *,
    side: Literal["x", "y"] = "y",
    ratio: float = 30,
) -> None:
    """Turn an axis logarithmic away from zero, if some values are `ratio` times the typical size."""
    sizes = np.abs(finite(values if typical is None else typical))
    if not sizes.any():
        return
    median = np.median(sizes[sizes > 0])
    if np.abs(finite(values)).max(initial=0) > ratio * median:
        axis, set_scale = (panel.xaxis, panel.set_xscale) if side == "x" else (panel.yaxis, panel.set_yscale)
        unit = 10.0 ** math.floor(math.log10(median))
        set_scale("asinh", linear_width=unit / 2)
        decades = SymmetricalLogLocator(linthresh=unit, base=10)
        decades.set_params(numticks=6)
        axis.set_major_locator(decades)
        label_plainly(axis)
        panel.autoscale_view()


def use_whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def padded_range(values: ArrayLike, least_share: float = 0) -> tuple[float, float]:
    """At least that share of the values' size, so that the ripples on a constant are not blown up."""
    values = finite(values)
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = 0.06 * (high - low) if high - low > 1e-9 * size else 0.1 * size or 1.0
    margin = max(margin, (least_share * size - (high - low)) / 2)
    return low - margin, high + margin


def label_plainly(axis: Axis) -> None:
    """Matplotlib labels logarithmic axes in mathtext, which is turned off."""
    axis.set_major_formatter(FuncFormatter(number_text))
    axis.set_minor_locator(NullLocator())
