"""The plot that compares the points of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.plots.scales import compress_if_wide
from hjbpi.plots.sheet import Album, curve_size
from hjbpi.plots.style import Style

_MOST_STARTS = 6
_MOST_LISTED = 24  # curves in the legend
_VALUE: Style = {"marker": "o", "markerfacecolor": "none", "markersize": 6}
_COST: Style = {"marker": "x", "linestyle": "none"}
_FAILURE: Style = {"marker": "^", "linestyle": "none", "markersize": 8, "clip_on": False}


def plot_sweep(
    keys: Sequence[str],
    settings: Sequence[Sequence[str]],
    values: Floats,
    costs: Floats,
    folder: str | Path,
    *,
    image_format: str = "png",
    errors: Floats | None = None,
    failures: Floats | None = None,
    warned: int = 0,
) -> list[Path]:
    """Draw V and the closed-loop cost, both shaped (point, start), against the key with the most settings.

    `settings` holds the text of each key for each point. The other keys' combinations each get a curve.
    `errors` are those of V, `failures` the shares of failed paths, and `warned` counts points with warnings.
    """
    warning = f"Warnings on {warned} of {len(values)} points: see summary.csv" if warned else None
    album = Album(folder, image_format, warning)
    if not values.size:
        return album.paths
    across = max(range(len(keys)), key=lambda k: len({point[k] for point in settings}))
    curves: dict[str, list[int]] = {}
    for number, point in enumerate(settings):
        label = ", ".join(f"{key} = {point[k]}" for k, key in enumerate(keys) if k != across)
        curves.setdefault(label, []).append(number)
    starts = min(values.shape[1], _MOST_STARTS)
    with album.sheet("comparison", starts, curve_size(starts)) as sheet:
        sheet.explain("V" if errors is None else "V ± estimated error", color="grey", **_VALUE)
        sheet.explain("closed-loop cost", color="grey", **_COST)
        for start, panel in enumerate(sheet.panels):
            places = _place_settings(panel, [point[across] for point in settings])
            for (label, members), colour in zip(curves.items(), _colours(len(curves)), strict=True):
                ordered = sorted(members, key=lambda number: places[number])
                panel.plot(places[ordered], values[ordered, start], color=colour, **_VALUE)
                if errors is not None:
                    bars = np.nan_to_num(errors[ordered, start], posinf=0)
                    panel.errorbar(places[ordered], values[ordered, start], bars, fmt="none", color=colour)
                panel.plot(places[ordered], costs[ordered, start], color=colour, **_COST)
                if failures is not None and len(failed := places[ordered][failures[ordered, start] > 0]):
                    top = panel.get_xaxis_transform()
                    panel.plot(failed, np.ones(len(failed)), color=colour, transform=top, **_FAILURE)
                    sheet.explain("the controller fails", color="grey", **_FAILURE)
                if label and len(curves) <= _MOST_LISTED:
                    sheet.explain(label, color=colour)
            compress_if_wide(panel, [values[:, start], costs[:, start]])
            panel.set(xlabel=keys[across], ylabel="cost", title=f"start {start + 1}")
        sheet.notes += _omissions(values, costs, len(curves))
    return album.paths


def _place_settings(panel: Axes, texts: list[str]) -> Floats:
    """Numbers stand at their value, unless they crowd there. Then, like words, they stand equally apart."""
    names = list(dict.fromkeys(texts))
    try:
        numbers = np.sort([float(name) for name in names])
    except ValueError:
        pass
    else:
        if np.isfinite(numbers).all() and np.diff(numbers).min(initial=np.inf) >= np.ptp(numbers) / (
            5 * len(names)
        ):
            panel.update_datalim([(number, 0) for number in numbers], updatey=False)
            return np.array([float(text) for text in texts])
        names.sort(key=float)
    step = 1 + (len(names) - 1) // 6
    width = 36 // len(names[::step])
    labels = [name if len(name) <= width else name[: width - 1] + "…" for name in names[::step]]
    panel.set_xticks(range(0, len(names), step), labels)
    panel.set_xlim(-0.5, len(names) - 0.5)
    return np.array([names.index(text) for text in texts], dtype=float)


def _colours(count: int) -> list[Any]:
    return list(
        colormaps["tab10"](range(count)) if count <= 10 else colormaps["viridis"](np.linspace(0, 1, count))
    )


def _omissions(values: Floats, costs: Floats, curves: int) -> list[str]:
    notes = []
    if missing := np.count_nonzero(~np.isfinite([values, costs]).all(axis=(0, 2))):
        notes.append(f"{missing} of {len(values)} points are unsolved or have no finite cost")
    if values.shape[1] > _MOST_STARTS:
        notes.append(f"The first {_MOST_STARTS} of {values.shape[1]} starts")
    if curves > _MOST_LISTED:
        notes.append("The curves run from dark to light in the order of summary.csv")
    return notes
