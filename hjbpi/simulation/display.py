"""A simulation in a notebook: as a short table, and as labelled data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hjbpi.errors import InputError
from hjbpi.solution.display import Display, give_or_take
from hjbpi.solution.labelled import Variables, dataset
from hjbpi.solution.wording import bracketed, point

if TYPE_CHECKING:
    from xarray import Dataset

    from hjbpi.simulation.records import Runs, Trajectories

_OUTCOMES = ("cost", "exit_index", "exit_time", "blow_up_time", "left_grid", "broke_constraint")


def describe_paths(paths: Trajectories) -> str:
    starts, count = paths.cost.shape
    origin = f"each of {starts:,} starts" if starts > 1 else "one start"
    return f"{count:,} path{'s' * (count > 1)} from {origin}, up to t = {paths.time[-1]:g}"


def describe_cost(paths: Trajectories, start: int) -> str:
    cost = give_or_take(paths.cost_so_far[start], paths.standard_error[start])
    return f"unfinished: {cost} so far" if paths.is_cut_short[start] else cost


def display_runs(runs: Runs) -> Display:
    totals = [[describe_cost(paths, start) for start in range(len(paths.cost))] for paths in runs.values()]
    rows = list(zip(map(point, runs["hjb"].initial_states), *totals, strict=True))
    word = runs.labels.objective
    title = f"Closed-loop {word} up to t = {runs['hjb'].time[-1]:g}"
    if (count := runs["hjb"].cost.shape[1]) > 1:
        title += f": mean ± standard error of {count:,} paths"
    header = [bracketed(runs.labels.states), *runs]
    return Display(title, header, rows, notes=runs.notes)


def label_paths(runs: Runs, controller: str) -> Dataset:
    if controller not in runs:
        raise InputError(f"The controller {controller!r} was not run. Choose from {', '.join(runs)}.")
    paths = runs[controller]
    (starts, count), kept = paths.cost.shape, paths.states.shape[1]
    along = ("start", "path" if kept == count else "kept_path", "time")
    variables: Variables = {}
    for names, signals in ((runs.labels.states, paths.states), (runs.labels.controls, paths.all_controls)):
        variables |= {name: (along, signals[..., position]) for position, name in enumerate(names)}
    variables["accrued_cost"] = along, paths.accrued_cost
    variables |= {name: (("start", "path"), getattr(paths, name)) for name in _OUTCOMES}
    coordinates = {"start": np.arange(starts), "path": np.arange(count), along[1]: np.arange(kept)}
    return dataset(variables, coordinates | {"time": paths.time}, {"notes": "\n".join(runs.notes)})
