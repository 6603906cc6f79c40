"""The part of solution.h5 that a gridless solution has in place of arrays on nodes."""

from typing import Any

import h5py
import numpy as np

from hjbpi.config import Config
from hjbpi.gridless.records import GridlessResult, Trial
from hjbpi.gridless.ridges import Ridges
from hjbpi.gridless.solution import GridlessSolution, restore
from hjbpi.storage.reading import DamagedError, read_array, read_group
from hjbpi.storage.writing import write_array, write_axis

# Each array's group, and its axes. Costs are stored as costs, also where the problem has a reward.
_LAYOUT = {
    "fitted-value": {
        "constant": ["one"],
        "slope": ["state"],
        "hessian": ["state", "other_state"],
        "directions": ["ridge", "state"],
        "biases": ["ridge"],
        "amplitudes": ["ridge"],
    },
    "fresh-starts": {
        "starts": ["start", "state"],
        "costs": ["start"],
        "lqr_costs": ["start"],
        "is_stabilised": ["start"],
        "is_stabilised_by_lqr": ["start"],
        "gaps": ["improved_start"],
    },
    "time-steps": {"first": ["first_step"], "second": ["second_step"]},
}


def write_gridless(file: h5py.File, result: GridlessResult) -> None:
    for (name, layout), arrays in zip(
        _LAYOUT.items(), (result.ridges, result.trial, result.steps), strict=True
    ):
        group = file.create_group(name)
        for (key, axes), array in zip(layout.items(), map(np.atleast_1d, arrays), strict=True):
            for axis, length in zip(axes, array.shape, strict=True):
                if axis not in group:
                    write_axis(group, axis, np.arange(length))
            stored = array.astype(np.int8) if array.dtype == bool else array  # netCDF has no booleans
            write_array(group, key, stored, [group[axis] for axis in axes])


def read_gridless(file: h5py.File, config: Config, **outcome: Any) -> GridlessSolution:
    known, parts = {"one": 1, "state": len(config.states), "other_state": len(config.states)}, []
    for name, layout in _LAYOUT.items():
        group, arrays = read_group(file, name), []
        for key, axes in layout.items():
            array = read_array(
                group, key, tuple(map(known.get, axes)), bool if key.startswith("is_") else float
            )
            known |= zip(axes, array.shape, strict=True)
            arrays.append(array)
        parts.append(arrays)
    (constant, *ridges), trial, (first, second) = parts
    if not (known["start"] and all(np.isfinite(each).all() for each in (constant, *ridges, first, second))):
        raise DamagedError("its law is not finite, or it has no starts")
    if not all(len(leg) and leg.min() > 0 for leg in (first, second)):
        raise DamagedError("its time steps are not positive")
    return restore(
        config, GridlessResult(Ridges(constant[0], *ridges), (first, second), Trial(*trial), **outcome)
    )
