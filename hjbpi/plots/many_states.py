"""Plots that suit many states: costs against LQR's, and each family of states as a field over time."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hjbpi.arrays import Floats
from hjbpi.gridless.solution import GridlessSolution
from hjbpi.plots.scales import label_plainly, use_whole_numbers
from hjbpi.plots.sheet import Album, Sheet, curve_size
from hjbpi.plots.style import ALARM, CONTROL_COLOURS, GUIDE, PENS, Style
from hjbpi.simulation.records import Runs

MOST_PANELS = 12  # of one signal each
_FEWEST_MEMBERS, _MOST_TIMES = 4, 400
_AT_REST = 0.02  # of the largest offset from the last state


class Field(NamedTuple):
    """A family such as x1, x2, ..., along the first path from one start."""

    name: str
    members: list[str]
    time: Floats
    values: dict[str, Floats]  # [member, time], for each controller
    limit: float  # the largest size under HJB


def fields(runs: Runs, start: int, kind: str) -> Iterator[Field]:
    """Of the "states" or the "controls", until HJB's path is at rest. Small families are shown together."""
    names, hjb = getattr(runs.labels, kind), runs["hjb"]
    offsets = abs(hjb.states[start, 0] - hjb.states[start, 0, -1]).max(axis=1)
    end = np.flatnonzero(offsets > _AT_REST * offsets.max()).max(initial=0) * 5 // 4 + 2
    times = np.s_[: end : 1 + min(end, len(offsets)) // _MOST_TIMES]
    for name, places in _families(names, kind).items():
        values = {key: getattr(run, kind)[start, 0, times][:, places].T for key, run in runs.items()}
        limit = float(abs(np.nan_to_num(values["hjb"])).max()) or 1.0
        yield Field(name, [names[k] for k in places], hjb.time[times], values, limit)


def _families(names: Sequence[str], rest: str) -> dict[str, list[int]]:
    stems = [re.sub(r"[\d_]+$", "", name) for name in names]
    families: dict[str, list[int]] = {}
    for place, stem in enumerate(stems):
        families.setdefault(stem if stems.count(stem) >= _FEWEST_MEMBERS else rest, []).append(place)
    return families


def plot_fields(album: Album, runs: Runs, kind: str) -> None:
    """A row for each family, and a column for each controller."""
    shown = list(fields(runs, 0, kind))[:MOST_PANELS]
    with album.sheet(kind, len(shown) * len(runs), (2.8, 1.9), len(runs)) as sheet:
        panels = iter(sheet.panels)
        for field in shown:
            for (key, values), panel in zip(field.values.items(), panels, strict=False):
                extent = (0, field.time[-1], 0.5, len(field.members) + 0.5)
                colours: Style = {"cmap": CONTROL_COLOURS, "vmin": -field.limit, "vmax": field.limit}
                image = panel.imshow(
                    values, origin="lower", aspect="auto", extent=extent, interpolation="nearest", **colours
                )
                places = np.unique(np.linspace(0, len(field.members) - 1, 8).round().astype(int))
                panel.set_yticks(places + 1, [field.members[k] for k in places])
                panel.set(xlabel="time", title=PENS[key].label)
            sheet.figure.colorbar(image, sheet.bar_beside(panel), label=field.name)
        sheet.notes.append("The first path from the first start")


def plot_trial(album: Album, solution: GridlessSolution) -> None:
    trial, word = solution.result.trial, solution.problem.objective
    with album.sheet("against_lqr", 2, curve_size(2)) as sheet:
        costs, gaps = sheet.panels
        _draw_costs(sheet, costs, *(solution.problem.sign * each for each in (trial.lqr_costs, trial.costs)))
        costs.set(xlabel=f"{word} of clipped LQR", ylabel=f"{word} of HJB")
        gaps.hist(100 * trial.gaps[np.isfinite(trial.gaps)], 12, color=PENS["hjb"].colour)
        gaps.set(xlabel="estimated gap to the optimum, %", ylabel="starts")
        use_whole_numbers(gaps.yaxis)
        sheet.notes.append(next(trial.sentences(word, solution.problem.sign)))


def _draw_costs(sheet: Sheet, panel: Axes, lqr: Floats, own: Floats) -> None:
    """An infinite total lies on the frame."""
    known = np.concatenate(
        [lqr[np.isfinite(lqr)], own[np.isfinite(own)], [] if np.isfinite(own).any() else [1]]
    )
    ends = np.add([known.min(), known.max()], np.multiply([-0.04, 0.04], np.ptp(known) or 1))
    if 0 < 30 * known.min() < known.max():
        ends = np.array([known.min() / 1.3, known.max() * 1.3])
        panel.set(xscale="log", yscale="log")
        label_plainly(panel.xaxis)
        label_plainly(panel.yaxis)
    panel.plot(ends, ends, **GUIDE)
    kinds = {
        "both finite": (np.isfinite(lqr + own), PENS["hjb"].colour, "o"),
        "LQR fails": (np.isinf(lqr) & np.isfinite(own), PENS["lqr"].colour, ">"),
        "HJB fails": (np.isinf(own), ALARM, "^"),
    }
    for label, (applies, colour, marker) in kinds.items():
        if applies.any():
            style: Style = {"color": colour, "marker": marker, "linestyle": "none", "markersize": 2.5}
            panel.plot(lqr[applies].clip(*ends), own[applies].clip(*ends), clip_on=False, **style)
            sheet.explain(label, **style)
    panel.set(xlim=ends, ylim=ends)
