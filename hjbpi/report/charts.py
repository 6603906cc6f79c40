"""Describes a chart for Plotly, which draws it in the browser."""

import html
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.grid.grid import Axis
from hjbpi.report.packing import packed

Trace = dict[str, Any]

# Okabe and Ito's, as in the other plots.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
GUIDE = {"color": "#222222", "width": 1, "dash": "dash"}
_LOGARITHMIC_SPAN = 100


class Gallery(NamedTuple):
    """Charts under one heading. Where there are several pages of them, the reader chooses one."""

    title: str
    caption: str
    pages: dict[str, list[dict[str, Any]]]
    chooser: str = ""  # what the pages are


def chart(traces: list[Trace], across: str, up: str, **settings: Any) -> dict[str, Any]:
    """The settings are those of Plotly's layout."""
    for key, title in (("xaxis", across), ("yaxis", up)):
        settings[key] = {"title": {"text": plain(title)}, **settings.get(key, {})}
    return {"data": traces, "layout": settings}


def curve(x: ArrayLike, y: ArrayLike, name: str = "", **style: Any) -> Trace:
    """It has a gap wherever y is not finite. Without a name it stays out of the legend."""
    heights = np.asarray(y, dtype=float)
    data = {"x": packed(x), "y": packed(np.where(np.isfinite(heights), heights, np.nan))}
    return {"type": "scatter", "mode": "lines", "name": plain(name), "showlegend": bool(name)} | data | style


def plain(text: str) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(text, quote=False)


def axis_type(axis: Axis) -> str:
    spans_decades = axis.uniform_in is not None and 0 < _LOGARITHMIC_SPAN * axis.lower < axis.upper
    return "log" if spans_decades else "linear"
