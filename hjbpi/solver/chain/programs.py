"""Runs many formulas that share their parts, on whole arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.interpreter import interpreter, run_lanes

_LANES = 1000


class Compiled:
    def __init__(
        self, inputs: Sequence[Formula], outputs: Sequence[Formula], arrays: Mapping[str, Floats]
    ) -> None:
        assembler = Assembler(inputs, arrays=arrays)
        self._program, self._constants = assembler.assemble(outputs), assembler.initial_registers
        self._interpreter = interpreter()

    def __call__(self, *inputs: ArrayLike) -> Floats:
        """[output, ...], where the inputs broadcast to the further axes."""
        arrays = np.broadcast_arrays(*inputs)
        given, (code, outputs) = np.reshape(arrays, (len(arrays), -1)), self._program
        results = np.empty((len(outputs), given.shape[1]))
        registers = np.repeat(self._constants[:, None], min(given.shape[1], _LANES), axis=1)
        for start in range(0, given.shape[1], _LANES):
            lanes = min(_LANES, given.shape[1] - start)
            registers[: len(given), :lanes] = given[:, start : start + lanes]
            run_lanes(self._interpreter, code, registers, 0, lanes)
            results[:, start : start + lanes] = registers[outputs, :lanes]
        return results.reshape(-1, *arrays[0].shape)
