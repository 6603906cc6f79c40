"""Carries a law forward in time: Kolmogorov's forward equation on the closed loop's chain."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.grid.grid import Axis, Grid
from hjbpi.simulation.joint import ending_keys
from hjbpi.solution import GridSolution
from hjbpi.stationary.motion import Motion, Stepper, knots
from hjbpi.stationary.records import Density, marginal

_TOLERANCE = 1e-3  # on a step of first order: the distance that it moves the mass by, over the law's width
_FEWEST_KNOTS = 32
_NOTHING = 1e-9  # a probability


class Start(NamedTuple):
    points: Floats  # rows
    masses: Floats


class Moment(NamedTuple):
    """The law at one time. Its masses may have small negative ripples."""

    time: float
    masses: Floats
    exited: Floats  # by each of the `ending_keys`


def read_start(initial: Any, solution: GridSolution) -> Start:
    """From a point, from masses on the solution's nodes, or from another law."""
    grid, states = solution.problem.grid, ", ".join(solution.states)
    if isinstance(initial, Density):
        if tuple(initial.marginals) != solution.states:
            raise InputError(
                f"The initial law is one of {', '.join(initial.marginals)}. Give one of {states}."
            )
        grid, initial = initial.grid, initial.masses
    try:
        numbers = np.array(initial, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.shape == (grid.dimension,) and np.isfinite(numbers).all():
        start = Start(numbers[None], np.ones(1))
    elif numbers.shape == grid.shape and numbers.min() >= 0 and 0 < numbers.sum() < np.inf:
        start = Start(grid.node_rows()[numbers.ravel() > 0], numbers[numbers > 0] / numbers.sum())
    else:
        raise InputError(
            f"A law in time needs a start: a state ({states}), a law that `density` gave, or probabilities "
            f"of the shape {grid.shape}, none negative. Give it as `initial`, or with --from."
        )
    solution.problem.grid.check_values(start.points)
    if (outside := start.masses[solution.problem.grid.is_outside(start.points)].sum()) > 1e3 * _NOTHING:
        raise InputError(f"The start lies outside the grid, with probability {outside:.3g}. Widen `grid`.")
    return start


def evolve(
    solution: GridSolution, grid: Grid, start: Start, times: Floats, looseness: int = 1
) -> Iterator[Moment]:
    """The law after each step, which land on all the `times`. With a `looseness` they are so much longer."""
    masses, exited = _on_nodes(start, grid), np.zeros(len(ending_keys(solution.problem)))
    stops = np.union1d(knots(solution, times.max(), _FEWEST_KNOTS // looseness), times)
    motion, stepper, dt = Motion(solution, grid), None, 0.0
    if abs(masses[~motion.usable]).sum() > 0.5:
        raise InputError("V is infinite at the start, so there is no closed loop to follow from there.")

    def collect() -> None:
        ended = motion.endings >= 0
        exited[:] += np.bincount(motion.endings[ended], masses[ended], len(exited))
        masses[ended] = 0.0

    masses *= motion.usable / masses[motion.usable].sum()
    collect()
    yield Moment(0.0, masses.copy(), exited.copy())
    moves = solution.problem.moves
    if moves is not None and moves.step is not None:
        generator = motion.generator(corrected=False)  # cubics would ripple round the atoms
        for time in range(1, round(times.max()) + 1):
            masses = masses + generator.T @ masses
            if not motion.is_steady:
                generator = (motion := Motion(solution, grid, time)).generator(corrected=False)
            collect()
            yield Moment(time, masses.copy(), exited.copy())
        return
    for time, end in itertools.pairwise(stops.tolist()):
        if moves is not None and any(time in each.dates for each in moves.dated):
            motion, stepper = Motion(solution, grid, time), None
            collect()
            assert motion.leaps is not None
            masses = motion.leaps.after_dates(masses)
        if stepper is None or not motion.is_steady:
            motion = Motion(solution, grid, (time + end) / 2)
            generator = motion.generator()
            stepper = Stepper(generator, grid, transposed=True)
            dt = dt or 2.0 ** math.floor(math.log2(0.1 / (abs(masses) @ abs(generator.diagonal()) + 1 / end)))
            collect()
        while time < end:
            step = end - time if end - time < 1.3 * dt else dt  # powers of two let the factors be used again
            new, miss = stepper.step(masses, step)
            error = _distance(miss, new, grid) / (_TOLERANCE * looseness**2)
            if error > 2 and time + step / 4 > time:
                dt = 2.0 ** math.floor(math.log2(step / 2))
                continue
            time, masses = end if step == end - time else time + step, new
            dt *= 2 if error < 0.25 and step >= dt else 1
            collect()
            yield Moment(time, masses.copy(), exited.copy())


def _distance(change: Floats, masses: Floats, grid: Grid) -> float:
    """Wasserstein's, between marginals, over their width. It forgives a sharp peak a small shift."""
    worst = 0.0
    for k in range(grid.dimension):
        shift, below = (np.cumsum(marginal(each.reshape(grid.shape), k)) for each in (change, masses))
        width = (below * (below[-1] - below)).clip(0).sum() / max(below[-1], _NOTHING)
        worst = max(worst, abs(shift).sum() / (width + abs(below[-1]) + 1e3 * _NOTHING))
    return worst


def _on_nodes(start: Start, grid: Grid) -> Floats:
    masses, shares = (
        np.zeros(grid.size),
        [_shares(*pair) for pair in zip(grid.axes, start.points.T, strict=True)],
    )
    for corner in itertools.product(*shares):
        nodes = np.ravel_multi_index([index for index, _ in corner], grid.shape, mode="wrap")
        masses += np.bincount(
            nodes, math.prod((weight for _, weight in corner), start=start.masses), grid.size
        )
    return masses


def _shares(axis: Axis, x: Floats) -> list[tuple[Any, Floats]]:
    """Three nodes, with weights that keep the mean and add no variance."""
    position = axis.position(axis.nearest(x))
    middle = np.rint(position).astype(int)
    if axis.is_discrete:
        return [(middle, np.ones(len(x)))]
    middle = middle if axis.periodic else middle.clip(1, axis.cells - 1)
    offset = np.where(abs(position - np.rint(position)) < 1e-7, np.rint(position), position) - middle
    return [
        (middle - 1, offset * (offset - 1) / 2),
        (middle, 1 - offset**2),
        (middle + 1, offset * (offset + 1) / 2),
    ]
