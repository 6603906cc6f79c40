"""Charts of a config's tables."""

from typing import Any

from hjbpi.config import Config
from hjbpi.plots.tables import TableView, table_views
from hjbpi.report.charts import COLOURS, Gallery, chart, curve, plain
from hjbpi.report.packing import packed


def table_gallery(config: Config) -> Gallery:
    views = list(table_views(config))
    remarks = [f"{view.name} is shown at {view.title}." for view in views if view.title]
    remarks += [f"The first {len(views)} tables."] * (len(views) < len(config.tables or ()))
    return Gallery("Tables", " ".join(remarks), {"": list(map(_chart, views))})


def _chart(view: TableView) -> dict[str, Any]:
    if len(view.samples) == 1:
        line = {"color": COLOURS[0], "width": 1.5}
        return chart([curve(view.samples[0], view.values, line=line)], view.labels[0], view.name)
    across, up = map(packed, view.samples)
    style = {"colorscale": "Viridis", "colorbar": {"title": {"text": plain(view.name), "side": "right"}}}
    return chart(
        [{"type": "heatmap", "x": across, "y": up, "z": packed(view.values.T), **style}], *view.labels
    )
