"""The closed loop's moves as links of its chain. An action is a link that is taken all but at once."""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.domain import open_sides
from hjbpi.problem.moves import Move
from hjbpi.solution.actions import ChainEvaluator
from hjbpi.solver.chain.differences import Differences
from hjbpi.solver.chain.equation import Links
from hjbpi.solver.chain.hamiltonian import as_impulse
from hjbpi.solver.chain.interpolant import Interpolant
from hjbpi.solver.chain.mesh import Mesh
from hjbpi.solver.chain.survey import Survey
from hjbpi.solver.evaluation.links import diagonal_matrix
from hjbpi.stationary.chain import Chain, Matrix

_AT_ONCE = 1e5  # times the fastest other rate


class Leaps:
    """`problem` is that of one time, on the law's grid. `endings` are those of a `Motion`."""

    def __init__(
        self, evaluator: ChainEvaluator, problem: GridProblem, time: float, endings: Integers
    ) -> None:
        assert problem.moves is not None
        self.evaluator, self.problem, self.moves = evaluator, problem, problem.moves
        self.time, self.endings = time, endings
        self.mesh = Mesh(problem.grid, tuple(axis.nodes for axis in problem.grid.axes))
        self.interpolant = Interpolant(self.mesh)

    def added_to(self, chain: Chain, controls: list[Floats]) -> Chain:
        states, size = self.mesh.states, self.mesh.size
        own = np.reshape(controls, (len(controls), size))
        rates, correction, leaves = chain.rates, chain.correction, chain.leaves.copy()
        links = [
            (evaluate(move.rate, list(states), list(own)) + np.zeros(size), move, own)
            for move in self.moves.at_rates
        ]
        fastest = (rates.sum(axis=1) + sum(rate for rate, *_ in links)).max() or 1.0
        due = self.evaluator.due(states, self.time)
        for number, action in enumerate(self.moves.actions):
            move, sizes = as_impulse(self.problem, self.interpolant, action)[0], own[:0]
            if move.sizes:
                sizes = self.evaluator.decide(self.evaluator.laws.impulses[number], states, self.time)[:-1]
            links.append(((due == number) * _AT_ONCE * fastest, move, sizes))
        for rate, move, given in links:
            linear, bends = (
                diagonal_matrix(np.where(rate > 0, rate, 0.0)) @ each for each in self.chances(move, given)
            )
            rates = rates + linear - diagonal_matrix(linear.diagonal())
            correction = correction + bends if move in self.moves.at_rates else correction
        survey = Survey(self.problem)
        for side in open_sides(self.problem.grid):
            if survey.crosses(side, self.mesh.nodes[side.axis][-(side.direction > 0)]):
                leaves[side.axis, int(side.direction > 0)] |= self.mesh.is_at(side)
        rates.eliminate_zeros()
        return chain._replace(rates=Matrix(rates), correction=Matrix(correction), leaves=leaves)

    def after_dates(self, masses: Floats) -> Floats:
        """Once the jumps of this date are made."""
        for move in self.moves.dated:
            for _ in range(move.dates.count(self.time)):
                linear, bends = self.chances(move, np.zeros((0, len(masses))))
                masses = (linear + bends).T @ masses
        return masses

    def chances(self, move: Move, controls: Floats) -> tuple[Matrix, Matrix]:
        """Of going from node to node, by linear interpolation; and what the cubic adds to them."""
        size, problem = self.mesh.size, self.problem
        move = replace(move, cost=terms.ZERO, factor=terms.ONE)
        flat = replace(
            problem.grid, axes=tuple(replace(a, slopes=(terms.ZERO,) * 2) for a in problem.grid.axes)
        )

        def links(paying: int) -> Matrix:
            """Its last column is the chance of ending in that exit."""
            exits = tuple(
                replace(each, cost=terms.constant(k == paying)) for k, each in enumerate(problem.exits)
            )
            counted = replace(problem, domain=flat, exits=exits)
            return Links(counted, self.interpolant, move, len(controls), 1.0).matrix(self.time, controls)

        matrix = links(-1)
        linear = matrix[:, :size]
        bends = matrix[:, size:-1] @ Differences(problem, self.mesh, self.time).curvature_data[size:-1]
        for number, region in enumerate(problem.exits):
            chance, nodes = (
                links(number)[:, [-1]].toarray().ravel().clip(0, 1),
                np.flatnonzero(self.endings == number),
            )
            if chance.any() and not len(nodes):
                raise InputError(
                    f"`density` needs a node in `{region.key}`. Extend the range in `grid` into it."
                )
            linear = linear + Matrix(
                (chance, (np.arange(size), np.full(size, nodes[:1].sum()))), (size, size)
            )
        return Matrix(linear), Matrix(bends)
