"""density.h5: the stationary law of the closed loop."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hjbpi.grid.grid import Axis, Grid
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Density, DensityEstimate, cell_widths
from hjbpi.storage.reading import DamagedError, check_same_problem, opening, read_array, read_text
from hjbpi.storage.writing import creating, write_array, write_axis, write_texts

# States share the root with these. The hyphen keeps them from taking one of their names.
_MASSES, _DENSITY, _MARGINALS = "stationary-mass", "stationary-density", "marginal-mass"


def write_density(solution: GridSolution, law: Density, path: Path, *, obsolete: Iterable[Path] = ()) -> None:
    grid = law.grid
    with creating(path, solution.config, obsolete=obsolete) as file:
        write_texts(file, summary=json.dumps(law.as_dict()))
        axes = [write_axis(file, axis.name, axis.nodes) for axis in grid.axes]
        write_array(file, _MASSES, law.masses, axes)
        write_array(file, _DENSITY, law.masses / math.prod(np.ix_(*map(cell_widths, grid.axes))), axes)
        for axis, (name, masses) in zip(axes, law.marginals.items(), strict=True):
            write_array(file, f"{_MARGINALS}-{name}", masses, [axis])


def read_density(solution: GridSolution, path: Path) -> Density:
    """The stored law, which must be that of this solution's problem."""
    with opening(path, "Write a new one with `hjbpi density`.") as file:
        check_same_problem(file, solution.config)
        masses = read_array(file, _MASSES, solution.problem.grid.shape, float)
        grid = Grid(tuple(_read_axis(file, axis) for axis in solution.problem.grid.axes))
        try:
            summary = json.loads(read_text(file, "summary"))
            errors = summary["mean_errors"], summary["standard_deviation_errors"]
            estimate = partial(DensityEstimate, *errors, tuple(summary["warnings"]))
            return Density(
                grid, masses, summary["means"], summary["standard_deviations"], summary["atoms"], estimate
            )
        except (KeyError, TypeError, ValueError) as error:
            raise DamagedError(f"its summary is not valid ({error})") from error


def _read_axis(file: h5py.File, axis: Axis) -> Axis:
    lower, *_, upper = read_array(file, axis.name, (axis.points,), float).tolist()
    if not lower < upper:
        raise DamagedError(f"the nodes of {axis.name} do not rise")
    return axis if axis.periodic else replace(axis, lower=lower, upper=upper)
