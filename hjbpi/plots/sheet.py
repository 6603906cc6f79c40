"""A figure of equal panels, with its notes and legend in a strip above them, where they hide no curve.

Everything is placed by simple rules, in inches: Matplotlib's layout engines double the time to draw.
"""

import io
import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from hjbpi.errors import InputError
from hjbpi.plots.style import ALARM, house_style
from hjbpi.storage.atomic import replacing
from hjbpi.storage.names import IMAGE_FORMATS
from hjbpi.storage.ownership import place_for

Size = tuple[float, float]
Figures = dict[str, Figure]  # by the names that their files would have

_LABEL, _RIGHT, _BELOW, _ABOVE = 0.22, 0.14, 0.46, 0.26  # round each panel
_BAR_WIDTH = 0.13
_LINE_HEIGHT, _LETTER_WIDTH, _HANDLE_WIDTH = 0.18, 0.068, 0.55

# The signature that `ownership` looks for; no dates, so that the same plot gives the same file; and light
# compression, which is much faster.
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": "hjbpi"}, "pil_kwargs": {"compress_level": 1}},
    "pdf": {"metadata": {"Creator": "hjbpi", "CreationDate": None}},
    "svg": {"metadata": {"Creator": "hjbpi", "Date": None}},
}


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain figure does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


class Sheet:
    """`panels` run along the rows. `legend` holds a handle for each label."""

    def __init__(self, panels: int, columns: int, size: Size) -> None:
        self.figure: Figure = _NotebookFigure()
        self.columns, self.size = columns, size
        self.panels = [self._add_panel() for _ in range(panels)]
        self.legend: dict[str, Artist] = {}
        self.notes: list[str] = []
        self._bars: dict[int, Axes] = {}

    def _add_panel(self) -> Axes:
        panel = self.figure.add_axes((0, 0, 1, 1))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return panel

    def explain(self, label: str, **line: Any) -> None:
        """Add a line or a marker to the legend."""
        self.legend.setdefault(label, Line2D([], [], **line))

    def bar_beside(self, panel: Axes) -> Axes:
        """Room for a colour bar to the right of the panel."""
        number = self.panels.index(panel)
        self._bars[number] = self.figure.add_axes((0, 0, 1, 1))
        return self._bars[number]

    def arrange(self, warning: str | None) -> None:
        """Size the figure and place everything, once the panels are drawn."""
        (panel_width, panel_height), columns = self.size, self.columns
        left, right = np.zeros(columns), np.full(columns, _RIGHT)
        for number, panel in enumerate(self.panels):
            left[number % columns] = max(left[number % columns], _tick_room(panel))
        for number, bar in self._bars.items():
            room = _RIGHT + _BAR_WIDTH + _tick_room(bar) + _LABEL
            right[number % columns] = max(right[number % columns], room)
        ends = np.cumsum(_LABEL + left + panel_width + right)
        rows, row_height = math.ceil(len(self.panels) / columns), _BELOW + panel_height + _ABOVE
        width = ends[-1] + 0.05
        height = self._add_header(width, rows * row_height, warning)
        self.figure.set_size_inches(width, height)

        for number, panel in enumerate(self.panels):
            row, column = divmod(number, columns)
            x, y = ends[column] - right[column] - panel_width, (rows - 1 - row) * row_height + _BELOW
            panel.set_position((x / width, y / height, panel_width / width, panel_height / height))
            panel.xaxis.set_label_coords(0.5, -0.26 / panel_height)
            panel.yaxis.set_label_coords(-left[column] / panel_width, 0.5)
            if number in self._bars:
                bar = self._bars[number]
                x += panel_width + _RIGHT
                bar.set_position((x / width, y / height, _BAR_WIDTH / width, panel_height / height))
                bar.yaxis.set_label_coords(1 + _tick_room(bar) / _BAR_WIDTH, 0.5)

    def _add_header(self, width: float, level: float, warning: str | None) -> float:
        """Stack the legend, the notes and the warning upwards from `level`. Returns the top."""
        to_shares = Affine2D()  # of the figure, so that the header follows if the user resizes it
        inches = to_shares + self.figure.transFigure
        if self.legend:
            columns = self._legend_columns(width)
            self.figure.legend(
                self.legend.values(),
                self.legend.keys(),
                ncols=columns,
                loc="lower center",
                borderaxespad=0,
                bbox_to_anchor=(width / 2, level - 0.04),
                bbox_transform=inches,
            )
            level += _LINE_HEIGHT * math.ceil(len(self.legend) / columns) + 0.04
        texts = [(note, "black") for note in self.notes] + ([(warning, ALARM)] if warning else [])
        for text, colour in texts:
            for line in reversed(
                textwrap.wrap(text.replace(" %", "\N{NO-BREAK SPACE}%"), int(width / _LETTER_WIDTH) - 4)
            ):
                self.figure.text(width / 2, level + 0.03, line, ha="center", color=colour, transform=inches)
                level += _LINE_HEIGHT
        height = level + 0.03
        to_shares.scale(1 / width, 1 / height)
        return height

    def _legend_columns(self, width: float) -> int:
        """The most that fit."""
        widths = [_HANDLE_WIDTH + _LETTER_WIDTH * len(label) for label in self.legend]
        if sum(widths) <= width:
            return len(widths)
        rows = math.ceil(len(widths) / max(1, int(width / max(widths))))
        return math.ceil(len(widths) / rows)


