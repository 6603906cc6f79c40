"""A move as links of the chain: where it may land, how likely that is, and what it pays on the way."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, controls_in, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.minimisers.hamiltonian import WALL_PRICE
from hjbpi.problem.moves import Move
from hjbpi.solver.chain.interpolant import Interpolant, Link, value_of

HUGE = 1e100  # stands for an infinite V, since zero times it must be zero
INFINITE = 1e40  # anything above this comes of that, or of a wall's price
_MOST_LINKS = 4e6  # of a move without controls, from all nodes together
_CHEAP_TRIALS = 50_000  # nodes times points of a quadrature, that a search can well afford
_MOST_SEARCHED = 256  # points of a quadrature inside the search, unless there are very many shocks


class Landing(NamedTuple):
    """The expected cost of a move for given shocks is `paid`, plus what the links give."""

    paid: Formula
    links: list[Link]

    @property
    def value(self) -> Formula:
        return self.paid + value_of(self.links)


def is_controlled(move: Move) -> bool:
    """Whether the controls change its landing, and not just its rate."""
    return any(map(controls_in, replace(move, rate=terms.ONE).formulas))


def quadrature(
    problem: GridProblem, move: Move, nodes: int, effort: float, *, is_searched: bool
) -> tuple[dict[Formula, Floats], Floats]:
    """The values of the move's shocks at each point, and its probability. They grow finer with the grid."""
    assert problem.moves is not None
    shocks = problem.moves.shocks_in(move)
    cells = max((axis.cells for axis in problem.grid.continuous_axes), default=400)
    spread = max(sum(not each.values for each in shocks.values()), 1)
    if is_searched:
        count = min(max(3 * math.sqrt(cells) * spread, min(_CHEAP_TRIALS / nodes, 96)), _MOST_SEARCHED)
    else:
        count = min((4 * cells) * spread**2, max(_MOST_LINKS / nodes / 2**problem.grid.dimension, 16))
    each_count = max(round(effort * max(count ** (1 / spread), 3)), 2)
    rules = [each.quadrature(each_count) for each in shocks.values()]
    points = np.meshgrid(*(rule[0] for rule in rules), indexing="ij")
    weights = reduce(np.multiply.outer, (rule[1] for rule in rules), np.ones(1)).ravel()
    return dict(zip(shocks, (each.ravel() for each in points), strict=True)), weights


def expected_value(
    problem: GridProblem, interpolant: Interpolant, move: Move, effort: float, later: Formula | None = None
) -> Formula:
    """Of the move's cost and of V after it, with the quadrature written out."""
    points, weights = quadrature(problem, move, interpolant.mesh.size, effort, is_searched=True)

    def given(number: int) -> Move:
        drawn = {symbol: terms.constant(values[number]) for symbol, values in points.items()}
        return move.with_formulas(lambda each: terms.substitute(each, drawn))

    landings = (landing(problem, interpolant, given(number), later) for number in range(len(weights)))
    return terms.add(each.value * float(weight) for each, weight in zip(landings, weights, strict=True))


def landing(
    problem: GridProblem, interpolant: Interpolant, move: Move, later: Formula | None = None
) -> Landing:
    """From a node, or for the law from any state. The law reads V at the time `later`, if there are times."""
    paid, links = [_bounded(move.cost)], []
    for chance, to in _outcomes(move):
        on_nodes = [k for k, x in enumerate(to) if x == state_symbol(k) and interpolant.is_from_nodes]
        point = [*to, *([] if later is None or not interpolant.has_times else [later])]
        if move.key == "next":
            on_nodes.append(len(to))
        there = {state_symbol(k): x for k, x in enumerate(to) if x != state_symbol(k)}
        if move.key == "next":
            there[problem.time_symbol] = problem.time_symbol + 1
        tolls = [_toll(problem, interpolant, k, x, there) for k, x in enumerate(to) if x != state_symbol(k)]
        toll, stays = terms.add(tolls), terms.ONE
        for region in reversed(problem.exits):
            is_inside = terms.substitute(region.where, there | _held_by_walls(problem, to))
            toll = terms.choose(is_inside, _bounded(terms.substitute(region.cost, there)), toll)
            stays = terms.choose(is_inside, terms.ZERO, stays)
        share = chance * move.factor
        paid.append(share * toll)
        links += [
            link._replace(weight=Formula("*", (share * stays, link.weight))) if share * stays != 1 else link
            for link in interpolant.links(point, on_nodes)
        ]
    return Landing(terms.add(paid), links)


def _outcomes(move: Move) -> Iterator[tuple[Formula, tuple[Formula, ...]]]:
    """Each way in which the discrete states may branch."""
    for branches in product(*(each for _, each in move.branches)):
        targets = {k: each.target for (k, _), each in zip(move.branches, branches, strict=True)}
        chance = terms.multiply(each.probability for each in branches)
        yield chance, tuple(targets.get(k, x) for k, x in enumerate(move.to))


def _held_by_walls(problem: GridProblem, to: tuple[Formula, ...]) -> dict[Formula, Formula]:
    """The destination as an exit sees it: wrapped, and put back by a reflecting edge."""
    held = {}
    for k, (axis, x) in enumerate(zip(problem.grid.continuous_axes, to, strict=False)):
        if axis.periodic:
            x = terms.call("mod", [x - axis.lower, terms.constant(axis.width)]) + axis.lower
        for edge, function, end in zip(axis.edges, ("max", "min"), (axis.lower, axis.upper), strict=True):
            x = terms.call(function, [x, terms.constant(end)]) if edge == "reflect" else x
        held[state_symbol(k)] = x
    return held


def _toll(
    problem: GridProblem, interpolant: Interpolant, k: int, x: Formula, there: Mapping[Formula, Formula]
) -> Formula:
    """For landing beyond an edge, or between the values of a discrete state."""
    axis, tolls = problem.grid.axes[k], []
    if axis.is_discrete:
        is_sound = all(each.number in (axis.values or ()) for each in _leaves(x)) and not controls_in(x)
        return (
            terms.ZERO
            if is_sound
            else terms.choose(interpolant.misses(k, x), terms.constant(HUGE), terms.ZERO)
        )
    for way, edge, end, slope in zip((-1, 1), axis.edges, (axis.lower, axis.upper), axis.slopes, strict=True):
        if edge == "constrain":
            excess = (x - end) * way - 1e-12 * axis.width
            tolls.append(terms.call("max", [excess, terms.ZERO]) * (WALL_PRICE / axis.width))
        elif edge == "reflect":
            at_wall = terms.substitute(slope, {**there, state_symbol(k): terms.constant(end)})
            tolls.append(terms.call("max", [(x - end) * way, terms.ZERO]) * at_wall * way)
    return terms.add(tolls)


def _leaves(formula: Formula) -> list[Formula]:
    """The branches of a choice. One that is no number counts as infinite."""
    if formula.kind == "if":
        return [leaf for branch in formula.operands[1:] for leaf in _leaves(branch)]
    return [formula if formula.is_number else terms.INFINITY]


def _bounded(cost: Formula) -> Formula:
    return terms.call("min", [cost, terms.constant(HUGE)]) if cost.has_infinity else cost
