"""A problem on a grid: the nodes, interpolation between them, and the checks that sample them."""
