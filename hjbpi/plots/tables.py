"""Draws a config's tables: a curve for one input, and a map for more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.plots.fields import Bands
from hjbpi.plots.scales import value_levels
from hjbpi.plots.sheet import Album, curve_size
from hjbpi.plots.style import PENS, VALUE_COLOURS

MOST_TABLES = 12
_SAMPLES = {1: 2000, 2: 60}  # along each input
_MOST_DOTS = 60


class TableView(NamedTuple):
    name: str
    labels: list[str]  # of the inputs that are shown
    title: str  # where a third input is held
    samples: list[Floats]
    values: Floats


def table_views(config: Config) -> Iterator[TableView]:
    """A table of three inputs is cut at the middle point of the last."""
    for name, table in list(config.constants.tables.items())[:MOST_TABLES]:
        section, inputs = (config.tables or {})[name], table.data.inputs
        labels = list(section.labels[: len(inputs)])
        labels[0] += f" ({section.unit}s)" if section.unit and len(inputs) == 1 else ""
        held = [points[len(points) // 2] for points in inputs[2:]]
        samples = [_samples(points, _SAMPLES[len(inputs[:2])]) for points in inputs[:2]]
        if len(inputs) == 1:
            samples = [np.union1d(samples[0], _extremes(inputs[0], table.data.output))]
        values = table(*np.meshgrid(*samples, indexing="ij"), *(np.full(1, each) for each in held))
        yield TableView(name, labels[:2], "".join(f"{labels[2]} = {x:g}" for x in held), samples, values)


def _samples(points: Floats, count: int) -> Floats:
    """Even ones, with the table's own points if those are few."""
    even = np.linspace(points[0], points[-1], count)
    return np.union1d(even, points) if len(points) <= count else even


def _extremes(points: Floats, values: Floats) -> Floats:
    """Where each stretch is lowest and highest, so that thinning hides no spike."""
    rows = np.array_split(np.arange(len(points)), min(len(points), _SAMPLES[1]))
    return points[[each[pick(values[each])] for each in rows for pick in (np.argmin, np.argmax)]]


def plot_tables(album: Album, config: Config) -> None:
    views = list(table_views(config))
    with album.sheet("tables", len(views), curve_size(len(views))) as sheet:
        for panel, view in zip(sheet.panels, views, strict=True):
            data = config.constants.tables[view.name].data
            if len(view.samples) == 1:
                panel.plot(*view.samples, view.values, color=PENS["hjb"].colour, linewidth=1)
                if len(data.output) <= _MOST_DOTS:
                    panel.plot(*data.inputs, data.output, "k.", markersize=3)
            else:
                bands = Bands(value_levels(view.values), VALUE_COLOURS, view.values)
                bands.add_bar(sheet, panel, view.name)
                bands.contour(panel, view.samples, view.values)
            panel.set(xlabel=view.labels[0], ylabel=[*view.labels, view.name][1], title=view.title)
        if len(views) < len(config.tables or ()):
            sheet.notes.append(f"The first {len(views)} tables")
