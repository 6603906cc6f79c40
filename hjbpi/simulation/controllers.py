"""The HJB feedback, and the controllers that it is compared with.

Each minimises uᵀRu + (gᵀp + q)·u over a set, so the feedback's kernel serves for all: the others have no
table of p, and formulas of their own for q.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
import sympy

from hjbpi.arrays import Floats
from hjbpi.formulas import state_symbol
from hjbpi.problem.control_sets import Box
from hjbpi.problem.grid import Axis
from hjbpi.problem.linearisation import quadratic_model
from hjbpi.problem.projection import pack_controls
from hjbpi.runtime.late_binding import address_of
from hjbpi.simulation.bytecode import Assembler, Program
from hjbpi.solution import Solution
from hjbpi.solution.feedback import Law, apply_law, make_law_workspace


class Controller(NamedTuple):
    law: Law
    law_address: int  # of `apply_law`: linking it into each integrator would triple their compile time
    coefficients: Program  # f, g and q, flattened, from the states
    initial_registers: Floats


def feedback(solution: Solution) -> Controller:
    problem = solution.problem
    # The law reads f only at walls. Without it, all coefficients are often constant.
    drift = problem.drift if len(solution.law.wall_axes) else [sympy.S.Zero] * len(problem.drift)
    input_matrix = [entry for row in problem.input_matrix for entry in row]
    return _assemble(solution, solution.law, [*drift, *input_matrix, *problem.linear_cost])


def no_control(solution: Solution) -> Controller:
    zero = np.zeros(len(solution.controls))
    law = solution.law._replace(control_set=pack_controls(np.eye(len(zero)), Box(zero, zero)))
    return _without_table(solution, law, [sympy.S.Zero] * len(zero))


def clipped_lqr(solution: Solution) -> Controller | None:
    """The regulator of the linearised problem, projected on U in the R inner product, if there is one."""
    problem = solution.problem
    model = quadratic_model(problem, problem.discount) if problem.controls else None
    if model is None:
        return None
    offsets = [_offset(k, axis, float(model.center[k])) for k, axis in enumerate(problem.grid.axes)]
    pull = -2 * problem.control_weight
    linear_cost = sympy.Matrix(pull @ model.control) + sympy.Matrix(pull @ model.gain) * sympy.Matrix(offsets)
    return _without_table(solution, solution.law, list(linear_cost))


def _offset(number: int, axis: Axis, center: float) -> sympy.Expr:
    """From the center to a wrapped state, the short way round on a periodic axis."""
    if not axis.periodic:
        return state_symbol(number) - center
    offset, half = state_symbol(number) - axis.lower - (center - axis.lower) % axis.width, axis.width / 2
    return offset + sympy.Piecewise((-axis.width, offset >= half), (axis.width, offset < -half), (0, True))


def _without_table(solution: Solution, law: Law, linear_cost: Sequence[sympy.Expr]) -> Controller:
    law = law._replace(
        lattice=law.lattice[:0], controlled_axes=law.controlled_axes[:0], wall_axes=law.wall_axes[:0]
    )
    unused = [sympy.S.Zero] * len(solution.states) * (1 + len(solution.controls))
    return _assemble(solution, law, [*unused, *linear_cost])


def _assemble(solution: Solution, law: Law, coefficients: Sequence[sympy.Expr]) -> Controller:
    assembler = Assembler([state_symbol(k) for k in range(len(solution.states))])
    rows = np.empty((1, 1))
    examples = (law, rows, rows, np.empty((1, 1, 1)), rows, 0, rows, make_law_workspace(law))
    address = address_of(apply_law, map(numba.typeof, examples))
    return Controller(law, address, assembler.assemble(coefficients), assembler.initial_registers)
