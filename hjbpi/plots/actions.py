"""Draws where the controller's impulses and singular controls take the state."""

import numpy as np
from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.grid.sections import Section
from hjbpi.plots.fields import finish, panel_size
from hjbpi.plots.records import View
from hjbpi.plots.sheet import Album, Sheet
from hjbpi.plots.style import GUIDE, PENS
from hjbpi.solution import GridSolution

_ARROWS = 7  # along each side of a plane


def plot_actions(
    album: Album, solution: GridSolution, sections: list[Section], views: list[View], time: float
) -> None:
    with album.sheet("actions", len(views), panel_size(len(views[0].axes), len(views))) as sheet:
        for panel, section, view in zip(sheet.panels, sections, views, strict=True):
            samples = view.samples
            if len(samples) == 2:
                samples = [
                    x[np.unique(np.linspace(0, len(x) - 1, 2 * _ARROWS + 1).astype(int)[1::2])]
                    for x in samples
                ]
            points = section.points(samples)
            action = solution.action(points, time)
            to = np.where(action.number[..., None] >= 0, action.to, np.nan)
            (_draw_on_line if len(samples) == 1 else _draw_arrows)(sheet, panel, section, points, to)
            finish(sheet, panel, view)
            if len(samples) == 1:
                panel.set_ylabel(f"{solution.states[_moved(section, points, to)]} after acting")


def _moved(section: Section, points: Floats, to: Floats) -> int:
    """The state that is shown, unless only another one moves."""
    moves = np.count_nonzero(np.nan_to_num(to - points), axis=0)
    return section.shown[0] if moves[section.shown[0]] or not moves.any() else int(np.argmax(moves))


def _draw_on_line(sheet: Sheet, panel: Axes, section: Section, points: Floats, to: Floats) -> None:
    x, k = points[:, section.shown[0]], _moved(section, points, to)
    panel.plot(x, points[:, k], **GUIDE)
    panel.plot(x, to[:, k], **PENS["hjb"].line)
    sheet.explain("where it takes the state", **PENS["hjb"].line)
    sheet.explain("no move", **GUIDE)


def _draw_arrows(sheet: Sheet, panel: Axes, section: Section, points: Floats, to: Floats) -> None:
    style = {"arrowstyle": "-|>", "color": PENS["hjb"].colour, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    for start, end in zip(
        *(each[..., list(section.shown)].reshape(-1, 2) for each in (points, to)), strict=True
    ):
        if np.isfinite(end).all() and (start != end).any():
            panel.annotate("", tuple(end), tuple(start), arrowprops=style, annotation_clip=True)
    sheet.notes.append("Arrows: where an action takes the state")
