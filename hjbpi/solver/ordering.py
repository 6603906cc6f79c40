"""The order in which a sweep visits the nodes.

Nodes are grouped by the signs of their drift. Within a group, running against the drift on every axis visits
each node after the ones it depends on, as in fast sweeping (Zhao, 2005), and reads memory in straight runs.
"""

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.jit import kernel

SAMPLE_SIZE = 2000


def order_nodes(
    rates: tuple[Floats, ...],
    targets: tuple[Integers, ...],
    shape: tuple[int, ...],
    begin: int,
    order: Integers,
) -> None:
    """Fill `order` with the nodes from `begin` on, which form a box of that shape."""
    nodes = slice(begin, begin + len(order))
    groups = np.zeros(len(order), np.uint8)
    for axis, along_axis in enumerate(rates):
        groups += (along_axis[nodes] > 0).view(np.uint8) * np.uint8(1 << axis)
    rows, filled = np.arange(0, len(order), shape[-1]).reshape(shape[:-1]), 0
    for group in _sequence(groups, rates, targets, begin):
        *flips, backwards = (bool(group >> axis & 1) for axis in range(len(shape)))
        starts = np.array(rows[tuple(slice(None, None, -1 if flip else 1) for flip in flips)]).ravel()
        filled += _collect(groups, group, starts, shape[-1], backwards, begin, order[filled:])


def _sequence(
    groups: Integers, rates: tuple[Floats, ...], targets: tuple[Integers, ...], begin: int
) -> list[int]:
    """Greedily, the group that depends least on those still waiting, and on which they depend most."""
    count = 1 << len(rates)
    # Multiples of a large prime spread evenly over the box, whatever its strides.
    sample = np.arange(min(len(groups), SAMPLE_SIZE)) * 1_000_003 % len(groups)
    needs = np.zeros(count * count)
    for along_axis, moves in zip(rates, targets, strict=True):
        reached = moves[begin + sample].astype(np.int64) - begin
        inside = reached < len(groups)
        pairs = groups[sample[inside]].astype(np.int64) * count + groups[reached[inside]]
        needs += np.bincount(pairs, abs(along_axis[begin + sample[inside]]), count * count)
    balance = needs.reshape(count, count) - needs.reshape(count, count).T
    waiting, sequence = list(range(count)), []
    while waiting:
        sequence.append(waiting.pop(int(np.argmin(balance[np.ix_(waiting, waiting)].sum(axis=1)))))
    return sequence


@kernel
def _collect(
    groups: Integers,
    group: int,
    row_starts: Integers,
    length: int,
    backwards: bool,
    begin: int,
    order: Integers,
) -> int:
    found = 0
    for start in row_starts:
        row = groups[start : start + length]
        for place in range(length):
            lane = length - 1 - place if backwards else place
            if row[np.uint64(lane)] == group:
                order[np.uint64(found)] = begin + start + lane
                found += 1
    return found
