"""A finite final cost that is too steep for the grid, as the limit of the penalties that stand for a set.

The scheme smears the foot of such a cost just as it would that of an infinite one. Under the weight M, a
square becomes its Moreau envelope. A kink or a jump is capped at M d², with d the cells from its zeros.
"""

from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, evaluate, terms
from hjbpi.formulas.derivatives import jumps_in, kinks_in
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import distance_from_set
from hjbpi.solver.analysis.exposure import bounded_controls, deciding_axes
from hjbpi.solver.analysis.zeros import zeros_in_cells
from hjbpi.solver.march.final_cost import on_nodes

WEIGHT = terms.symbol("weight")
# A term is steep if it rises from zero by the first multiple of the running cost's sum within a cell. Without
# a bound or a kink V stays smooth, and only the steps in time suffer: from the second, across the whole box.
_STEEP, _STEEP_IF_SMOOTH = 0.05, 4000
_CELLS = 4  # from a zero, at which a term is measured


class Split(NamedTuple):
    mild: Formula
    softened: Formula = terms.ZERO  # the steep terms, under the WEIGHT
    heaviest: float = np.inf  # weight, beyond which they are hardly softened


def split_steep(problem: GridProblem, size: float) -> Split:
    """`size` is that of the running cost's sum."""
    assert problem.horizon is not None
    cost, grid, timed = problem.horizon.cost, problem.grid, problem.timed
    is_smooth = not (any(bounded_controls(timed)) or jumps_in(cost) or kinks_in(cost))
    limit = size * (_STEEP_IF_SMOOTH * grid.cell_share**2 if is_smooth else _STEEP)
    least = on_nodes(cost, grid).min()
    for parts in dict.fromkeys([tuple(_terms_of(cost)), (cost,)]):
        steered = (p for p in parts if any(controls_in(timed.dynamics[k]) for k in deciding_axes(timed, [p])))
        steep = {part: found for part in steered if (found := _rise(part, grid, limit))}
        mild = terms.add(part for part in parts if part not in steep)
        # A term such as x*v may be harmless only beside the squares. And these must vanish together.
        is_mild = least - on_nodes(mild, grid).min() < size + sum(rise for rise, _ in steep.values())
        if steep and is_mild and len(_zeros(terms.add(steep), grid)):
            softened = terms.add(_softened(part, *found, grid) for part, found in steep.items())
            return Split(mild, softened, max(rise for rise, _ in steep.values()) / 10)
    return Split(cost)


def _terms_of(cost: Formula) -> list[Formula]:
    if cost.kind == "+":
        return [part for operand in cost.operands for part in _terms_of(operand)]
    if cost.kind == "*" and len(cost.operands) == 2 and cost.operands[0].is_number:
        return [cost.operands[0] * part for part in _terms_of(cost.operands[1])]
    return [cost]


def _rise(term: Formula, grid: Grid, limit: float) -> tuple[float, int] | None:
    """Over the first cell from its zeros, and the power by which it grows. None unless it is steep."""
    values = evaluate(term, grid.mesh())
    if values.min() < 0 or not values.max() > limit:
        return None
    zeros = _zeros(term, grid)
    moves = _CELLS * np.vstack([np.diag(grid.spacing), -np.diag(grid.spacing)])[:, None]
    near, far = (np.fmax.reduce(evaluate(term, list((zeros + n * moves).T)), None, initial=0) for n in (1, 2))
    power = 2 if far > 3 * near else 1
    return (rise, power) if limit < (rise := float(near) / _CELLS**power) < np.inf else None


def _zeros(term: Formula, grid: Grid) -> Floats:
    return zeros_in_cells(lambda points: evaluate(term, points), grid)[1]


def _softened(term: Formula, rise: float, power: int, grid: Grid) -> Formula:
    if power == 2:
        return term * WEIGHT / (WEIGHT + rise)
    distance, jumps = term / rise, [part for part in term.parts() if part.kind == "if" and 0 in part.operands]
    if len(jumps) == 1 and term in (jumps[0], *(each * jumps[0] for each in term.operands)):
        condition, *branches = jumps[0].operands
        barrier = terms.choose(condition, *(each if each == 0 else terms.INFINITY for each in branches))
        distance = distance_from_set(barrier, grid.spacing.tolist())
    return terms.call("min", [term, WEIGHT * distance**2])
