"""density.h5: the law of the closed loop, in the long run or at one time."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import grid_problem
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Course, Density, DensityEstimate, cell_widths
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

# States share the root with these. The hyphen keeps them from taking one of their names.
_MARGINALS, _COURSE = "marginal-mass", "moments-in-time"
_REMEDY = "Write a new one with `hjbpi density`."


def write_density(solution: GridSolution, law: Density, path: Path, *, obsolete: Iterable[Path] = ()) -> None:
    grid = law.grid
    with creating(path, solution.config, obsolete=obsolete) as file:
        write_texts(file, summary=json.dumps(law.as_dict()))
        axes = [write_axis(file, axis.name, axis.nodes) for axis in grid.axes]
        write_array(file, _names(law.time)[0], law.masses, axes)
        write_array(
            file, _names(law.time)[1], law.masses / math.prod(np.ix_(*map(cell_widths, grid.axes))), axes
        )
        for axis, (name, masses) in zip(axes, law.marginals.items(), strict=True):
            write_array(file, f"{_MARGINALS}-{name}", masses, [axis])
        if law.course is not None:
            group = file.create_group(_COURSE)
            axes = [
                write_axis(group, "time", law.course.times),
                write_axis(group, "state", np.arange(grid.dimension)),
            ]
            for name, array in list(law.course._asdict().items())[1:]:
                write_array(group, name, array, axes[: array.ndim])


def read_density(solution: GridSolution, path: Path) -> Density:
    """The stored law, which must be that of this solution's problem."""
    with opening(path, _REMEDY) as file:
        check_same_problem(file, solution.config)
        return _read_law(file, solution.problem.grid)


def load_density(path: Path) -> Density:
    """The stored law of any problem."""
    with opening(path, _REMEDY) as file:
        return _read_law(file, grid_problem(read_config(file)).grid)


def _read_law(file: h5py.File, grid: Grid) -> Density:
    try:
        summary = json.loads(read_text(file, "summary"))
        time, errors = summary.get("time"), (summary["mean_errors"], summary["standard_deviation_errors"])
        return Density(
            Grid(tuple(_read_axis(file, axis) for axis in grid.axes)),
            read_array(file, _names(time)[0], grid.shape, float),
            summary["means"],
            summary["standard_deviations"],
            summary["atoms"],
            partial(DensityEstimate, *errors, tuple(summary["warnings"]), summary.get("exited_errors", {})),
            time,
            summary.get("exited", {}),
            None if time is None else _read_course(read_group(file, _COURSE), grid.dimension),
            summary.get("start"),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedError(f"its summary is not valid ({error})") from error


def _read_course(group: h5py.Group, states: int) -> Course:
    times = read_array(group, "time", (None,), float)
    shapes = (len(times), states), (len(times), states), times.shape
    return Course(
        times, *(read_array(group, *pair, float) for pair in zip(Course._fields[1:], shapes, strict=True))
    )


def _names(time: float | None) -> tuple[str, str]:
    """Of the masses, and of the density."""
    return ("stationary-mass", "stationary-density") if time is None else ("mass-in-time", "density-in-time")


def _read_axis(file: h5py.File, axis: Axis) -> Axis:
    lower, *_, upper = read_array(file, axis.name, (axis.points,), float).tolist()
    if not lower < upper:
        raise DamagedError(f"the nodes of {axis.name} do not rise")
    return axis if axis.periodic else replace(axis, lower=lower, upper=upper)
