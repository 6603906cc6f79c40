"""Splits the nodes among threads. The pieces depend on the grid alone, and so does every result."""

import itertools

SMALLEST_RANGE = 30_000  # below this, waking a thread costs more than it saves


def split(nodes: int, pieces: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(nodes * piece // pieces for piece in range(pieces + 1)))


def node_ranges(nodes: int, effort: int = 1) -> list[tuple[int, int]]:
    """For work in which nodes are independent, and each takes `effort` times the usual work."""
    pieces = 1
    while pieces < 32 and effort * nodes >= 2 * pieces**2 * SMALLEST_RANGE:
        pieces *= 2
    return split(nodes, pieces)


def sweep_ranges(nodes: int) -> list[tuple[int, int]]:
    """For sweeps, where each cut delays information by a sweep, and so there are few."""
    return split(nodes, 1 if nodes < 300_000 else 2)
