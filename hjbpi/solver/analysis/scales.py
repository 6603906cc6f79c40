"""The typical cost, speeds and time of a problem. Every threshold in the solver is relative to these."""

from dataclasses import dataclass

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import evaluate, evaluate_table
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits

SAMPLE_SIZE, LINE_SIZE = 2000, 101  # points in the box, and on a line through it
_ASIDE = 1e-3 / np.pi  # of the box: off any line on which a cost happens to vanish


@dataclass(frozen=True, eq=False)
class Scales:
    cost: float  # the typical running cost
    small_cost: float  # the same along the cheapest axis through the equilibrium
    speeds: Floats  # how fast each state can move
    time: float  # to cross the box along the slowest axis


def sample_points(problem: GridProblem, size: int = SAMPLE_SIZE) -> Floats:
    """A regular sample [point, state] of the box outside the exits."""
    grid = problem.grid
    mesh = grid.sampled(size).mesh()
    points = np.stack(np.broadcast_arrays(*mesh)).reshape(grid.dimension, -1)
    if problem.exits and (outside := locate_exits(problem.exits, mesh)[0].ravel() < 0).any():
        points = points[:, outside]
    return points.T


def typical(samples: Floats) -> float:
    """The median size of the samples that are finite and not zero; zero if there are none."""
    sizes = np.sort(abs(samples[np.isfinite(samples) & (samples != 0)]))  # far quicker than `np.median`
    return float(sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2 if len(sizes) else 0.0


def measure_scales(problem: GridProblem) -> Scales:
    points, axes = sample_points(problem), problem.grid.axes
    widths = np.array([axis.width for axis in axes])

    def mean_size(formulas: tuple) -> Floats:
        sizes = abs(evaluate_table(formulas, points))
        return np.einsum("n...->...", np.where(sizes < np.inf, sizes, 0.0)) / len(points)

    drift, gain, noise = mean_size(problem.drift), mean_size(problem.input_matrix), mean_size(problem.noise)
    weights, linear = np.diag(problem.control_weight), mean_size(problem.linear_cost)
    bounds = np.maximum(*map(abs, problem.control_set.bounds))
    cost = typical(evaluate(problem.state_cost, list(points.T)))
    with np.errstate(divide="ignore", invalid="ignore"):
        if cost == 0:  # then only the controls cost anything
            control = np.where(np.isfinite(bounds), bounds, 1.0)
            cost = float((weights * control + linear) @ control)
        affordable = np.where(weights > 0, np.sqrt(cost / weights) + linear / weights / 2, np.inf)
    speeds = drift + gain @ np.minimum(bounds, affordable) + (noise**2).sum(axis=1) / widths
    time = float((widths[speeds > 0] / speeds[speeds > 0]).max()) if speeds.any() else 1.0
    if cost == 0:  # then only the exits and stops do
        cost = (typical(evaluate_table(problem.ending_costs, points)) or 1.0) / time

    center, lines = problem.equilibrium, problem.grid.with_shape((LINE_SIZE,) * len(axes)).axes
    along_axes = [
        typical(evaluate(problem.state_cost, [*center[:k], line.nodes, *center[k + 1 :]]))
        for k, line in enumerate(lines)
    ]
    if not np.all(evaluate(problem.state_cost, list((points + _ASIDE * widths).T))):
        # In a zone that is free, holding out against the drift is all there is to pay. The rest is a penalty.
        along_axes += (
            (weights * (drift[:, np.newaxis] / np.where(gain > 0, gain, np.inf)) ** 2).ravel().tolist()
        )
    small_cost = min([cost] + [size for size in along_axes if size > 1e-12 * cost])
    return Scales(cost, small_cost, np.maximum(speeds, widths / time), time)
