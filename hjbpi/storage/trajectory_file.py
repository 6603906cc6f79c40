"""trajectories.h5: a group of paths for each controller."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import h5py
import numpy as np

from hjbpi.arrays import Floats
from hjbpi.simulation.records import Labels, Runs, Trajectories
from hjbpi.solution import Solution
from hjbpi.storage.reading import (
    DamagedError,
    check_same_problem,
    opening,
    read_array,
    read_config,
    read_group,
    read_text,
)
from hjbpi.storage.writing import creating, write_array, write_axis, write_texts

_CONTROLLERS = ("hjb", "unconstrained", "lqr", "uncontrolled", "undisturbed")
_OUTCOMES = {
    "cost": float,
    "exit_index": int,
    "exit_time": float,
    "blow_up_time": float,
    "left_grid": bool,
    "broke_constraint": bool,
}


def write_runs(solution: Solution, runs: Runs, path: Path, *, obsolete: Iterable[Path] = ()) -> None:
    with creating(path, solution.config, obsolete=obsolete) as file:
        write_texts(file, notes="\n".join(runs.notes))
        for controller, paths in runs.items():
            _write_trajectories(file.create_group(controller, track_order=True), solution, paths)


def _write_trajectories(group: h5py.Group, solution: Solution, paths: Trajectories) -> None:
    (starts, count), kept = paths.cost.shape, paths.states.shape[1]
    start = write_axis(group, "start", np.arange(starts))
    path = write_axis(group, "path", np.arange(count))
    kept_path = path if kept == count else write_axis(group, "kept_path", np.arange(kept))
    axes = [start, kept_path, write_axis(group, "time", paths.time)]
    controls = (*solution.controls, *solution.adversary_controls)
    for names, signals in ((solution.states, paths.states), (controls, paths.all_controls)):
        for position, name in enumerate(names):
            write_array(group, name, signals[..., position], axes)
    write_array(group, "accrued_cost", paths.accrued_cost, axes)
    for name, kind in _OUTCOMES.items():
        outcome = getattr(paths, name).astype(np.int8 if kind is bool else kind)  # netCDF has no booleans
        write_array(group, name, outcome, [start, path])


def read_runs(solution: Solution, path: Path) -> Runs:
    """The stored paths, which must be those of this solution's problem."""
    with opening(path, "Write a new one with `hjbpi simulate`.") as file:
        check_same_problem(file, solution.config)
        controllers = dict.fromkeys(["hjb", *(name for name in file if name in _CONTROLLERS)])
        trajectories = {name: _read_trajectories(read_group(file, name), solution) for name in controllers}
        settings, notes = read_config(file).simulation, tuple(read_text(file, "notes").splitlines())
        return Runs(trajectories, settings.seed, notes, Labels.of(solution.problem), not settings.differences)


def _read_trajectories(group: h5py.Group, solution: Solution) -> Trajectories:
    time = read_array(group, "time", (None,), float)
    starts, count = (len(read_array(group, name, (None,))) for name in ("start", "path"))
    accrued_cost = read_array(group, "accrued_cost", (starts, None, len(time)), float)
    if accrued_cost.size == 0:
        raise DamagedError("it has no paths")
    opposing = solution.adversary_controls
    return Trajectories(
        time=time,
        states=_read_signals(group, solution.states, accrued_cost.shape),
        controls=_read_signals(group, solution.controls, accrued_cost.shape),
        adversary_controls=_read_signals(group, opposing, accrued_cost.shape) if opposing else None,
        accrued_cost=accrued_cost,
        **{name: read_array(group, name, (starts, count), kind) for name, kind in _OUTCOMES.items()},
    )


def _read_signals(group: h5py.Group, names: Sequence[str], shape: tuple[int, ...]) -> Floats:
    signals = np.empty((*shape, len(names)))
    for position, name in enumerate(names):
        signals[..., position] = read_array(group, name, shape)
    return signals
