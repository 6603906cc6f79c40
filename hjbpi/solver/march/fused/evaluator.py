"""Runs the kernel over the grid."""

import numpy as np

from hjbpi.problem.grid import Grid
from hjbpi.runtime.team import side_by_side, split
from hjbpi.solver.march.fused.choice import DIFFERENCES
from hjbpi.solver.march.fused.kernel import Slab, advance_slab
from hjbpi.solver.march.fused.tables import TermTables, aligned_rows
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.open_edges import OpenEdges
from hjbpi.solver.march.stage import Outcome, Stage
from hjbpi.solver.partition import largest, node_ranges
from hjbpi.solver.scheme.block import BLOCK
from hjbpi.solver.scheme.neighbours import REACH
from hjbpi.solver.scheme.stencil import Stencil


class FusedEvaluator:
    def __init__(self, hamiltonian: TimedHamiltonian) -> None:
        self.hamiltonian, grid = hamiltonian, hamiltonian.problem.grid
        self._tables, self._time = TermTables(hamiltonian.problem.timed, hamiltonian.time), hamiltonian.time
        self._controls = np.zeros((len(self._tables.terms.controls), grid.size), np.float32)
        self._first_order, self._slabs = np.zeros(grid.size, bool), _slabs(grid)
        self._edges: OpenEdges | None = None

    def take(self, stage: Stage, time: float) -> Outcome:
        hamiltonian = self.hamiltonian
        equation, edges = hamiltonian.iterate.equation, hamiltonian.edges
        if self._time != hamiltonian.time:
            self._time = hamiltonian.time
            self._tables.move_to(self._time)
        if self._edges is not edges:  # they are renewed with the stencil
            self._edges = edges
            for slab in self._slabs:
                _find_walls(slab, equation.stencil)
                if not edges.prices_jumps:
                    slab.faces[:] = edges.faces.nodes.searchsorted([slab.begin, slab.end])
        if edges.prices_jumps:  # that needs every slab's slopes beforehand
            edges.follow(stage.value)
        blend = equation.blend if equation.is_high_order else self._first_order
        hamiltonian.move_to(time)  # for the stage's stops. This equation and these tables stay as they are.
        scheme = (stage, equation.stencil, blend, equation.diffusion, self._tables.terms, edges.faces)
        found = side_by_side(advance_slab, (*scheme, self._controls), [(slab,) for slab in self._slabs])
        rates, changes, errors = zip(*found, strict=True)
        return Outcome(largest(rates), largest(changes), sum(errors))


def _slabs(grid: Grid) -> list[Slab]:
    """Each also differences the planes round it, so none is thinner than those."""
    plane, planes = grid.strides[0], grid.shape[0]
    count = len(node_ranges(grid.size, effort=2))
    while count > 2 and count * 2 * REACH > planes:
        count //= 2
    places = np.array(np.unravel_index(np.arange(plane + BLOCK) % plane, grid.shape), np.float32, order="C")
    return [
        Slab(
            begin * plane,
            end * plane,
            np.zeros((grid.dimension, (end - begin + 2 * REACH) * plane), np.float32),
            places,
            aligned_rows(DIFFERENCES + 2 * grid.dimension, BLOCK),
            np.zeros((2 * grid.dimension, -(-(end - begin) * plane // BLOCK) + 1), np.int64),
            np.zeros(2, np.int64),
            np.zeros(BLOCK),
            aligned_rows(2, BLOCK),
        )
        for begin, end in split(planes, count)
    ]


def _find_walls(slab: Slab, stencil: Stencil) -> None:
    firsts = np.append(np.arange(slab.begin, slab.end, BLOCK), slab.end)
    for side, row in enumerate(slab.walls):
        begin, end = stencil.wall_starts[side : side + 2]
        row[:] = begin + np.searchsorted(stencil.wall_nodes[begin:end], firsts)
