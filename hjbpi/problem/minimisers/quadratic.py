"""The exact minimiser of uᵀRu + linear·u over a constant convex set."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, control_symbol
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.c_code import c_initialiser, c_statements
from hjbpi.problem.control_sets import ControlSet
from hjbpi.problem.minimisers.interface import Minimiser, c_part
from hjbpi.problem.minimisers.quadratic_kernels import DRIFT_ROUNDING, WALL_ROWS, clip_each, project_each
from hjbpi.problem.projection import PackedControls, faces, pack_controls, records
from hjbpi.problem.projection.packing import unit_inequalities


class Wall(NamedTuple):
    """A drift f + g·u that must not point out of the box."""

    outward: Formula  # -1 or 1 on the wall, and 0 elsewhere
    drift: Formula
    gains: Sequence[Formula]


class QuadraticMinimiser(Minimiser):
    def __init__(
        self,
        inputs: Sequence[Formula],
        weight: Floats,
        control_set: ControlSet,
        linear: Sequence[Formula],
        walls: Sequence[Wall] = (),
    ) -> None:
        self.control_count = size = len(linear)
        self._weight, self._control_set = weight, control_set
        assembler = Assembler([*map(control_symbol, range(size)), *inputs])
        on_walls = [formula for wall in walls for formula in (wall.outward, wall.drift, *wall.gains)]
        self._code, outputs = assembler.assemble([*linear, *on_walls])
        self._linear, self._walls = outputs[:size], outputs[size:].reshape(-1, 2 + size)
        self.initial_registers = assembler.initial_registers

    @cached_property
    def _packed(self) -> PackedControls:
        return pack_controls(self._weight, self._control_set, equalities=len(self._walls) > 0)

    def pack(self) -> tuple[Any, Integers, Integers, Floats]:
        packed, size = self._packed, self.control_count
        layout = np.zeros((2 + len(self._walls), 3 + size), np.int64)
        layout[0, :3], layout[1, :size] = (packed.kind, packed.sides, packed.routine), self._linear
        layout[2:, : 2 + size] = self._walls
        table = np.vstack([packed.table, np.full(size, packed.radius), np.full(size, packed.tie_size)])
        separates = packed.kind == records.INTERVALS and len(self._walls) == 0
        return clip_each if separates else project_each, self._code, layout, table

    def scratch_shape(self, lanes: int) -> tuple[int, int]:
        size = max(self.control_count, 1)
        return WALL_ROWS + 4 * len(self._walls) + records.workspace_length(size) // size + 1, size

    def c_source(self) -> str:
        kind, numbers = self._packed.kind, self._c_numbers()
        parts = ["intervals.c"] if kind == records.INTERVALS else []
        if kind != records.INTERVALS or len(self._walls):
            own = {records.BALL: ["ball.c"], records.POLYTOPE: ["polyhedron.c", "polytope.c"]}
            parts += ["faces.c", *own.get(kind, ["polyhedron.c", "box.c"]), "projection.c"]
        parts += ["walls.c"] if len(self._walls) else []
        return "".join(c_part(name, **numbers) for name in [*parts, "quadratic.c"])

    def _c_numbers(self) -> dict[str, Any]:
        packed, size = self._packed, self.control_count
        weight, principal_axes = packed.table[records.WEIGHT :][: 2 * size].reshape(2, size, size)
        normals, offsets = unit_inequalities(self._control_set, size)
        if not len(offsets):  # C has no empty arrays
            normals, offsets = np.zeros((1, size)), np.ones(1)
        with np.errstate(divide="ignore"):
            responses = -0.5 / np.diag(weight)
        arrays = {
            "weight": weight,
            "principal_axes": principal_axes,
            "curvatures": packed.table[records.CURVATURES],
            "responses": responses,
            "lower": packed.table[records.LOWER],
            "upper": packed.table[records.UPPER],
            "center": packed.table[records.CENTER],
            "normals": normals,
            "offsets": offsets,
            "radius": packed.radius,
            "tie_size": packed.tie_size,
            "rounding": faces.ROUNDING,
            "dependence": faces.DEPENDENCE,
            "tie_break": faces.TIE_BREAK,
            "drift_rounding": DRIFT_ROUNDING,
            "linear": self._linear,
            "wall_registers": self._walls,
        }
        return {name: c_initialiser(values) for name, values in arrays.items()} | {
            "sides": len(offsets),
            "walls": len(self._walls),
            "separates": int(packed.kind == records.INTERVALS),
            "statements": c_statements(self._code),
        }
