"""Finds the part of the grid where a chain ends up, and refuses a chain that has several."""

import numpy as np
import scipy

from hjbpi.arrays import Integers, Mask
from hjbpi.errors import InputError
from hjbpi.solver.evaluation.direct import factorise
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.stationary.balance import is_small, transposed_multigrid
from hjbpi.stationary.chain import Chain, Matrix

_CROSSINGS, _STEPS = 300, 3  # a long run is so many implicit steps, each of so many crossing times
_APART = 0.1  # of the box's width


def recurrent_nodes(chain: Chain, usable: Mask, *, may_have_basins: bool) -> Mask:
    """The one closed class. A lone node that nothing leads to, such as an unstable rest, does not count."""
    count, labels = scipy.sparse.csgraph.connected_components(chain.rates, connection="strong")
    sources, targets = (labels[nodes] for nodes in chain.rates.nonzero())
    is_closed, is_entered = np.zeros((2, count), dtype=bool)
    is_closed[labels[usable]] = True
    is_closed[sources[sources != targets]], is_entered[targets] = False, True
    lone = is_closed & ~is_entered
    if (is_closed & is_entered).any() and lone.sum() <= 2**chain.grid.dimension:
        is_closed &= ~lone
    if not is_closed.any():
        raise InputError("V is infinite on all nodes, so there is no closed loop to follow.")
    first, *others = np.flatnonzero(is_closed)
    if others:
        raise _not_unique(chain, np.array([np.argmax(labels == first), np.argmax(labels == others[-1])]))
    recurrent = labels == first
    if may_have_basins:
        _check_forgets_its_start(chain, recurrent)
    return recurrent


def _check_forgets_its_start(chain: Chain, recurrent: Mask) -> None:
    """Refuses a chain whose mean state after a long run still depends on its start.

    Numerical diffusion joins basins and orbits that the loop never leaves, but only slowly.
    """
    grid, rate, inside = chain.grid, 1 / (_CROSSINGS * chain.crossing_time), np.flatnonzero(recurrent)
    is_direct = is_small(grid, len(inside))
    matrix = diagonal_matrix(np.full(len(inside), rate)) - chain.generator(recurrent, corrected=is_direct)
    inverse = factorise(matrix) if is_direct else transposed_multigrid(Matrix(matrix.T))
    for axis, index in zip(grid.continuous_axes, np.unravel_index(inside, grid.shape), strict=False):
        turn = 2 * np.pi * index / axis.cells
        for expected in (np.cos(turn) / 2, np.sin(turn) / 2 if axis.periodic else index / axis.cells):
            for _ in range(_STEPS):
                if is_direct:
                    expected[:] = inverse(rate * expected)
                else:
                    expected, _ = scipy.sparse.linalg.bicgstab(
                        matrix, rate * expected, M=inverse, maxiter=100
                    )
            if np.ptp(expected) > _APART:
                raise _not_unique(chain, inside[[expected.argmin(), expected.argmax()]])


def _not_unique(chain: Chain, nodes: Integers) -> InputError:
    first, second = (chain.grid.describe_node(node) for node in nodes)
    return InputError(
        f"The closed loop has no unique stationary law: it settles in one place from {first}, and in another "
        f"from {second}. Narrow `grid` to one of the basins, or follow each start with `hjbpi simulate`."
    )
