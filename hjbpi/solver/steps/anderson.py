"""Anderson mixing (Walker and Ni, 2011), which speeds up the iteration V ← V + step(V)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hjbpi.arrays import Floats, Integers
from hjbpi.runtime.jit import fused_kernel, use_widest_vectors
from hjbpi.runtime.threads import parallel_map
from hjbpi.solver.monitor import take
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.records import Checkpoint

DEPTH = 3
DAMPING = np.float32(0.7)
# Penalises large coefficients. Where the limiter or the policy switches, far extrapolation is blind.
RIDGE = 0.1
LANES = 512
NO_MIXTURE = np.zeros(0, np.float32)


class History(NamedTuple):
    """Holds only differences, so single precision is enough.

    There is a row more than the depth: the newest waits there until the next step completes it.
    """

    weight: Floats  # [node], in the norm of a step
    step_changes: Floats  # [row, node], weighted
    target_changes: Floats  # [row, node]: changes of V + DAMPING · step


class AndersonMixing:
    """Moves to the combination of the last iterates whose step is predicted to be least."""

    def __init__(self, value: Floats, negligible: float) -> None:
        """Steps are weighed against `value`, unless that is `negligible`."""
        weight = abs(value.astype(np.float32))
        weight += np.median(weight[:: max(1, len(weight) // 5000)]) + np.float32(negligible)
        np.reciprocal(weight, out=weight)
        self.history = History(weight, *np.zeros((2, DEPTH + 1, len(value)), np.float32))
        self.ranges = node_ranges(len(value))
        self._lanes = np.empty((len(self.ranges), 2 * DEPTH + 2, LANES), np.float32)
        self._sums, self._moves = np.zeros((len(self.ranges), 2 * DEPTH + 1)), np.zeros(len(self.ranges))
        self.gram = np.zeros((DEPTH + 1, DEPTH + 1))
        self.rows: list[int] = []  # oldest first
        self.step_size = np.inf

    def restart(self) -> None:
        self.rows = []

    def advance(self, value: Floats, step: Floats, floor: float) -> float:
        """Update `value` in place, to no less than `floor`; returns its largest change."""
        rows = np.array(self.rows, dtype=np.int64)

        def measure(piece: int) -> None:
            _measure(step, self.history, rows, self._lanes[piece], self._sums[piece], *self.ranges[piece])

        parallel_map(measure, range(len(self.ranges)))
        sums = self._sums.sum(axis=0)[: 2 * len(rows) + 1]
        previous_size, self.step_size = self.step_size, math.sqrt(sums[-1])
        mixture = self._mixture(rows, sums) if self.rows and self.step_size <= previous_size else NO_MIXTURE
        if len(mixture) == 0:
            rows, self.rows = rows[:0], []
        spare = min(set(range(DEPTH + 1)) - set(self.rows))
        self.rows = [*self.rows, spare][-DEPTH:]

        def move(piece: int) -> None:
            total, nodes = self._lanes[piece, 0], self.ranges[piece]
            self._moves[piece] = _move(value, step, floor, self.history, rows, mixture, spare, total, *nodes)

        parallel_map(move, range(len(self.ranges)))
        return float(self._moves.max())

    def _mixture(self, rows: Integers, sums: Floats) -> Floats:
        """Empty if the least-squares problem breaks down."""
        newest, count = self.rows[-1], len(rows)
        self.gram[newest][rows] = self.gram[:, newest][rows] = sums[:count]
        gram = self.gram.take(rows, 0).take(rows, 1)
        diagonal = gram.ravel()[:: count + 1]
        diagonal += 1e-6 * diagonal + (RIDGE * sums[-1] + 1e-300)
        _, mixture, failure = dposv(gram, sums[count:-1])
        return NO_MIXTURE if failure or not math.isfinite(sum(mixture)) else mixture.astype(np.float32)

    def state(self) -> Checkpoint:
        rows = np.array(self.rows + [-1] * (DEPTH - len(self.rows)))
        return self.history._asdict() | {
            "gram": self.gram,
            "rows": rows,
            "step_size": np.array(self.step_size),
        }

    def restore(self, checkpoint: Checkpoint) -> None:
        stored = self.state()
        for name, array in stored.items():
            array[...] = take(checkpoint, name, array)
        self.rows = [row for row in stored["rows"].tolist() if 0 <= row <= DEPTH]
        self.step_size = float(stored["step_size"])


@fused_kernel
def _measure(
    step: Floats,
    history: History,
    rows: Integers,
    lanes: Floats,
    totals: Floats,
    begin: int,
    end: int,
) -> None:
    """Complete the newest row, and take the products of every row with it and with the step.

    `totals` receives those products, then the step's with itself. `lanes` is scratch.
    """
    use_widest_vectors()
    weight, step_changes, target_changes = history
    weighted, sums = lanes[0], lanes[1 : 2 * len(rows) + 2]
    for product in range(len(sums)):
        for lane in range(LANES):
            sums[product, lane] = 0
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
            target[lane] += DAMPING * steps[lane]
        for place, row in enumerate(rows):
            change, with_newest, with_step = step_changes[row, first:], sums[place], sums[len(rows) + place]
            for lane in range(count):
                with_newest[lane] += change[lane] * newest[lane]
                with_step[lane] += change[lane] * weighted[lane]
    for product in range(len(sums)):
        total = 0.0
        for lane in range(LANES):
            total += sums[product, lane]
        totals[product] = total


@fused_kernel
def _move(
    value: Floats,
    step: Floats,
    floor: float,
    history: History,
    rows: Integers,
    mixture: Floats,
    spare: int,
    total: Floats,
    begin: int,
    end: int,
) -> float:
    """Move V, and start the spare row with the parts of the next differences that are known already."""
    use_widest_vectors()
    weight, step_changes, target_changes = history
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
            move = total[lane] + DAMPING * steps[lane]
            values[lane] = max(values[lane] + move, floor)
            largest = max(largest, np.float32(abs(move)).view(np.int32))
    return float(np.int32(largest).view(np.float32))
