"""Estimates the peak memory of a solve, before anything is allocated."""

import math

from hjbpi.formulas import state_symbol
from hjbpi.problem.model import Problem
from hjbpi.runtime.memory import BASELINE_BYTES
from hjbpi.solver.records import SolverOptions


def bytes_needed(problem: Problem, options: SolverOptions) -> int:
    grid = problem.grid
    # V, residuals, leak, masks, and the vectors of a step; then rates, codes, runs and walls; then controls.
    per_node = 64 + 13 * grid.dimension + 8 * len(problem.controls)
    per_node += 60 if options.scheme == "high_order" else 80  # the mixing history, or BiCGStab's vectors
    if problem.has_noise:  # the jumps, BiCGStab and multigrid
        per_node += 200 + 150 * sum(any(entry != 0 for entry in row) for row in problem.noise)
    formulas = [
        problem.state_cost,
        *problem.drift,
        *problem.linear_cost,
        *(g for row in problem.input_matrix for g in row),
    ]
    tables = sum(
        math.prod(points for k, points in enumerate(grid.shape) if formula.has(state_symbol(k)))
        for formula in formulas
    )
    return int(BASELINE_BYTES + per_node * grid.size + 8 * tables)
