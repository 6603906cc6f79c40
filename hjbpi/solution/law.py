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

RIDGE = 2.0  # the fall of a slope over one cell, over that in the two beside it


class PackedLaw(NamedTuple):
    """A law as arguments for kernels. It is valid only in the process that made it."""

    address: int  # of `_apply`, which is slow to compile
    routine: Routine
    lattice: Floats
    table: Floats  # flat: each node's derivatives
    columns: int
    ridge_axes: Integers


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
    ridge_axes: tuple[
        int, ...
    ] = ()  # the first columns are slopes along these, across which V may have ridges

    @property
    def dimension(self) -> int:
        return self.grid.dimension + (self.times is not None)

    @cached_property
    def packed(self) -> PackedLaw:
        table = np.require(self.table, float, ["C", "W"]).reshape(-1)
        lattice, ridge_axes = make_lattice(self.grid, self.times), np.array(self.ridge_axes, np.int64)
        law = PackedLaw(0, self.minimiser.routine, lattice, table, self.table.shape[-1], ridge_axes)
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
                for lane in range(lanes if column < len(law.ridge_axes) else 0):
                    out[lane] = _off_the_ridge(law, column, work.entries[0, lane], out[lane])
        minimise(law.routine, work.minimiser, lanes)
        for j in range(len(controls)):
            chosen, found = pointer_to(controls, (j, start)), pointer_to(registers, j)
            for lane in range(lanes):
                chosen[lane] = found[lane] + undefined[lane]
    return True


@inline_kernel
def _off_the_ridge(law: PackedLaw, column: int, corner: int, slope: float) -> float:
    """Where the slope falls within the cell far more than beside it, that of the nearer side.

    A blend of both sides would vanish on the ridge, and hold the state there.
    """
    axis = read_axis(pointer_to(law.lattice, law.ridge_axes[column]))
    step, points = int(axis.stride) * law.columns, int(axis.cells + 1 - axis.periodic)
    node = corner // step % points
    if not (axis.periodic or 0 < node < points - 2):
        return slope
    line = pointer_to(law.table, corner - node * step + column)
    left, right = line[node * step], line[(node + 1) % points * step]
    if left <= right:
        return slope
    beside = abs(line[(node - 1) % points * step] - left) + abs(line[(node + 2) % points * step] - right)
    if not left - right > RIDGE * beside:
        return slope
    return max(slope, left) if slope > (left + right) / 2 else min(slope, right)
