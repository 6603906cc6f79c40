"""ℓ, f, q and g on the grid, each kept at its broadcast shape and unfolded a block of nodes at a time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.intrinsics import pointer_to
from hjbpi.runtime.jit import inline_kernel
from hjbpi.runtime.lanes import copy_lanes, fill_lanes, like


class Coefficients(NamedTuple):
    """The fields, in order: ℓ, f for each state, q for each control, g's non-zero entries, any spreads.

    Those of a general problem are the states, and the largest parts of its formulas that hold no control.
    Last come any `normals`.
    """

    numbers: Floats  # all fields, one after another
    starts: Integers  # of each field in `numbers`, and the end
    strides: Integers  # [field, axis]; zero where the field does not vary
    entry_axes: Integers  # the state that each entry of g drives
    entry_starts: Integers  # the entries of control j are entry_starts[j]:entry_starts[j + 1]
    moving_axes: Integers  # the states whose drift is not zero throughout
    spreads: Integers  # for each state the field of its spread, or 0: see `adversary.with_spreads`
    normals: int  # so many fields, one for each state or none, give a direction that no drift may go against


def tabulated_formulas(problem: GridProblem, spreads: Mapping[int, Formula] = {}) -> list[Formula]:
    if problem.general is None:
        gains = [problem.input_matrix[k][j] for j, axes in enumerate(_driven_axes(problem)) for k in axes]
        return [problem.state_cost, *problem.drift, *problem.linear_cost, *gains, *spreads.values()]
    ends = [end for each in problem.general.ranges for end in (each.lower, each.upper)]
    formulas = [problem.running_cost, *problem.dynamics, *(entry for row in problem.noise for entry in row)]
    formulas += [switch.rate for switch in problem.switches if problem.has_controlled_noise]
    # A term that is multiplied out needs its factors. The bytecode lacks the inverse of a grading.
    inverses = [part for each in (*formulas, *ends) for part in each.parts() if part.kind == "given"]
    has_time = any(each.has(problem.time_symbol) for each in (*formulas, *ends))
    states = map(state_symbol, range(problem.grid.dimension + has_time))
    return terms.control_free_parts([*states, *inverses, *formulas, *ends])


def _driven_axes(problem: GridProblem) -> list[list[int]]:
    rows = () if problem.general else problem.input_matrix
    return [[k for k, row in enumerate(rows) if row[j] != 0] for j in range(len(problem.controls))]


def tabulate(
    problem: GridProblem,
    mesh: Sequence[Floats],
    spreads: Mapping[int, Formula] = {},
    normals: Sequence[Floats] = (),
) -> Coefficients:
    dimension, columns = problem.grid.dimension, _driven_axes(problem)
    formulas = tabulated_formulas(problem, spreads)
    places = {k: field for field, k in enumerate(spreads, start=len(formulas) - len(spreads))}
    fields = [*(evaluate(formula, mesh) for formula in formulas), *normals]
    shapes = np.array([field.shape or (1,) * dimension for field in fields])
    strides = np.cumprod(shapes[:, ::-1], axis=1)[:, ::-1] // shapes
    return Coefficients(
        numbers=np.concatenate([field.ravel() for field in fields]),
        starts=np.cumsum([0] + [field.size for field in fields]),
        strides=np.ascontiguousarray(np.where(shapes > 1, strides, 0)),
        entry_axes=np.array([k for axes in columns for k in axes], dtype=np.int64),
        moving_axes=np.flatnonzero([rate != 0 for rate in problem.dynamics]),
        entry_starts=np.cumsum([0] + [len(axes) for axes in columns]),
        spreads=np.array([places.get(k, 0) for k in range(dimension)]),
        normals=len(normals),
    )


@inline_kernel
def is_on_rim(coefficients: Coefficients, fields: Floats, lane: int) -> bool:
    """Whether the node has a normal, given rows that end with the unfolded fields."""
    found = False
    for field in range(len(fields) - coefficients.normals, len(fields)):
        found |= fields[field, lane] != 0
    return found


@inline_kernel
def unfold(
    coefficients: Coefficients, begin: int, shape: Integers, first: int, count: int, fields: Floats
) -> None:
    """Fill the rows, which keep any constants, with the fields from `begin` at nodes first..first + count."""
    for field in range(begin, begin + len(fields)):
        start, out = coefficients.starts[field], pointer_to(fields, field - begin)
        numbers, strides = pointer_to(coefficients.numbers, start), pointer_to(coefficients.strides, field)
        if coefficients.starts[field + 1] == start + 1:
            fill_lanes(out, numbers[0], 0 if out[0] == like(out[0], numbers[0]) else fields.shape[1])
            continue
        # A run spans the last axes, along all of which the field varies, or along none.
        inner, length, varies = len(shape), 1, strides[len(shape) - 1] != 0
        while inner > 0 and (strides[inner - 1] != 0) == varies:
            inner, length = inner - 1, length * shape[inner - 1]
        outer, place, done = first // length, first % length, 0
        while done < count:
            rest, position, run = outer, 0, min(count - done, length - place)
            for axis in range(inner - 1, 0, -1):
                rest, position = rest // shape[axis], position + rest % shape[axis] * strides[axis]
            position += rest * strides[0]
            if varies:
                copy_lanes(pointer_to(numbers, position + place), pointer_to(out, done), run)
            else:
                fill_lanes(pointer_to(out, done), numbers[position], run)
            outer, place, done = outer + 1, 0, done + run
