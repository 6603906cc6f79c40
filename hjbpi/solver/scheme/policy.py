"""A policy on the grid."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers


class Policy(NamedTuple):
    """A control at each node, the Markov chain that it drives, and how far V is from its value."""

    control: Floats  # [control, node]
    rates: Floats  # [axis, node]: bₖ/hₖ, or zero into a wall
    residual: Floats  # [node]: Hamiltonian + diffusion - λV
    relative: Floats  # [node]: the residual over the size of the running cost
    doubt: Floats  # [node]: from 0 to 1, as the residual nears the Hamiltonian's largest term
    smoothness: Integers  # [axis, node]: see `one_sided_slopes`

    @classmethod
    def allocate(cls, controls: int, dimension: int, nodes: int) -> "Policy":
        """Single precision is enough for all that only steers a correction to V."""
        control = np.empty((controls, nodes))
        rates = np.empty((dimension, nodes), np.float32)
        residual, relative, doubt = np.empty((3, nodes), np.float32)
        return cls(control, rates, residual, relative, doubt, np.zeros((dimension, nodes), np.uint8))
