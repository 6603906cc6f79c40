"""The paper's six figures, panel by panel."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hjbpi import Trajectories
from hjbpi.arrays import Floats
from hjbpi.plots.costs import running_cost
from hjbpi.plots.guides import draw_bounds
from hjbpi.plots.sampling import bounded_controls
from hjbpi.plots.scales import use_log_scale
from hjbpi.plots.sheet import Album, Sheet
from hjbpi.plots.style import PENS, Style
from reproduce.experiments import FIRST_POLICY, Experiment, Study
from reproduce.measures import distances_to_last, pointwise_residual, state_cost

_NUMERALS = ("i", "ii", "iii", "iv", "v")
_PANEL_SIZE = (2.6, 1.9)  # in inches: two panels fill the width of a page
_LABELS = {"hjb": "constrained", "unconstrained": "unconstrained", "uncontrolled": "uncontrolled"}

# Colour and dashes are the controller's, so markers tell its curves apart.
_MARKERS = {"x": "o", "y": "s", "z": "^", "u1": "D", "u2": "v"}
_MARKERS |= {"x(0) = −1.8": "o", "x(0) = 1": "s", "without noise": "^"}


class Figure(NamedTuple):
    experiment: Experiment
    until: float  # the end of the time axis
    panels: Sequence[Callable[["Panel"], None]]


def list_figures(study: Study) -> list[Figure]:
    return [
        Figure(study.linear, 7, [Panel.value, Panel.state, Panel.state_cost, Panel.control, Panel.residual]),
        Figure(study.linear_noise, 8, [Panel.state_cost, Panel.convergence]),
        Figure(study.cubic, 3.5, [Panel.value, Panel.control, Panel.state, Panel.state_cost]),
        Figure(study.linear3d, 2, [Panel.control, Panel.state, Panel.running_cost, Panel.state_cost]),
        Figure(study.linear3d_noise, 3, [Panel.state, Panel.running_cost]),
        Figure(study.lorenz, 5, [Panel.control, Panel.state]),
    ]


def draw_figures(study: Study, folder: Path) -> Iterator[Path]:
    """Yields each file once it is written."""
    album = Album(folder)
    for number, figure in enumerate(list_figures(study), start=1):
        with album.sheet(f"figure{number}", len(figure.panels), _PANEL_SIZE, columns=2) as sheet:
            for axes, numeral, draw in zip(sheet.panels, _NUMERALS, figure.panels, strict=False):
                draw(Panel(sheet, axes, figure))
                axes.set_title(f"({numeral}) {axes.get_title()}")
        yield album.paths[-1]


class Panel:
    """Each public method draws one kind of panel for the experiment."""

    def __init__(self, sheet: Sheet, axes: Axes, figure: Figure) -> None:
        self.sheet, self.axes, self.experiment, self.until = sheet, axes, figure.experiment, figure.until
        self.problem = self.experiment.solution.problem
        self.cases = {"hjb": self.experiment, "unconstrained": self.experiment.unconstrained}
        for controller, label in _LABELS.items():
            sheet.explain(label, **PENS[controller].line)

    def value(self) -> None:
        for controller, case in self.cases.items():
            self._curve(controller, case.solution.axes[0], case.solution.node_values)
        self.axes.set(title="Value function", xlabel="x", ylabel="V(x)", xlim=(-2, 2))
        self.axes.set_ylim(
            0, min(self.axes.get_ylim()[1], 20)
        )  # Test 1's spikes at ±2 would flatten the rest

    def residual(self) -> None:
        for controller, case in self.cases.items():
            self._curve(controller, case.solution.axes[0][1:-1], np.abs(pointwise_residual(case.solution)))
        use_log_scale(self.axes, self._drawn(), decades=7)
        self.axes.set(title="Pointwise HJB residual", xlabel="x", ylabel="|residual|", xlim=(-2, 2))

    def convergence(self) -> None:
        for controller, case in self.cases.items():
            for mark, changes in (("", {}), ("without noise", {"noise": None})):
                distances = distances_to_last(case.varied(FIRST_POLICY | changes).iterates())
                self._curve(controller, np.arange(len(distances)) + 1.0, distances, mark)
        use_log_scale(self.axes, self._drawn())
        self.axes.set(title="Distance from the last iterate", xlabel="iteration i")
        self.axes.set_ylabel("max |V⁽ⁱ⁾ − final V|")

    def state(self) -> None:
        self._against_time(lambda run: run.states, self.problem.states)
        self.axes.set(title="State", ylabel=", ".join(self.problem.states))
        low, high = self.axes.get_ylim()
        self.axes.set_ylim(max(low, -3), min(high, 3))  # the uncontrolled state may run away

    def control(self) -> None:
        self._against_time(lambda run: run.controls, self.problem.controls, skip="uncontrolled")
        draw_bounds(self.sheet, self.axes, bounded_controls(self.problem)[0].bounds, self._drawn())
        self.axes.set(title="Control", ylabel=", ".join(self.problem.controls))

    def state_cost(self) -> None:
        self._cost(state_cost)
        self.axes.set(title="State cost", ylabel=" + ".join(f"{name}²" for name in self.problem.states))

    def running_cost(self) -> None:
        self._cost(lambda run: running_cost(self.problem, run.states, run.controls))
        self.axes.set(title="Running cost", ylabel="state cost + R ‖u‖²")

    def _cost(self, quantity: Callable[[Trajectories], Floats]) -> None:
        self._against_time(lambda run: quantity(run)[..., None], [""])
        use_log_scale(self.axes, self._drawn())
        self.axes.set_ylim(bottom=max(self.axes.get_ylim()[0], 1e-8))

    def _against_time(
        self, quantity: Callable[[Trajectories], Floats], names: Sequence[str], skip: str = ""
    ) -> None:
        """The first path from each start. The quantity is shaped (start, path, time, component)."""
        for controller in (name for name in _LABELS if name != skip):
            run = self.experiment.run(controller)
            shown = run.time <= self.until
            for start, curves in zip(run.initial_states, quantity(run)[:, 0, shown], strict=True):
                for name, curve in zip(names, curves.T, strict=True):
                    mark = name if len(start) > 1 else f"x(0) = {start[0]:g}".replace("-", "−")
                    self._curve(controller, run.time[shown], curve, mark)
        self.axes.set(xlabel="t", xlim=(0, self.until))

    def _curve(self, controller: str, across: Floats, up: Floats, mark: str = "") -> None:
        line: Style = PENS[controller].line | {"linewidth": 1.0 if self.problem.has_noise else 1.3}
        if mark in _MARKERS:
            marker: Style = {"marker": _MARKERS[mark], "markerfacecolor": "white", "markeredgewidth": 0.8}
            self.sheet.explain(mark, color="black", linestyle="none", **marker)
            # Before the curves merge near zero, and staggered, as some of them coincide.
            apart = np.flatnonzero(abs(up) > (0.05 * abs(up[0]) if mark != "without noise" else 0))
            shares = np.array([0.35, 0.75]) + 0.1 * (len(self.axes.lines) % 3)
            line |= marker | {"markevery": list(apart[(shares * len(apart)).astype(int)]), "markersize": 4}
        self.axes.plot(across, up, **line)

    def _drawn(self) -> Floats:
        return np.concatenate([np.asarray(line.get_ydata()) for line in self.axes.lines])
