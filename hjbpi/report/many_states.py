"""The charts of a gridless solution: costs against LQR's, and the states and controls as fields over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hjbpi.gridless.solution import GridlessSolution
from hjbpi.plots.many_states import MOST_PANELS, fields
from hjbpi.plots.style import PENS
from hjbpi.report.charts import COLOURS, GUIDE, Gallery, chart, curve, plain
from hjbpi.report.packing import packed
from hjbpi.simulation.records import Runs
from hjbpi.solution.wording import point

_MOST_STARTS = 4


def trial_gallery(solution: GridlessSolution) -> Gallery:
    trial, word = solution.result.trial, solution.problem.objective
    both = np.isfinite(trial.costs + trial.lqr_costs)
    lqr, own = (solution.problem.sign * each[both] for each in (trial.lqr_costs, trial.costs))
    dots = curve(lqr, own, mode="markers", marker={"color": COLOURS[0], "size": 5})
    gaps = {"type": "histogram", "x": packed(100 * trial.gaps[np.isfinite(trial.gaps)]), "showlegend": False}
    charts = [
        chart(
            [dots, curve(np.sort(own), np.sort(own), "equal", line=GUIDE)],
            f"{word} of clipped LQR",
            f"{word} of HJB",
        ),
        chart([gaps | {"marker": {"color": COLOURS[0]}}], "estimated gap to the optimum, %", "starts"),
    ]
    caption = f"The {both.sum()} of {len(both)} fresh starts from which both totals are finite."
    return Gallery("Against LQR", caption, {"": charts})


def field_gallery(runs: Runs) -> Gallery:
    starts = runs["hjb"].initial_states[:_MOST_STARTS]
    pages = {f"{k + 1}: {point(start)}": list(_field_charts(runs, k)) for k, start in enumerate(starts)}
    caption = f"The first path from each of the first {len(starts)} start(s)."
    return Gallery("The closed loop", caption, pages, "Start")


def _field_charts(runs: Runs, start: int) -> Iterator[dict[str, Any]]:
    for field in [*fields(runs, start, "states"), *fields(runs, start, "controls")][:MOST_PANELS]:
        for key, values in field.values.items():
            cells = {"x": packed(field.time), "y": list(map(plain, field.members)), "z": packed(values)}
            colours = {"colorscale": "RdBu", "zmin": -field.limit, "zmax": field.limit}
            trace = {"type": "heatmap", "colorbar": {"thickness": 12}, **cells, **colours}
            yield chart([trace], "time", f"{field.name}, {PENS[key].label}", yaxis={"type": "category"})
