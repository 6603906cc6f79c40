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
    """For every start, each controller's cost beside V, with V's error as a band.

    An infinite cost is an arrow on the frame, and one that the horizon cuts short is a cross there.
    """
    starts, problem = runs["hjb"].initial_states, solution.problem
    values, errors = solution.value(starts), np.nan_to_num(solution.error(starts), posinf=0)
    numbers, size = np.arange(1, len(values) + 1), 4.5 if len(values) <= 12 else 2
    if not problem.is_average:  # whose V is no total
        panel.plot([numbers - 0.4, numbers + 0.4], [values, values], **_VALUE)
        known = np.isfinite(values)
        band = panel.bar(numbers[known], 2 * errors[known], bottom=(values - errors)[known], color="0.85")
        for bar in band:
            bar.sticky_edges.y.clear()
        sheet.explain("V", **_VALUE)
    marks = {"infinite": (np.isinf, "^" if problem.sign > 0 else "v"), "unfinished": (np.isnan, "x")}
    for order, (name, run) in enumerate(runs.items()):
        pen, places = PENS[name], numbers + 0.16 * (order - (len(runs) - 1) / 2)
        bounded = np.isfinite(run.mean_cost)
        scatter = run.standard_error[bounded] if problem.has_noise and bounded.any() else None
        panel.errorbar(places[bounded], run.mean_cost[bounded], scatter, markersize=size, **pen.dots)
        sheet.legend[pen.label].set(marker=pen.marker, markerfacecolor="none")
        for label, (applies, marker) in marks.items():
            if applies(run.mean_cost).any():
                frame = np.where(applies(run.mean_cost), problem.sign > 0, np.nan)
                style: Style = _ARROW | {"marker": marker}
                panel.plot(places, frame, color=pen.colour, transform=panel.get_xaxis_transform(), **style)
                sheet.explain(label, color="grey", **style)
    compress_if_wide(panel, [run.mean_cost for run in runs.values()], typical=runs["hjb"].mean_cost)
    panel.set(
        xlabel="start",
        ylabel=f"{solution.problem.objective} up to the horizon",
        xlim=(0.4, len(values) + 0.6),
    )
    use_whole_numbers(panel.xaxis)