def _tick_room(axes: Axes) -> float:
    """The width of the vertical axis's ticks and their labels."""
    low, high = axes.get_ylim()
    places = list(axes.yaxis.get_majorticklocs())
    labels = axes.yaxis.get_major_formatter().format_ticks(places)
    shown = [label for at, label in zip(places, labels, strict=True) if low <= at <= high]
    return 0.16 + _LETTER_WIDTH * max(map(len, shown), default=0)


class Album:
    """Writes sheets to a folder, or without one keeps their figures. All bear the same warning, if any."""

    def __init__(
        self, folder: str | Path | None, image_format: str = "png", warning: str | None = None
    ) -> None:
        if image_format not in IMAGE_FORMATS:
            raise InputError(f"Plots cannot be written as {image_format!r}. Use {', '.join(IMAGE_FORMATS)}.")
        self.folder = None if folder is None else Path(folder)
        self.image_format, self.warning = image_format, warning
        self.paths: list[Path] = []
        self.figures: Figures = {}

    @property
    def contents(self) -> list[Path] | Figures:
        return self.figures if self.folder is None else self.paths

    @contextmanager
    def sheet(self, stem: str, panels: int, size: Size, columns: int | None = None) -> Iterator[Sheet]:
        """The sheet is saved at the end of the block. By default a row has up to three panels."""
        with house_style():
            sheet = Sheet(panels, columns or (2 if panels == 4 else min(panels, 3)), size)
            yield sheet
            sheet.arrange(self.warning)
            if self.folder is None:
                sheet.figure.draw_without_rendering()  # ticks take their style when they are first drawn
                for text in sheet.figure.findobj(Text):
                    text.set_parse_math("$" not in text.get_text())  # a label that is set later may be TeX
                self.figures[stem] = sheet.figure
                return
            path = place_for(self.folder / f"{stem}.{self.image_format}")
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                sheet.figure.savefig(temporary, **_SAVE_OPTIONS[self.image_format])
        self.paths.append(path)


def curve_size(panels: int) -> Size:
    """Of each panel in a sheet of curves."""
    return (3.6, 2.4) if panels == 1 else (2.6, 1.9) if panels in (2, 4) else (2.1, 1.7)


def map_size(columns: int) -> Size:
    return (2.9, 2.9) if columns == 1 else (1.9, 1.9)
