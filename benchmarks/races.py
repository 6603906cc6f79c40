"""What the comparisons of error against time share."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import hjbpi

Rows = Iterator[tuple[str, str]]  # of the table in docs/performance.md: what was measured, and the figure


class Run(NamedTuple):
    points: int  # on the first axis
    seconds: float
    error: float


def on_given_grid(example: Path, changes: dict[str, Any]) -> hjbpi.Config:
    """The changes give the points, so that the example's `accuracy` is not sought."""
    return hjbpi.load_config(example).updated({"solver.accuracy": None} | changes)


def time_to_reach(runs: list[Run], target: float) -> float:
    """Interpolated, in logarithms, between the last two runs whose errors enclose the target."""
    for fine, coarse in itertools.pairwise(reversed(runs)):
        if coarse.error > target >= fine.error:
            share = np.log(coarse.error / target) / np.log(coarse.error / fine.error)
            return float(coarse.seconds * (fine.seconds / coarse.seconds) ** share)
    raise ValueError(f"No two runs enclose the error {target}: {runs}")


def averaged(turns: Iterable[list[Run]]) -> list[Run]:
    """Each turn has made the same runs."""
    return [runs[0]._replace(seconds=fmean(run.seconds for run in runs)) for runs in zip(*turns, strict=True)]


def race(theirs: Callable[[], list[Run]], ours: Callable[[], list[Run]], target: float, turns: int) -> str:
    """They take turns, so that both meet the same load on the machine."""
    ours()  # compiles
    both = zip(*((ours(), theirs()) for _ in range(turns)), strict=True)
    fast, slow = (time_to_reach(averaged(each), target) for each in both)
    return ratio(slow, fast)


def ratio(theirs: float, ours: float) -> str:
    times = theirs / ours
    return f"{times:.{int(times < 10)}f}× ({theirs:.2g} s, {ours:.2g} s)"
