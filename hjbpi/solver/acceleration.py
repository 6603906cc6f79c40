"""Anderson mixing (Walker and Ni, 2011), which speeds up the iteration V ← V + step(V)."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.jit import kernel
from hjbpi.solver.partition import node_ranges
from hjbpi.threads import parallel_map

LANES = 512


class AndersonMixing:
    """Moves to the combination of the last iterates whose step is predicted to be least.

    The history holds only differences, so single precision is enough.
    """

    def __init__(self, weight: Floats, depth: int, damping: float) -> None:
        self.weight, self.damping, self.depth = weight, damping, depth
        # A row more than the depth: the newest waits there until the next step turns it into a difference.
        self.step_changes = np.empty((depth + 1, len(weight)), np.float32)
        self.target_changes = np.empty((depth + 1, len(weight)), np.float32)
        self.gram = np.zeros((depth + 1, depth + 1))
        self.ranges = node_ranges(len(weight))
        self.rows: list[int] = []  # oldest first
        self.step_size = np.inf

    def restart(self) -> None:
        self.rows = []

    def advance(self, value: Floats, step: Floats) -> float:
        """Update `value` in place; returns its largest change."""
        rows = np.array(self.rows, dtype=np.int64)

        def measure(nodes: tuple[int, int]) -> Floats:
            sums = np.zeros((2 * len(rows) + 1, LANES), np.float32)
            weighted = np.empty(LANES, np.float32)
            _measure(step, self.weight, self.damping, self.step_changes, self.target_changes, rows, sums, weighted, *nodes)
            return sums.sum(axis=1, dtype=float)

        sums = np.sum(parallel_map(measure, self.ranges), axis=0)
        previous_size, self.step_size = self.step_size, np.sqrt(sums[-1])
        if self.step_size > 1.0 * previous_size or not np.isfinite(sums).all():
            rows = rows[:0]
        mixture = self._mixture(rows, sums)
        spare = min(set(range(self.depth + 1)) - set(rows.tolist()))
        self.rows = [*rows.tolist(), spare][-self.depth :]

        def move(nodes: tuple[int, int]) -> float:
            total = np.empty(LANES, np.float32)
            return _move(value, step, self.weight, self.damping, self.step_changes, self.target_changes, rows, mixture, spare, total, *nodes)

        return float(np.max(parallel_map(move, self.ranges)))

    def _mixture(self, rows: np.ndarray, sums: Floats) -> Floats:
        if len(rows) == 0:
            return np.zeros(0, np.float32)
        self.gram[rows[-1], rows] = self.gram[rows, rows[-1]] = sums[: len(rows)]
        gram = self.gram[np.ix_(rows, rows)]
        ridge = np.diag(1e-6 * np.diag(gram) + 1e-300)
        return np.linalg.solve(gram + ridge, sums[len(rows) : -1]).astype(np.float32)


@kernel
def _measure(
    step: Floats,
    weight: Floats,
    damping: float,
    step_changes: Floats,
    target_changes: Floats,
    rows: np.ndarray,
    sums: Floats,
    weighted: Floats,
    begin: int,
    end: int,
) -> None:
    """Complete the newest row, and take the products of every row with it and with the step."""
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        steps, weights, square = step[first:], weight[first:], sums[len(sums) - 1]
        for lane in range(count):
            weighted[lane] = steps[lane] * weights[lane]
            square[lane] += weighted[lane] * weighted[lane]
        if len(rows) == 0:
            continue
        newest, target = step_changes[rows[-1], first:], target_changes[rows[-1], first:]
        for lane in range(count):
            newest[lane] += weighted[lane]
            target[lane] += np.float32(damping) * steps[lane]
        for place, row in enumerate(rows):
            change, with_newest, with_step = step_changes[row, first:], sums[place], sums[len(rows) + place]
            for lane in range(count):
                with_newest[lane] += change[lane] * newest[lane]
                with_step[lane] += change[lane] * weighted[lane]


@kernel
def _move(
    value: Floats,
    step: Floats,
    weight: Floats,
    damping: float,
    step_changes: Floats,
    target_changes: Floats,
    rows: np.ndarray,
    mixture: Floats,
    spare: int,
    total: Floats,
    begin: int,
    end: int,
) -> float:
    """Move V, and start the spare row with the parts of the next differences that are known already."""
    largest = np.int32(0)
    for first in range(begin, end, LANES):
        count = min(LANES, end - first)
        for lane in range(count):
            total[lane] = 0
        for place, row in enumerate(rows):
            change, share = target_changes[row, first:], mixture[place]
            for lane in range(count):
                total[lane] -= share * change[lane]
        values, steps, weights = value[first:], step[first:], weight[first:]
        next_step, next_target = step_changes[spare, first:], target_changes[spare, first:]
        for lane in range(count):
            next_step[lane], next_target[lane] = -steps[lane] * weights[lane], total[lane]
        for lane in range(count):
            move = total[lane] + np.float32(damping) * steps[lane]
            values[lane] += move
            largest = max(largest, np.float32(abs(move)).view(np.int32))
    return np.int32(largest).view(np.float32)
