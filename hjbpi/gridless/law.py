"""The feedback law as a kernel, for the simulator: the minimiser, fed with the gradient of the ridges."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.grid.problem import GridProblem
from hjbpi.gridless.ridges import Ridges
from hjbpi.problem.minimisers.interface import LANES, Minimiser, minimise
from hjbpi.runtime.jit import address_of, inline_kernel
from hjbpi.solution.law import Law, LawWorkspace, PackedLaw


class RidgeLaw(Law):
    """It holds beyond the ranges too.

    Its flat `table` has the numbers of ridges and of controlled axes, the equilibrium, each state's period or
    0, and two matrices. One takes (δ, 1) to each ridge's z, and one (z/√(1 + z²), δ, 1) to ∇V on those axes.
    """

    @classmethod
    def of(cls, problem: GridProblem, minimiser: Minimiser, ridges: Ridges) -> Self:
        axes = list(problem.controlled_axes)
        arguments = np.column_stack([ridges.directions, ridges.biases])
        parts = [ridges.directions.T * ridges.amplitudes, ridges.hessian, ridges.slope]
        periods = [axis.width * axis.periodic for axis in problem.domain.axes]
        head = [len(ridges.biases), len(axes), *problem.equilibrium, *periods]
        return cls(
            problem.grid, minimiser, np.concatenate([head, arguments, np.column_stack(parts)[axes]], None)
        )

    @cached_property
    def packed(self) -> PackedLaw:
        law = PackedLaw(
            0, self.minimiser.routine, np.zeros((1, 1)), self.table, int(self.table[0]), np.zeros(0, np.int64)
        )
        return law._replace(address=address_of(_apply, (law, law.lattice, law.lattice, self.workspace(1))))

    def workspace(self, lanes: int) -> LawWorkspace:
        (units, axes), lanes = self.table[:2].astype(int), min(lanes, LANES)
        features, unused = np.ones((units + self.dimension + 1, lanes)), np.zeros((1, 1), np.int64)
        return LawWorkspace(unused, features, np.zeros((axes, lanes)), self.minimiser.workspace(lanes))


@inline_kernel
def _apply(law: PackedLaw, states: Floats, controls: Floats, work: LawWorkspace) -> bool:
    size, units, registers = len(states), law.columns, work.minimiser.registers
    features, gradients = work.weights, work.rows
    center, periods, rest = law.table[2:], law.table[2 + size :], law.table[2 + 2 * size :]
    arguments = rest[: units * (size + 1)].reshape(units, size + 1)
    outputs = rest[units * (size + 1) :].reshape(len(gradients), len(features))
    for start in range(0, states.shape[1], LANES):
        lanes = min(LANES, states.shape[1] - start)
        for k in range(size):
            for lane in range(lanes):
                registers[len(controls) + k, lane] = states[k, start + lane]
                offset = states[k, start + lane] - center[k]
                turns = np.floor(offset / periods[k] + 0.5) if periods[k] else 0.0
                features[units + k, lane] = offset - turns * periods[k]
        if units:
            np.dot(arguments, features[units:], features[:units])
        flat = features[:units].reshape(-1)
        for place in range(len(flat)):
            flat[place] /= math.sqrt(1 + flat[place] * flat[place])
        if len(gradients):
            np.dot(outputs, features, gradients)
        for k in range(len(gradients)):
            for lane in range(lanes):
                registers[len(controls) + size + k, lane] = gradients[k, lane]
        minimise(law.routine, work.minimiser, lanes)
        for j in range(len(controls)):
            for lane in range(lanes):
                controls[j, start + lane] = registers[j, lane]
    return True
