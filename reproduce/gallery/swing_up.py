"""The README's picture: the pendulum's swing-up, against clipped LQR."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hjbpi
from hjbpi.plots.style import PENS, house_style
from hjbpi.solution import GridSolution

_HORIZON, _FRAMES = 30, np.arange(0, 10.1, 1.25)
_LENGTH = 0.5  # of the rod, on the axis of time


def draw_swing_up(solution: GridSolution) -> Figure:
    runs = hjbpi.simulate(solution, initial_states=[[np.pi, 0]], horizon=_HORIZON, compare=["lqr"])
    with house_style():
        figure = Figure(figsize=(8.4, 2.7), layout="constrained")
        panels = figure.subplot_mosaic([["plane", "hjb"], ["plane", "lqr"]], width_ratios=[1, 1.6])
        _draw_plane(panels["plane"], solution, runs)
        for name, run in runs.items():
            _draw_frames(panels[name], name, run)
        panels["hjb"].set_xticks([])
        panels["lqr"].set(xlabel="time", xticks=_FRAMES[::4])
    return figure


def _draw_plane(panel: Axes, solution: GridSolution, runs: hjbpi.Runs) -> None:
    """With the hanging state in the middle, so that no path crosses the seam."""
    angles, speeds = np.linspace(-0.4, 2 * np.pi + 0.4, 400), np.linspace(-2, 2, 300)
    values = solution.value(np.stack(np.meshgrid(angles, speeds), axis=-1))
    panel.contourf(angles, speeds, values, 14, cmap="Greys", vmax=2 * values.max())
    for name, run in runs.items():
        angle, speed = run.states[0, 0].T
        width = 2.6 if name == "hjb" else 1.1  # both show where they coincide
        panel.plot(np.unwrap(angle % (2 * np.pi)), speed, color=PENS[name].colour, linewidth=width)
    panel.plot(np.pi, 0, "ko")
    panel.set_xticks([0, np.pi, 2 * np.pi], ["upright", "hanging", "upright"])
    panel.set(ylabel="angular velocity", yticks=[-2, 0, 2], title="The paths, over the value function")


def _draw_frames(panel: Axes, name: str, run: hjbpi.Trajectories) -> None:
    pen = PENS[name]
    angles = np.interp(_FRAMES, run.time, np.unwrap(run.states[0, 0, :, 0]))
    across, up = _FRAMES + _LENGTH * np.sin(angles), _LENGTH * np.cos(angles)
    panel.plot([_FRAMES, across], [0 * up, up], color=pen.colour, linewidth=2)
    panel.plot(across, up, "o", color=pen.colour, markersize=8)
    panel.plot(_FRAMES, 0 * up, "ko", markersize=2.5)
    panel.set(aspect="equal", xlim=(-0.7, _FRAMES[-1] + 0.7), ylim=(-0.75, 0.75), yticks=[])
    panel.set_title(
        f"{pen.label}: cost {run.cost_so_far[0]:.0f}", color=pen.colour, loc="left", weight="bold"
    )
    panel.spines[:].set_visible(False)
