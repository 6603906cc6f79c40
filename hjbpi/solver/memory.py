"""Estimates the peak memory and the time of a solve, before anything is allocated."""

import math

from hjbpi.formulas import state_symbol
from hjbpi.grid.problem import GridProblem
from hjbpi.grid.size import MOST_NODES
from hjbpi.runtime.memory import BASELINE_BYTES, available_bytes
from hjbpi.solver.evaluation.gmres import most_steps
from hjbpi.solver.improvement.improver import effort_at_a_node
from hjbpi.solver.own_axes import own_ends, own_grid
from hjbpi.solver.records import SolverOptions
from hjbpi.solver.scheme.coefficients import tabulated_formulas
from hjbpi.solver.scheme.controlled_noise import jump_weights

_MEMORY_SHARE = 0.4
_SECONDS_OF_EFFORT = 3e-9


def bytes_needed(problem: GridProblem, options: SolverOptions) -> int:
    if problem.moves is not None:  # with the nodes beyond the box, the links and the factors of their matrix
        steps = problem.horizon.time if problem.horizon and problem.moves.step else 0
        return int(BASELINE_BYTES + problem.grid.size * (25_000 + 400 * steps))
    if problem.grid.size <= MOST_NODES and (ends := own_ends(problem)):
        problem = problem.on(own_grid(problem.grid, ends))
    grid = problem.grid
    # V, residuals, absorption, masks and a step's vectors; rates, chances, codes, runs and walls; controls.
    per_node = 64 + 13 * grid.dimension + 8 * len(problem.controls)
    # GMRES's two vectors a step and the Jacobian, or BiCGStab's vectors.
    per_node += 8 * most_steps(grid.size) + 12 + 5 * grid.dimension if options.scheme == "high_order" else 80
    if problem.has_noise:  # the jumps, BiCGStab and multigrid
        per_node += 200 + 220 * sum(any(entry != 0 for entry in row) for row in problem.noise)
    per_node += 50 * len(problem.switches)
    if problem.has_controlled_noise:  # each offset's jumps, and two sets of rates
        per_node += 80 * len(jump_weights(problem))
    formulas = tabulated_formulas(problem)
    tables = sum(
        math.prod(points for k, points in enumerate(grid.shape) if formula.has(state_symbol(k)))
        for formula in formulas
    )
    if problem.opposing_controls:  # its policy, and its moves as jumps
        per_node += 200 + 50 * grid.dimension + 8 * len(problem.opposing_controls)
    per_node += 17 * bool(problem.stopping_costs)
    timeline = 0
    if problem.horizon is not None:  # the levels of a step; then those that are kept, and a copy for the file
        per_node, timeline = per_node + 100, 2 * _kept_bytes(problem)
    return int(BASELINE_BYTES + per_node * grid.size + 8 * tables + timeline)


def seconds_needed(problem: GridProblem) -> float:
    """To within a factor of five. A march passes over the nodes eight times for each cell of an axis."""
    passes = 8 * max(problem.grid.shape) if problem.horizon else 15
    linear_solves = 0.0 if problem.horizon else 1e-5 if problem.has_noise else 1e-6
    return problem.grid.size * (linear_solves + passes * effort_at_a_node(problem) * _SECONDS_OF_EFFORT)


def most_nodes(problem: GridProblem) -> int:
    """That fit in memory beside the solves of an error estimate."""
    per_node = (bytes_needed(problem, SolverOptions()) - BASELINE_BYTES) / problem.grid.size
    return int(_MEMORY_SHARE * (available_bytes() - BASELINE_BYTES) / per_node)


def _kept_bytes(problem: GridProblem) -> int:
    # Imported here, so that only a problem with a horizon loads the march.
    from hjbpi.solver.march.kept_levels import bytes_at_one_time, most_times

    return min(most_times(problem), max(problem.grid.shape)) * bytes_at_one_time(problem)
