"""The look that all plots share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import fontManager

Style = dict[str, Any]  # keyword arguments for Matplotlib


class Pen(NamedTuple):
    """How one controller is drawn. The colours are Okabe and Ito's, which colour-blind readers tell apart."""

    label: str
    colour: str
    dashes: Any
    marker: str

    @property
    def line(self) -> Style:
        return {"color": self.colour, "linestyle": self.dashes}

    @property
    def dots(self) -> Style:
        return {"color": self.colour, "linestyle": "none", "marker": self.marker, "markerfacecolor": "none"}


PENS = {
    "hjb": Pen("HJB", "#0072B2", "-", "o"),
    "unconstrained": Pen("unconstrained", "#D55E00", "--", "s"),
    "lqr": Pen("clipped LQR", "#009E73", "-.", "D"),
    "uncontrolled": Pen("uncontrolled", "#555555", ":", "v"),
    "undisturbed": Pen("undisturbed", "#CC79A7", (0, (4, 1, 1, 1, 1, 1)), "P"),
}
GUIDE: Style = {"color": "black", "linewidth": 0.6, "linestyle": (0, (6, 3)), "zorder": 1.5}
ALARM = "#B00020"

VALUE_COLOURS = matplotlib.colormaps["viridis"]
# These two stop short of their dark ends, where outlines and obstacles would not show.
CONTROL_COLOURS = ListedColormap(matplotlib.colormaps["RdBu_r"](np.linspace(0.17, 0.83, 256)))
TIME_COLOURS = ListedColormap(matplotlib.colormaps["plasma"](np.linspace(0, 0.85, 256)))
ERROR_COLOURS = ListedColormap(matplotlib.colormaps["GnBu"](np.linspace(0, 0.9, 256)))

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # names are the user's text, never markup
    "text.hinting": "no_hinting",  # it is slow, and meant for far coarser pixels
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # a fixed place spares Matplotlib a slow search for one
    "axes.titlepad": 5,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "hatch.linewidth": 0.3,
    "contour.negative_linestyle": "solid",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1.4,
    "agg.path.chunksize": 5000,  # a chattering control would overflow the rasteriser
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "hjbpi",  # the same plot gives the same file
}
# The first two come with Matplotlib. The others cover Chinese, Japanese and Korean names where installed.
_FONTS = ("DejaVu Sans", "STIXGeneral", "Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")

# Matplotlib's settings belong to the whole process, so threads take turns.
_turn = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this block. The caller's own settings, such as TeX, neither apply nor change."""
    installed = {font.name for font in fontManager.ttflist}
    with _turn, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        matplotlib.rcParams["font.family"] = [name for name in _FONTS if name in installed]
        yield
