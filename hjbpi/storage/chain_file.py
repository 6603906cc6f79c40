"""The part of solution.h5 that the laws of a problem with moves are read from."""

import h5py
import numpy as np

from hjbpi.grid.problem import GridProblem
from hjbpi.solver.records import ChainTables
from hjbpi.storage.reading import DamagedError, read_array, read_group
from hjbpi.storage.writing import write_array, write_axis

_GROUP = "solver-nodes"


def write_chain(file: h5py.File, problem: GridProblem, tables: ChainTables) -> None:
    group = file.create_group(_GROUP)
    axes = [write_axis(group, "own-time", np.arange(len(tables.value)))]
    axes += [write_axis(group, f"own-axis-{k}", nodes) for k, nodes in enumerate(tables.nodes, 1)]
    write_array(group, "value", problem.sign * tables.value, axes)
    write_array(group, "choice", tables.choice, axes)


def read_chain(file: h5py.File, problem: GridProblem, times: int) -> ChainTables:
    group = read_group(file, _GROUP)
    nodes = tuple(
        read_array(group, f"own-axis-{k + 1}", (None,), float) for k in range(problem.grid.dimension)
    )
    if not all(len(x) > 1 and np.isfinite(x).all() and (np.diff(x) > 0).all() for x in nodes):
        raise DamagedError("the solver's nodes are out of order")
    shape = (times, *map(len, nodes))
    value = problem.sign * read_array(group, "value", shape, float)
    return ChainTables(nodes, value, read_array(group, "choice", shape, np.int16))
