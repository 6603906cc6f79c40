"""How much of V comes from the edge of the box."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate_table
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solver.analysis.a_priori import ProblemAnalysis
from hjbpi.solver.evaluation.evaluator import PolicyEvaluator
from hjbpi.solver.iterate import Iterate
from hjbpi.solver.scheme.diffusion import touches_edge
from hjbpi.solver.scheme.equation import DiscreteEquation, discretise
from hjbpi.solver.standard_form import standard_form
from hjbpi.solver.start.levels import resample
from hjbpi.solver.steps.first_order import least_shift

MOST_NODES = 1_000_000  # a finer grid is coarsened first: this is only a diagnosis


def edge_dependence(problem: GridProblem, value: Floats) -> Floats:
    """The share of each node's value that is paid after its path first meets an `open` edge.

    Paths are those of the upwind Markov chain under the policy that is greedy for V. The share is zero where
    V is infinite, and everywhere if the edges' slope is known to be exact.
    """
    problem = standard_form(problem)
    grid, analysis = problem.grid, ProblemAnalysis(problem, problem.discount)
    axes = [k for k, axis in enumerate(grid.axes) if "open" in axis.edges]
    if not axes or analysis.model_is_exact:
        return np.zeros(grid.shape)
    infinite = ~np.isfinite(value)
    finite_value = fill_from_nearest(value, infinite).ravel()
    with single_threaded_blas():
        coarse = grid.within(MOST_NODES)
        is_infinite = resample(infinite.ravel().astype(float), grid, coarse).reshape(coarse.shape) > 0.5
        share = _edge_share(
            discretise(analysis, coarse), resample(finite_value, grid, coarse), is_infinite, axes
        )
        share = resample(share, coarse, grid)
    return np.where(infinite, 0, share.clip(0, 1).reshape(grid.shape))


def _edge_share(equation: DiscreteEquation, value: Floats, infinite: Mask, axes: list[int]) -> Floats:
    grid, analysis = equation.grid, equation.analysis
    if infinite.any():
        equation = equation.with_barriers(infinite, infinite)
    iterate = Iterate(equation.at_high_order(), value)
    iterate.improve()
    leaving = _leaving_nodes(equation, iterate.policy.control, axes)
    if not leaving.any():
        return np.zeros(grid.size)

    iterate.equation = equation.stopped_at(leaving)
    iterate.improve(keep_control=True)
    evaluator = PolicyEvaluator(iterate.equation, iterate.policy)
    evaluator.follow_policy(analysis.discount + least_shift(equation))
    size = abs(value) + 1e-3 * analysis.scales.small_cost * analysis.scales.time
    return evaluator.extend(np.where(leaving, size, 0)) / size


def _leaving_nodes(equation: DiscreteEquation, control: Floats, axes: list[int]) -> Mask:
    """The nodes, flat, from which the drift or the noise points out of the box."""
    problem, grid = equation.problem, equation.grid
    leaving = np.zeros(grid.size, dtype=bool)
    if equation.noise is not None:
        leaving = touches_edge(grid, equation.noise.weights, equation.free, axes)
    numbers = np.arange(grid.size, dtype=np.int32).reshape(grid.shape)
    for k in axes:
        for direction, end in ((-1, 0), (1, -1)):
            nodes = numbers.take(end, axis=k).ravel()
            points = np.stack(grid.coordinates(nodes), axis=-1)
            drift = evaluate_table([problem.dynamics[k]], points, control[:, nodes].T)[:, 0]
            leaving[nodes[direction * drift > 1e-9 * equation.analysis.scales.speeds[k]]] = True
    return leaving & equation.stencil.free
