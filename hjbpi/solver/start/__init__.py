"""Where the iteration starts: a first guess, coarser grids, and the nodes where V is infinite."""
