"""The costs of a simulation: along the paths, and in total for each start."""

import numpy as np
from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate_table
from hjbpi.plots.scales import compress_if_wide, use_whole_numbers
from hjbpi.plots.sheet import Sheet
from hjbpi.plots.style import PENS, Style
from hjbpi.problem.model import Problem
from hjbpi.simulation.records import Runs
from hjbpi.solution import Solution

_VALUE: Style = {"color": "black", "linewidth": 0.8}
_ARROW: Style = {"linestyle": "none", "clip_on": False}


def running_cost(problem: Problem, states: Floats, controls: Floats) -> Floats:
    """Or the reward; not discounted. It is NaN where the state is."""
    cost = problem.sign * evaluate_table([problem.running_cost], states, controls)[..., 0]
    return np.where(np.isnan(states[..., 0]), np.nan, cost)


def draw_total_costs(sheet: Sheet, panel: Axes, solution: Solution, runs: Runs) -> None:
    """For every start, each controller's cost beside V. An infinite one is an arrow on the frame."""
    values = solution.value(runs["hjb"].initial_states)
    numbers, size = np.arange(1, len(values) + 1), 4.5 if len(values) <= 12 else 2
    panel.plot([numbers - 0.4, numbers + 0.4], [values, values], **_VALUE)
    sheet.explain("V", **_VALUE)
    for order, (name, run) in enumerate(runs.items()):
        pen, places = PENS[name], numbers + 0.16 * (order - (len(runs) - 1) / 2)
        bounded = np.isfinite(run.mean_cost)
        errors = run.standard_error[bounded] if solution.problem.has_noise and bounded.any() else None
        panel.errorbar(places[bounded], run.mean_cost[bounded], errors, markersize=size, **pen.dots)
        sheet.legend[pen.label].set(marker=pen.marker, markerfacecolor="none")
        if not bounded.all():
            top = np.where(bounded, np.nan, run.mean_cost > 0)
            arrow: Style = _ARROW | {"marker": "^" if solution.problem.sign > 0 else "v"}
            panel.plot(places, top, color=pen.colour, transform=panel.get_xaxis_transform(), **arrow)
            sheet.explain("infinite", color="grey", **arrow)
    compress_if_wide(panel, [run.mean_cost for run in runs.values()], typical=runs["hjb"].mean_cost)
    panel.set(
        xlabel="start",
        ylabel=f"{solution.problem.objective} up to the horizon",
        xlim=(0.4, len(values) + 0.6),
    )
    use_whole_numbers(panel.xaxis)
