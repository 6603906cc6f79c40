"""V from one mesh at other points: the user's nodes, or those of a finer mesh."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import state_symbol
from hjbpi.solver.chain.differences import Differences
from hjbpi.solver.chain.interpolant import Interpolant
from hjbpi.solver.chain.mesh import Mesh
from hjbpi.solver.chain.programs import Compiled


class Transfer:
    def __init__(self, mesh: Mesh, states: Floats) -> None:
        self.nearest = mesh.nearest(states)
        self._between = np.flatnonzero((mesh.states[:, self.nearest] != states).any(axis=0))
        if len(self._between):
            symbols, interpolant = [state_symbol(k) for k in range(len(states))], Interpolant(mesh)
            outputs = [part for parts in zip(*interpolant.links(symbols), strict=True) for part in parts]
            columns, self._weights = np.split(
                Compiled(symbols, outputs, interpolant.arrays)(*states[:, self._between]), 2
            )
            self._columns = columns.astype(np.int64)

    def __call__(self, value: Floats, differences: Differences) -> Floats:
        found = value[self.nearest]
        if len(self._between):
            found[self._between] = (self._weights * differences.limited(value)[self._columns]).sum(axis=0)
        return found
