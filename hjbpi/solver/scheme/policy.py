"""A policy on the grid."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats


class Policy(NamedTuple):
    """A control at each node, the Markov chain that it drives, and how far V is from its value."""

    control: Floats  # [control, node]
    rates: Floats  # [axis, node]: bₖ/hₖ, or zero into a wall
    residual: Floats  # [node]: Hamiltonian + diffusion - λV
    relative: Floats  # [node]: the residual over the size of the running cost
    inverse_size: Floats  # [node]: what turns the one into the other
    absorption: Floats  # [node]: the rate at which the chain ends, beyond the discount
    jumps: Floats  # under controlled noise: see `DiscreteEquation.jumps`
    opposing_rates: Floats  # [axis, node]: the adversary's `rates`, which the chain has as well; or empty

    @classmethod
    def allocate(cls, controls: int, dimension: int, nodes: int, offsets: int = 0) -> "Policy":
        """Single precision is enough for all that only steers a correction to V."""
        control = np.empty((controls, nodes))
        rates = np.zeros((dimension, nodes), np.float32)
        residual, relative, inverse_size, absorption = np.empty((4, nodes), np.float32)
        jumps = np.zeros((4 * offsets + 1, nodes if offsets else 0))
        return cls(control, rates, residual, relative, inverse_size, absorption, jumps, rates[:0])
