"""ℓ, f, q and g on the grid, each kept at its broadcast shape and unfolded a block of nodes at a time."""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.problem.model import Problem
from hjbpi.runtime.jit import kernel, use_widest_vectors


class Coefficients(NamedTuple):
    """The fields are numbered: ℓ, f for each state, q for each control, then each non-zero entry of g.

    Those of a general problem are the states, and the largest parts of its formulas that hold no control.
    """

    numbers: Floats  # all fields, one after another
    starts: Integers  # of each field in `numbers`, and the end
    strides: Integers  # [field, axis]; zero where the field does not vary
    entry_axes: Integers  # the state that each entry of g drives
    entry_starts: Integers  # the entries of control j are entry_starts[j]:entry_starts[j + 1]
    moving_axes: Integers  # the states whose drift is not zero throughout


def tabulated_formulas(problem: Problem) -> list[Formula]:
    if problem.general is None:
        gains = [problem.input_matrix[k][j] for j, axes in enumerate(_driven_axes(problem)) for k in axes]
        return [problem.state_cost, *problem.drift, *problem.linear_cost, *gains]
    ends = [end for each in problem.general.ranges for end in (each.lower, each.upper)]
    formulas = [problem.running_cost, *problem.dynamics, *(entry for row in problem.noise for entry in row)]
    formulas += [switch.rate for switch in problem.switches if problem.has_controlled_noise]
    # A term that is multiplied out needs its factors. The bytecode lacks the inverse of a grading.
    inverses = [part for each in (*formulas, *ends) for part in each.parts() if part.kind == "given"]
    has_time = any(each.has(problem.time_symbol) for each in (*formulas, *ends))
    states = map(state_symbol, range(problem.grid.dimension + has_time))
    return terms.control_free_parts([*states, *inverses, *formulas, *ends])


def _driven_axes(problem: Problem) -> list[list[int]]:
    rows = () if problem.general else problem.input_matrix
    return [[k for k, row in enumerate(rows) if row[j] != 0] for j in range(len(problem.controls))]


def tabulate(problem: Problem, time: float | None = None) -> Coefficients:
    mesh, dimension, columns = problem.grid.mesh(time), problem.grid.dimension, _driven_axes(problem)
    formulas = tabulated_formulas(problem)
    fields = [evaluate(formula, mesh) for formula in formulas]
    shapes = np.array([field.shape or (1,) * dimension for field in fields])
    strides = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes
    return Coefficients(
        numbers=np.concatenate([field.ravel() for field in fields]),
        starts=np.cumsum([0] + [field.size for field in fields]),
        strides=np.ascontiguousarray(np.where(shapes > 1, strides, 0)),
        entry_axes=np.array([k for axes in columns for k in axes], dtype=np.int64),
        moving_axes=np.flatnonzero([rate != 0 for rate in problem.dynamics]),
        entry_starts=np.cumsum([0] + [len(axes) for axes in columns]),
    )


@kernel
def unfold_constants(coefficients: Coefficients, fields: Floats) -> None:
    for field in range(len(fields)):
        constant = coefficients.numbers[coefficients.starts[field]]
        for lane in range(fields.shape[1]):
            fields[field, lane] = constant


@kernel
def unfold(
    coefficients: Coefficients, shape: Integers, first: int, count: int, index: Integers, fields: Floats
) -> None:
    """Write the varying fields at nodes first..first + count to fields[:, :count]. `index` is scratch."""
    use_widest_vectors()
    last = len(shape) - 1
    rest, size = first, 1
    for axis in range(last, -1, -1):
        rest, index[axis] = divmod(rest, shape[axis])
        size *= shape[axis]
    for field in range(len(fields)):
        if coefficients.starts[field + 1] == coefficients.starts[field] + size:
            whole, out = coefficients.numbers[coefficients.starts[field] + first :], fields[field]
            for lane in range(count):
                out[lane] = whole[lane]
    done = 0
    while done < count:
        run = min(count - done, shape[last] - index[last])
        for field in range(len(fields)):
            position = coefficients.starts[field]
            length = coefficients.starts[field + 1] - position
            if length == 1 or length == size:
                continue
            for axis in range(last + 1):
                position += index[axis] * coefficients.strides[field, axis]
            # Unsigned indices spare the test for negative ones, which would stop vectorisation.
            source, target = np.uint64(position), np.uint64(done)
            if coefficients.strides[field, last]:
                for lane in range(np.uint64(run)):
                    fields[field, target + lane] = coefficients.numbers[source + lane]
            else:
                number = coefficients.numbers[source]
                for lane in range(np.uint64(run)):
                    fields[field, target + lane] = number
        done += run
        index[last] = 0
        for axis in range(last - 1, -1, -1):
            index[axis] += 1
            if index[axis] < shape[axis]:
                break
            index[axis] = 0
