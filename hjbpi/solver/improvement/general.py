"""The discrete Hamiltonian of a general problem, as formulas for the global search."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import Formula, control_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.control_sets import Range
from hjbpi.problem.minimisers.hamiltonian import denoised, noise_penalty
from hjbpi.problem.minimisers.interface import LANES, Routine, Workspace
from hjbpi.problem.minimisers.quadratic_kernels import DRIFT_ROUNDING
from hjbpi.problem.minimisers.search import GlobalSearch
from hjbpi.solver.scheme.block import BLOCK, LINE
from hjbpi.solver.scheme.coefficients import tabulated_formulas
from hjbpi.solver.scheme.controlled_noise import jump_weights
from hjbpi.solver.scheme.stencil import FORBIDDEN

# The outputs of `GeneralControls.code`. The drifts follow, and then the weights of the jumps.
HAMILTONIAN, COST, COST_MAGNITUDE, DRIFTS = range(4)

# For a V that is still far off, the Hamiltonian may have no minimum. An unbounded control then moves by at
# most this multiple of its size, which lets V catch up.
TRUST_RADIUS, SMALLEST_SIZE = 3.0, 1e-3


class GeneralControls(NamedTuple):
    """For one thread. The search and the code have the same inputs: see `UpwindHamiltonian`."""

    search: Routine
    work: Workspace
    minima: Integers  # the search's registers that say whether it found one
    code: Integers  # all that the scheme needs of a given control
    outputs: Integers
    registers: Floats
    inputs: int
    nearby_search: Routine  # within the trust region; the controls at its centre are further inputs
    nearby_work: Workspace
    is_bounded: bool  # then that region holds all controls
    found: Floats  # [row, lane]: what the search found
    opposing: int  # so many of the last controls are an adversary's
    reply: Routine  # its search against given controls, which are further inputs
    reply_work: Workspace


class UpwindHamiltonian:
    """Its inputs are the tabulated fields, D⁺V and D⁻V, the second differences and the least weight."""

    def __init__(self, problem: GridProblem, normals: int) -> None:
        assert problem.general is not None
        self._problem, self._ranges, self._opposing = (
            problem,
            problem.general.ranges,
            problem.general.opposing,
        )
        dimension, weights = problem.grid.dimension, jump_weights(problem)
        self._slopes = [(terms.symbol(f"forward{k}"), terms.symbol(f"backward{k}")) for k in range(dimension)]
        self._differences = [terms.symbol(f"difference{number}") for number in range(len(weights))]
        self._normals = [terms.symbol(f"normal{k}") for k in range(normals)]
        least_weight = terms.symbol("least_weight")
        may_be_negative = any(np.count_nonzero(offset) > 1 for offset in weights)
        self._weights = [
            terms.call("max", [w, least_weight]) if may_be_negative else w for w in weights.values()
        ]

        # The search ends on the very brink of a wall, so what follows it forgives a little more rounding.
        is_walled = ["constrain" in axis.edges for axis in problem.grid.axes]
        drifts = [denoised(b) if walled else b for b, walled in zip(problem.dynamics, is_walled, strict=True)]
        objective = self._total(self._cost(DRIFT_ROUNDING), drifts)
        cost, drifts = (
            self._cost(2 * DRIFT_ROUNDING) + self._trespass(2 * DRIFT_ROUNDING),
            [denoised(b, 2 * DRIFT_ROUNDING) for b in problem.dynamics],
        )
        outputs = [
            self._total(cost, drifts),
            cost,
            terms.magnitude(problem.running_cost),
            *drifts,
            *self._weights,
        ]

        slopes = [slope for pair in self._slopes for slope in pair]
        self._inputs = [*tabulated_formulas(problem), *self._normals, *slopes, *self._differences]
        self._inputs.append(least_weight)
        self._search = GlobalSearch(self._inputs, self._ranges, objective, self._opposing)
        objective += self._trespass(DRIFT_ROUNDING)
        centres = [terms.symbol(f"centre{j}") for j in range(len(self._ranges))]
        nearby = list(map(_trust_region, self._ranges, centres))
        self._nearby_search = GlobalSearch([*self._inputs, *centres], nearby, objective, self._opposing)
        self._reply = self._nearby_search  # never run without an adversary
        if self._opposing:
            held = [Range(centre, centre, choices=(0.0,)) for centre in centres[: -self._opposing]]
            ranges = [*held, *self._ranges[-self._opposing :]]
            self._reply = GlobalSearch([*self._inputs, *centres], ranges, objective, self._opposing)
        assembler = Assembler([*map(control_symbol, range(len(self._ranges))), *self._inputs])
        self._program, self._initial_registers = assembler.assemble(outputs), assembler.initial_registers

    def for_one_thread(self) -> GeneralControls:
        return GeneralControls(
            search=self._search.routine,
            work=self._search.workspace(),
            minima=self._search.minima,
            code=self._program.code,
            outputs=self._program.outputs,
            registers=np.repeat(self._initial_registers[:, None], BLOCK + LINE, axis=1),
            inputs=len(self._inputs),
            nearby_search=self._nearby_search.routine,
            nearby_work=self._nearby_search.workspace(),
            is_bounded=all(each.is_bounded for each in self._ranges),
            found=np.zeros((len(self._ranges) + 2, BLOCK + LINE)),
            opposing=self._opposing,
            reply=self._reply.routine,
            reply_work=self._reply.workspace(LANES if self._opposing else 1),
        )

    def _cost(self, rounding: float) -> Formula:
        penalties = (noise_penalty(self._problem, k, rounding) for k in range(len(self._slopes)))
        return terms.add([self._problem.running_cost, *penalties])

    def _trespass(self, rounding: float) -> Formula:
        """Of a drift against the normal. It ties all controls together, so the first search leaves it out."""
        outflow = terms.add(map(terms.multiply, zip(self._normals, self._problem.dynamics, strict=False)))
        return FORBIDDEN * terms.call("max", [-denoised(outflow, rounding), terms.ZERO])

    def _total(self, cost: Formula, drifts: list[Formula]) -> Formula:
        transport = (
            terms.multiply([drift, terms.choose(terms.compare(">", drift, terms.ZERO), *slopes)])
            for drift, slopes in zip(drifts, self._slopes, strict=True)
        )
        diffusion = map(terms.multiply, zip(self._weights, self._differences, strict=True))
        return terms.add([cost, *transport, *diffusion])


def _trust_region(allowed: Range, centre: Formula) -> Range:
    if allowed.is_bounded:
        return allowed
    size = terms.add([terms.call("abs", [centre]), terms.constant(SMALLEST_SIZE)])
    ends = (terms.add([centre, terms.multiply([terms.constant(s * TRUST_RADIUS), size])]) for s in (-1, 1))
    lower, upper = (
        terms.call("max", [allowed.lower, terms.call("min", [allowed.upper, end])]) for end in ends
    )
    return Range(lower, upper)


@dataclass(frozen=True)
class _Shared:
    """Equal for the problems that have the same Hamiltonian, as those on a solve's many grids mostly do."""

    formulas: tuple[object, ...]
    normals: int
    problem: GridProblem = field(compare=False)


def upwind_hamiltonian(problem: GridProblem, normals: int) -> UpwindHamiltonian:
    assert problem.general is not None
    sides = tuple((axis.edges, axis.lower, axis.upper) for axis in problem.grid.axes)
    form = problem.general
    formulas = (form.ranges, form.opposing, form.running_cost, form.dynamics, problem.noise, sides)
    return _assembled(_Shared((*formulas, *jump_weights(problem).items()), normals, problem))


@lru_cache(maxsize=8)
def _assembled(shared: _Shared) -> UpwindHamiltonian:
    return UpwindHamiltonian(shared.problem, shared.normals)
