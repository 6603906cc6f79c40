"""Draws targets, obstacles, stopping regions, and the states without a finite cost."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hjbpi.plots.records import Region
from hjbpi.plots.sheet import Sheet

_COLOURS = {"target": "#E69F00", "obstacle": "#3A3A3A", "no finite cost": "#D9D9D9", "unknown": "#A6A6A6"}
_STOPS = {"stopping": ("stop", "#D55E00", "xx"), "adversary.stopping": ("adversary stops", "#CC79A7", "..")}
_ACTIONS = [("#009E73", "//"), ("#CC79A7", "\\\\"), ("#56B4E9", "--"), ("#E69F00", "||")]


def draw_regions(sheet: Sheet, panel: Axes, regions: Iterable[Region]) -> None:
    """Areas of a plane, or stretches of a line."""
    for region in regions:
        if region.inside.any():
            (_shade if region.label in _COLOURS else _hatch)(sheet, panel, region)


def _shade(sheet: Sheet, panel: Axes, region: Region) -> None:
    label, samples, inside, is_shadow, _ = region
    colour = _COLOURS[label]
    style: dict[str, Any] = {"alpha": 0.3} if is_shadow else {}
    if len(samples) == 1:
        # The edge keeps a region of a single point in sight.
        style = {"alpha": 0.6, "linewidth": 3, "zorder": 0.5} | style
        panel.fill_between(
            samples[0], 0, 1, inside, color=colour, transform=panel.get_xaxis_transform(), **style
        )
    else:
        style = {"zorder": 1.8} | style
        panel.contourf(*samples, inside.T.astype(float), [0.5, 1.5], colors=[colour], **style)
        panel.contour(*samples, inside.T.astype(float), [0.5], colors=[colour], linewidths=1, **style)
    sheet.legend.setdefault(label, Patch(color=colour, alpha=style.get("alpha")))


def _hatch(sheet: Sheet, panel: Axes, region: Region) -> None:
    """V goes on beneath it."""
    samples, inside = region.samples, region.inside
    label, colour, hatch = _STOPS.get(region.label) or (
        region.label,
        *_ACTIONS[region.number % len(_ACTIONS)],
    )
    style: Any = {"facecolor": "none", "edgecolor": colour, "hatch": hatch, "linewidth": 0.8}
    if len(samples) == 1:
        panel.fill_between(samples[0], 0, 1, inside, transform=panel.get_xaxis_transform(), **style)
    else:
        area = panel.contourf(*samples, inside.T.astype(float), [0.5, 1.5], colors="none", hatches=[hatch])
        area.set(**style)
    sheet.legend.setdefault(label, Patch(**style))
