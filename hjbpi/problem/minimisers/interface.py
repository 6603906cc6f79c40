"""What every minimiser offers: the same choice of control as a kernel, on arrays, and in C."""

from abc import ABC, abstractmethod
from functools import cached_property
from importlib import resources
from string import Template
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas.interpreter import interpreter
from hjbpi.runtime.intrinsics import borrowed, call_address
from hjbpi.runtime.jit import address_of, inline_kernel, kernel
from hjbpi.runtime.threads import shares, side_by_side

LANES = 128  # points are handled in blocks that stay in the fastest cache
FEWEST_SHARED = 1024  # points that are worth a thread


class Routine(NamedTuple):
    """A minimiser for kernels, valid only in the process that made it. Each has this one type."""

    address: int
    interpreter: int
    code: Integers  # bytecode
    layout: Integers  # these two tables mean what the minimiser's kernel wants them to
    table: Floats


class Workspace(NamedTuple):
    """For one thread."""

    registers: Floats  # [register, lane]: the controls, then the inputs, then the minimiser's own
    scratch: Floats


class Minimiser(ABC):
    """Chooses the controls from some inputs, such as the states and the derivatives of V."""

    control_count: int
    initial_registers: Floats

    @abstractmethod
    def pack(self) -> tuple[Any, Integers, Integers, Floats]:
        """A kernel of (routine, workspace, lanes), and the arrays of its routine."""

    @abstractmethod
    def scratch_shape(self, lanes: int) -> tuple[int, int]: ...

    @abstractmethod
    def c_source(self) -> str:
        """C99 that defines `static void minimise(double *r)` on the registers, given CONTROLS."""

    @cached_property
    def routine(self) -> Routine:
        function, code, layout, table = self.pack()
        routine = Routine(
            0, interpreter(), code.copy(), layout.copy(), table.copy()
        )  # contiguous, whatever they were
        examples = (routine, self.workspace(1), 0)
        return routine._replace(address=address_of(function, examples))

    def workspace(self, lanes: int = LANES) -> Workspace:
        padded = lanes + 8  # keeps the rows from competing for the same cache sets
        registers = np.repeat(self.initial_registers[:, None], padded, axis=1)
        return Workspace(registers, np.zeros(self.scratch_shape(padded)))

    def controls(self, inputs: ArrayLike) -> Floats:
        """The controls[point, control] for inputs[point, input]."""
        points = np.array(inputs, dtype=float, order="C")
        controls = np.empty((len(points), self.control_count))
        pieces = [
            (self.workspace(), points[part], controls[part]) for part in shares(len(points), FEWEST_SHARED)
        ]
        side_by_side(_minimise_each, (self.routine,), pieces)
        return controls


@inline_kernel
def minimise(routine: Routine, work: Workspace, lanes: int) -> None:
    """Write the controls of the first lanes, from the inputs in their registers."""
    call_address(routine.address, (routine, work, lanes))


@kernel
def _minimise_each(routine: Routine, work: Workspace, inputs: Floats, controls: Floats) -> None:
    routine, work = borrowed((routine, work))
    for start in range(0, len(inputs), LANES):
        lanes = min(LANES, len(inputs) - start)
        for k in range(inputs.shape[1]):
            for lane in range(lanes):
                work.registers[controls.shape[1] + k, lane] = inputs[start + lane, k]
        minimise(routine, work, lanes)
        for j in range(controls.shape[1]):
            for lane in range(lanes):
                controls[start + lane, j] = work.registers[j, lane]


def c_part(name: str, /, **words: Any) -> str:
    text = resources.files("hjbpi.problem.minimisers").joinpath("c", name).read_text(encoding="utf-8")
    return Template(text).substitute(words) + "\n"
