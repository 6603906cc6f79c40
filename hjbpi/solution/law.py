"""The feedback law: a minimiser of the Hamiltonian, fed with the derivatives of V from a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.grid import Grid
from hjbpi.grid.multilinear import (
    UNDEFINED,
    gather,
    list_corners,
    make_lattice,
    nearest_coordinate,
    read_axis,
)
from hjbpi.problem.minimisers.interface import FEWEST_SHARED, LANES, Minimiser, Routine, Workspace, minimise
from hjbpi.runtime.intrinsics import borrowed, call_address, pointer_to
from hjbpi.runtime.jit import address_of, inline_kernel, kernel
from hjbpi.runtime.threads import shares, side_by_side


class PackedLaw(NamedTuple):
    """A law as arguments for kernels. It is valid only in the process that made it."""

    address: int  # of `_apply`, which is slow to compile
    routine: Routine
    lattice: Floats
    table: Floats  # flat: each node's derivatives
    columns: int


class LawWorkspace(NamedTuple):
    """Scratch arrays for one thread."""

    entries: Integers  # [corner, lane]: where each corner of a point's cell starts in the table
    weights: Floats  # [corner, lane]
    rows: Floats  # scratch for `list_corners`
    minimiser: Workspace


@dataclass(frozen=True, eq=False)
class Law:
    """u(x) = minimiser(y, table(y)), where y is the point of the box nearest to x."""

    grid: Grid
    minimiser: Minimiser
    table: Floats  # its last axis runs over the columns, of which there may be none
    times: Floats | None = None  # of the table's first axis. The time is then one more state.

    @property
    def dimension(self) -> int:
        return self.grid.dimension + (self.times is not None)

    @cached_property
    def packed(self) -> PackedLaw:
        table = np.require(self.table, float, ["C", "W"]).reshape(-1)
        law = PackedLaw(
            0, self.minimiser.routine, make_lattice(self.grid, self.times), table, self.table.shape[-1]
        )
        return law._replace(address=address_of(_apply, (law, law.lattice, law.lattice, self.workspace(1))))

    def workspace(self, lanes: int) -> LawWorkspace:
        corners, lanes = 2**self.dimension, min(lanes, LANES)
        entries = np.empty((corners + 2, lanes), dtype=np.int64)
        return LawWorkspace(
            entries, np.empty((corners, lanes)), np.empty((2, lanes)), self.minimiser.workspace(lanes)
        )

    def controls(self, states: Floats) -> Floats:
        """The controls[point, control] at states[axis, point]."""
        parts = [
            np.array(states[:, part], float, order="C") for part in shares(states.shape[1], FEWEST_SHARED)
        ]
        count = self.minimiser.control_count
        pieces = [(part, np.empty((count, part.shape[1])), self.workspace(LANES)) for part in parts]
        side_by_side(apply_law, (self.packed,), pieces)
        return np.concatenate([controls.T for _, controls, _ in pieces])


@kernel
def apply_law(law: PackedLaw, states: Floats, controls: Floats, work: LawWorkspace) -> None:
    """Write controls[control, point] for states[axis, point]."""
    call_address(law.address, borrowed((law, states, controls, work)))


@inline_kernel
def _apply(law: PackedLaw, states: Floats, controls: Floats, work: LawWorkspace) -> bool:
    registers, undefined = work.minimiser.registers, pointer_to(work.rows, UNDEFINED)
    for start in range(0, states.shape[1], LANES):
        lanes = min(LANES, states.shape[1] - start)
        for lane in range(lanes):
            undefined[lane] = 0.0
        for axis in range(len(states)):
            packed, given = read_axis(pointer_to(law.lattice, axis)), pointer_to(states, (axis, start))
            nearest = pointer_to(registers, len(controls) + axis)
            for lane in range(lanes):
                nearest[lane] = nearest_coordinate(packed, given[lane])
                undefined[lane] += 0.0 * nearest[lane]
        if law.columns:
            points = registers[len(controls) :]
            corners = list_corners(
                law.lattice, law.columns, points, lanes, work.entries, work.weights, work.rows
            )
            for column in range(law.columns):
                out = pointer_to(registers, len(controls) + len(states) + column)
                gather(pointer_to(law.table, column), work.entries, work.weights, corners, lanes, out)
        minimise(law.routine, work.minimiser, lanes)
        for j in range(len(controls)):
            chosen, found = pointer_to(controls, (j, start)), pointer_to(registers, j)
            for lane in range(lanes):
                chosen[lane] = found[lane] + undefined[lane]
    return True
