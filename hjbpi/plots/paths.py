"""Picks the paths to show, and draws quantities along them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes

from hjbpi.arrays import Floats, Mask
from hjbpi.config import Config
from hjbpi.formulas import Formula, evaluate_table
from hjbpi.grid.grid import Axis, Grid
from hjbpi.plots.style import PENS, Pen, Style
from hjbpi.problem.polynomials import tree_formula
from hjbpi.simulation.records import Trajectories

SINGLE_PATHS = 3  # drawn from each start where there is noise
BAND = (0.1, 0.9)  # the quantiles
_MOST_SWITCHES = 60  # that a panel can show one by one
_FEWEST_RUNNING = 0.05  # of the paths; the mean of fewer is too rough to draw


@dataclass(frozen=True, eq=False)
class Paths:
    """One controller's paths from the first starts. Records are NaN once a path has stopped."""

    pen: Pen
    time: Floats
    states: Floats  # (start, path, time, state)
    controls: Floats  # (start, path, time, control), with the adversary's last
    accrued_cost: Floats  # (start, path, time); it keeps its last value, so that its mean is the mean cost
    exited: Mask  # (start, path)
    in_view: Mask  # (start, path, time): the samples that scales must hold

    @classmethod
    def select(cls, controller: str, run: Trajectories, grid: Grid, starts: int) -> "Paths":
        kept = np.s_[:starts, : run.states.shape[1]]
        # The first sample at or after a stop is the last to draw: it shows where the path ended.
        running = np.append(-np.inf, run.time[:-1]) < run.stop_time[kept][..., None]
        states = np.where(running[..., None], run.states[kept], np.nan)
        controls = np.where(running[..., None], run.all_controls[kept], np.nan)
        # A comparison that runs away must not set the scale. The law itself is followed further.
        margin = 1.0 if controller == "hjb" else 0.0
        in_view = running & (run.time <= run.stop_time[kept][..., None])
        for k, axis in enumerate(grid.axes):
            in_view &= abs(states[..., k] - (axis.lower + axis.upper) / 2) <= (0.5 + margin) * axis.width
        in_view[..., 0] = True
        exited = run.exit_index[kept] >= 0
        return cls(PENS[controller], run.time, states, controls, run.accrued_cost[kept], exited, in_view)

    @property
    def is_random(self) -> bool:
        return self.states.shape[1] > 1

    @property
    def width(self) -> float:
        """Thinner for many starts. HJB's is wider, to show beneath a comparison that coincides with it."""
        return max(0.6, 1.2 * len(self.states) ** -0.25) * (1.6 if self.pen is PENS["hjb"] else 1)

    @property
    def clocked_states(self) -> Floats:
        """With the time after them, for the formulas of the `joint_problem`."""
        return np.concatenate([self.states, 0 * self.states[..., :1] + self.time[:, None]], axis=-1)

    def along(self, formula: Formula) -> Floats:
        """One of `defined_quantities`, shaped (start, path, time)."""
        values = evaluate_table([formula], self.clocked_states, self.controls)[..., 0]
        return np.where(np.isnan(self.states[..., 0]), np.nan, values)

    def draw(self, panel: Axes, values: Floats, axis: Axis | None = None) -> Floats:
        """Draw a quantity, shaped (start, path, time), against time. Returns the numbers to keep in view."""
        in_view = np.where(self.in_view, values, np.nan)
        if not self.is_random:
            self.draw_lines(panel, self.time, values[:, 0], (None, axis))
            return in_view
        singles = values[:, :SINGLE_PATHS]
        if not (axis is not None and axis.is_discrete and chatters(singles)):  # they would be a solid block
            self.draw_lines(panel, self.time, singles, (None, axis), linewidth=0.4, alpha=0.6)
        mean, low, high = summarise(values, axis)
        self.draw_lines(panel, self.time, mean, (None, axis))
        for middle, lower, upper in zip(mean, low, high, strict=True):
            whole = ~np.append(False, _wraps(middle, axis))
            panel.fill_between(self.time, lower, upper, whole, color=self.pen.colour, alpha=0.2, linewidth=0)
        mostly_in_view = self.in_view.mean(axis=1) >= BAND[1]
        return np.concatenate([in_view[:, :SINGLE_PATHS].ravel(), low[mostly_in_view], high[mostly_in_view]])

    def draw_lines(
        self,
        panel: Axes,
        across: Floats,
        up: Floats,
        axes: tuple[Axis | None, ...],
        *,
        jumps: Mask | bool = False,
        **style: Any,
    ) -> None:
        """A line for each row, with time along the last axis. It breaks at `jumps` and periodic seams."""
        across, up = np.broadcast_arrays(across, up)
        breaks = np.ones(up.shape, dtype=bool)
        breaks[..., :-1] = _wraps(across, axes[0]) | _wraps(up, axes[1]) | jumps
        gaps = np.flatnonzero(breaks) + 1
        line: Style = self.pen.line | {"linewidth": self.width} | style
        panel.plot(np.insert(across, gaps, np.nan), np.insert(up, gaps, np.nan), **line)


def defined_quantities(config: Config) -> dict[str, Formula]:
    """The definitions that can change along a path."""
    controls = (*config.controls, *config.opposing_controls)
    formulas = {
        name: tree_formula(config, controls, config.syntax_tree(name)) for name in config.definitions or ()
    }
    return {name: formula for name, formula in formulas.items() if formula.symbols}


def summarise(values: Floats, axis: Axis | None = None) -> tuple[Floats, Floats, Floats]:
    """The mean and the band's two quantiles, over the paths (axis 1) that are still running."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of the times when no path is left
        if axis is not None and axis.periodic:
            # Measure each angle from the circular mean, the short way round.
            turns = np.nanmean(np.exp(2j * np.pi * (values - axis.lower) / axis.width), axis=1, keepdims=True)
            center = axis.lower + axis.width * (np.angle(turns) / (2 * np.pi) % 1)
            values = center + (values - center + axis.width / 2) % axis.width - axis.width / 2
        enough = np.isfinite(values).mean(axis=1) >= _FEWEST_RUNNING
        mean, (low, high) = np.nanmean(values, axis=1), np.nanquantile(values, BAND, axis=1)
    return np.where(enough, mean, np.nan), np.where(enough, low, np.nan), np.where(enough, high, np.nan)


def chatters(values: Floats) -> bool:
    """Whether some row jumps across much of its range, again and again. Time is the last axis."""
    spans = np.fmax.reduce(values, axis=-1, keepdims=True) - np.fmin.reduce(values, axis=-1, keepdims=True)
    return bool(((np.abs(np.diff(values)) > spans / 4).sum(axis=-1) > _MOST_SWITCHES).any())


def moving_average(values: Floats) -> Floats:
    """Along the last axis, over a twentieth of the time for which there are values."""
    known = np.isfinite(values)
    window = 2 * (known.sum(axis=-1).max() // 40) + 1
    sums, shares = (
        scipy.ndimage.uniform_filter1d(each, window) for each in (np.where(known, values, 0), 1.0 * known)
    )
    return np.divide(sums, shares, out=np.full_like(sums, np.nan), where=known)


def _wraps(values: Floats, axis: Axis | None) -> Mask:
    """Whether each step in time crosses the seam of a periodic axis."""
    with np.errstate(invalid="ignore"):
        return np.abs(np.diff(values)) > (axis.width / 2 if axis is not None and axis.periodic else np.inf)
