"""The minimisers of the Hamiltonian over U. `Minimiser` is all that their users know of them."""

from hjbpi.problem.minimisers.interface import Minimiser

__all__ = ["Minimiser"]
