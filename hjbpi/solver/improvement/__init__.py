"""Policy improvement: the minimisers of the Hamiltonian, and the pass that applies them to every node."""
