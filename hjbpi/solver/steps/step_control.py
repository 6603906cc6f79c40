"""Chooses dt by one rule: a step is judged by how well it solved its own implicit equation.

After a good step dt doubles. Otherwise it is quartered, and cut to a few cells where the step went wrong.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.threads import side_by_side
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.partition import node_ranges
from hjbpi.solver.scheme.policy import Policy
from hjbpi.solver.steps.first_order import least_shift

FIRST_SHIFT = 0.3  # in units of the problem's slowest rate
# Of the mean residual, a good step leaves less than the first share. Over the second, it is taken back.
GOOD, BAD = 0.9, 1.05
CELLS = 2.0  # the local step, as a Courant number
LANES = 128


class Sizes(NamedTuple):
    """Means over the nodes, relative to the running cost."""

    residual: float
    implicit_residual: float  # of the step's own equation, which has the term (V - before)/dt
    move: float


class StepControl:
    """A shift is 1/dt. Each node has the common one plus its own."""

    def __init__(self, iterate: Iterate, dt: float | None, first_shift: float, before: Floats) -> None:
        """A finite `dt` caps each step, and `first_shift` the first. A step leaves the old V in `before`."""
        equation, self.iterate = iterate.equation, iterate
        self.least_shift = max(1 / dt if dt else 0.0, least_shift(equation))
        self.shift = max(FIRST_SHIFT / equation.analysis.time, self.least_shift, first_shift)
        self.own_shifts = np.zeros(equation.grid.size, np.float32)  # untouched memory, until a step fails
        self.before = before
        self.failures = 0  # steps that were not good
        self._pieces = [(np.empty((3, LANES)), *nodes) for nodes in node_ranges(equation.grid.size)]

    def judge(self, old_residual: float) -> float | None:
        """Adapt the step to its outcome. Returns the new mean residual, or None if it is to be taken back."""
        sizes = self.measure()
        # On its way to the solution the residual may well rise, and a true step should follow it.
        left = min(sizes.residual, sizes.implicit_residual)
        if left <= GOOD * old_residual:
            self.shift = max(self.shift / 2, self.least_shift)
            if self.failures:
                self.own_shifts /= 2
        else:
            self._shorten_where_it_failed()
            # A dt longer than the time that this step stood for would only repeat it.
            self.shift = max(4 * self.shift, old_residual / sizes.move if sizes.move > 0 else 0.0)
            self.failures += 1
        return sizes.residual if left <= BAD * old_residual else None

    def _shorten_where_it_failed(self) -> None:
        iterate, policy, grid = self.iterate, self.iterate.policy, self.iterate.equation.grid
        misses = np.subtract(iterate.value, self.before, out=np.empty_like(self.own_shifts))
        for begin, end in node_ranges(grid.size):  # in pieces, which keeps the peak of memory down
            part = slice(begin, end)
            misses[part] *= policy.inverse_size[part] * (np.float32(self.shift) + self.own_shifts[part])
            misses[part] = abs(policy.relative[part] - misses[part])
        nodes = np.flatnonzero(grid.dilated(misses > misses.max() / 10, 2))
        typical_rate = np.mean(iterate.equation.analysis.scales.speeds / grid.spacing)
        rates = abs(policy.rates[:, nodes]).sum(axis=0) + typical_rate
        self.own_shifts /= 2
        self.own_shifts[nodes] = np.maximum(4 * self.own_shifts[nodes], rates / CELLS)

    def measure(self) -> Sizes:
        """Unless a step has just been taken, only the residual has a meaning."""
        step = (self.iterate.value, self.before, self.iterate.policy, self.shift, self.own_shifts)
        return Sizes(*map(sum, zip(*side_by_side(_add_sizes, step, self._pieces), strict=True)))


@kernel
def _add_sizes(
    value: Floats,
    before: Floats,
    policy: Policy,
    shift: float,
    own_shifts: Floats,
    lanes: Floats,
    begin: int,
    end: int,
) -> tuple[float, float, float]:
    """These nodes' part of the `Sizes`."""
    sizes, implicit_sizes, moves = pointer_to(lanes, 0), pointer_to(lanes, 1), pointer_to(lanes, 2)
    for lane in range(LANES):
        sizes[lane] = implicit_sizes[lane] = moves[lane] = 0
    for first in range(begin, end, LANES):
        new, old, own = pointer_to(value, first), pointer_to(before, first), pointer_to(own_shifts, first)
        relative, inverse_size = pointer_to(policy.relative, first), pointer_to(policy.inverse_size, first)
        for lane in range(min(LANES, end - first)):
            move = (new[lane] - old[lane]) * inverse_size[lane]
            sizes[lane] += abs(relative[lane])
            implicit_sizes[lane] += abs(relative[lane] - (shift + own[lane]) * move)
            moves[lane] += abs(move)
    size = implicit_size = move = 0.0
    for lane in range(LANES):
        size, implicit_size, move = (
            size + sizes[lane],
            implicit_size + implicit_sizes[lane],
            move + moves[lane],
        )
    return size / len(value), implicit_size / len(value), move / len(value)
