"""Finds where the state can stay for ever free of cost: at rest under some control, or on a cycle.

This is the Aubry set of weak KAM theory. Without a discount V vanishes on it, as in both wells of (x² - 1)².
A node beside it would pay a little for ever, so the scheme needs to be told.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from hjbpi.arrays import Floats, Integers
from hjbpi.formulas import evaluate, evaluate_table, state_symbol, terms
from hjbpi.grid.grid import Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.exits import locate_exits
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.problem.minimisers.scans import MOST_COUPLED
from hjbpi.problem.model import General
from hjbpi.problem.projection import minimise_over_controls
from hjbpi.problem.ranges import nested_ranges
from hjbpi.solver.analysis.scales import Scales
from hjbpi.solver.analysis.zeros import Function, zeros_in_cells

Feedback = Callable[[Sequence[Floats]], list[Floats]]  # from an array for each state to one for each control

SEARCH_NODES = 20_000


class FreeSet(NamedTuple):
    isolated: Floats  # [point, state]: rest points with no others near
    is_extended: bool  # whether there is more, such as a line of rest points or a cycle


class FreeSetSearch:
    def __init__(self, problem: GridProblem, scales: Scales, *, cost_is_nonnegative: bool) -> None:
        """Only a running cost that is never negative is sure to be least where it vanishes."""
        self.problem, self.scales = problem, scales
        self._holding = self._feedback(1.0 if cost_is_nonnegative else 1e8)
        self._cheapest = self._feedback(0.0) if cost_is_nonnegative and not problem.has_noise else None
        self._nodes: dict[Grid, Integers] = {}

    def survey(self, known: Floats | None, *, isolated_only: bool = False) -> FreeSet:
        """On a grid of moderate size. A `known` rest point is left out."""
        grid = self.problem.grid.within(SEARCH_NODES)
        _, points = self._rest_points(grid, known)
        points = points if known is None else np.vstack([known, points])
        cells = (points - [axis.lower for axis in grid.axes]) / grid.spacing
        periods = [axis.points if axis.periodic else 2 * axis.points for axis in grid.axes]
        tree = scipy.spatial.KDTree(cells % periods % periods, boxsize=periods)
        same, near = (tree.query_ball_point(tree.data, reach, p=np.inf) for reach in (0.1, 1.5))
        alone = [n for n in range(len(points)) if len(same[n]) == len(near[n])]
        firsts = [n for n in alone if n == min(same[n]) and (known is None or n > 0)]
        is_extended = not isolated_only and (len(alone) < len(points) or len(self._cycles(grid, known)) > 0)
        return FreeSet(points[firsts], is_extended)

    def nodes(self, grid: Grid) -> Integers:
        """Those with a point of the set within half a spacing."""
        if grid not in self._nodes:
            self._nodes[grid] = np.union1d(self._rest_points(grid, None)[0], self._cycles(grid, None))
        return self._nodes[grid]

    def _rest_points(self, grid: Grid, known: Floats | None) -> tuple[Integers, Floats]:
        problem, scales = self.problem, self.scales

        def defect(power: int, points: list[Floats]) -> Floats:
            controls = self._holding(points)
            total = abs(evaluate(problem.running_cost, points, controls) / scales.cost) ** power
            for k, (axis, speed) in enumerate(zip(grid.axes, scales.speeds, strict=True)):
                total = total + (evaluate(problem.dynamics[k], points, controls) / speed) ** 2
                total = total + evaluate(problem.covariance(k, k), points, controls) / (speed * axis.width)
            return total

        # Squaring makes a kink in the cost smooth, but a smooth cost flat. So both are tried.
        found = [zeros_in_cells(partial(defect, power), grid, beyond=known) for power in (1, 2)]
        nodes, first = np.unique(np.concatenate([nodes for nodes, _ in found]), return_index=True)
        points = np.concatenate([points for _, points in found])[first]
        is_outside = locate_exits(problem.exits, list(points.T))[0] < 0
        return nodes[is_outside], points[is_outside]

    def _cycles(self, grid: Grid, known: Floats | None) -> Integers:
        """Follows a cheapest control from each zero of the cost, to see if it comes back for free."""
        problem, cheapest = self.problem, self._cheapest
        if cheapest is None:
            return np.zeros(0, np.int64)

        def cost(points: list[Floats]) -> Floats:
            return np.broadcast_to(
                abs(evaluate(problem.running_cost, points, cheapest(points))), np.broadcast(0, *points).shape
            )

        nodes, starts = zeros_in_cells(cost, grid, beyond=known)
        found = self._returning(grid, cost, cheapest, nodes, starts)
        is_left = ~np.isin(nodes, found)
        if is_left.any() and 0 < len(problem.controls) < MOST_COUPLED and not problem.has_definite_weight:
            steered = self._returning(grid, cost, self._steering(grid), nodes[is_left], starts[is_left])
            return np.append(found, steered)
        return found

    def _returning(
        self, grid: Grid, cost: Function, steering: Feedback, nodes: Integers, starts: Floats
    ) -> Integers:
        problem = self.problem
        slowest, spacing = 1e-6 * self.scales.speeds[:, np.newaxis], grid.spacing[:, np.newaxis]

        def heading(points: Floats) -> Floats:
            """A cell along the flow."""
            coordinates, velocity = list(points.T), np.empty(points.shape[::-1])
            controls = steering(coordinates)
            for k, rate in enumerate(problem.dynamics):
                velocity[k] = evaluate(rate, coordinates, controls)
            sizes = abs(velocity)
            return (velocity / np.where((sizes > slowest).any(0), (sizes / spacing).max(0), np.nan)).T

        a_cell_away = [cost(list((starts + move).T)) for move in np.diag(grid.spacing)]
        allowed, points, found = 1e-3 * np.fmax.reduce(a_cell_away), starts, [nodes[:0]]
        periods = np.array([axis.width if axis.periodic else 4 * axis.width for axis in grid.axes])
        for step in range(4 * sum(grid.shape)):
            if len(nodes) == 0:
                break
            with np.errstate(all="ignore"):
                points = _runge_kutta(heading, points)
            is_free = (cost(list(points.T)) <= allowed) & (locate_exits(problem.exits, list(points.T))[0] < 0)
            is_free &= _in_box(grid, points)
            distance = abs(((points - starts + periods / 2) % periods - periods / 2) / grid.spacing).max(
                axis=1
            )
            is_back = is_free & (distance < 0.55) & (step > 3)
            found.append(nodes[is_back])
            nodes, starts, points, allowed = (
                each[is_free & ~is_back] for each in (nodes, starts, points, allowed)
            )
        return np.concatenate(found)

    def _steering(self, grid: Grid) -> Feedback:
        """Where several controls may be free, the one that is also cheapest some of a cell ahead."""
        problem = self.problem
        rates = zip(problem.dynamics, grid.spacing.tolist(), strict=True)
        time = 0.6 * terms.add((rate / cell) ** 2 for rate, cell in rates) ** -0.5
        ahead = {state_symbol(k): state_symbol(k) + time * rate for k, rate in enumerate(problem.dynamics)}
        form = problem.general or General(
            problem.dynamics, problem.running_cost, nested_ranges(problem.control_set), ""
        )
        return control_search(
            replace(problem, form=form), problem.running_cost + terms.substitute(problem.running_cost, ahead)
        )

    def _feedback(self, weight: float) -> Feedback:
        """Minimises the cost plus `weight` times the squared drift, both relative to their scales."""
        problem, weights = self.problem, weight * self.scales.cost / self.scales.speeds**2
        if problem.general:
            squares = [terms.power(rate, terms.constant(2)) for rate in problem.dynamics]
            penalty = map(terms.multiply, zip(map(terms.constant, weights), squares, strict=True))
            return control_search(problem, terms.add([problem.running_cost, *penalty]))

        if not problem.controls:
            return lambda points: []
        if weight == 0 and all(term == 0 for term in problem.linear_cost):
            idle = minimise_over_controls(
                problem.control_weight, problem.control_set, np.zeros(len(problem.controls))
            )
            return lambda points: list(idle)

        def controls(coordinates: Sequence[Floats]) -> list[Floats]:
            points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
            gains, linear = (
                np.nan_to_num(evaluate_table(each, points))
                for each in (problem.input_matrix, problem.linear_cost)
            )
            if weight == 0:
                best = minimise_over_controls(problem.control_weight, problem.control_set, linear)
                return list(np.moveaxis(best, -1, 0))
            weighted = np.swapaxes(gains, -1, -2) * weights
            pull = weighted @ np.nan_to_num(evaluate_table(problem.drift, points))[..., np.newaxis]
            hessian = problem.control_weight + weighted @ gains
            hessian += np.eye(len(problem.controls)) * (1e-13 * hessian + 1e-100)  # it may be singular
            best = -np.linalg.solve(hessian, pull + linear[..., np.newaxis] / 2)[..., 0]
            if problem.is_constrained:
                best = minimise_over_controls(np.eye(len(problem.controls)), problem.control_set, -2 * best)
            return list(np.moveaxis(best, -1, 0))

        return controls


def _in_box(grid: Grid, points: Floats) -> np.ndarray:
    inside = [
        a.periodic | ((a.lower <= x) & (x <= a.upper)) for a, x in zip(grid.axes, points.T, strict=True)
    ]
    return np.all(inside, axis=0)


def _runge_kutta(move: Callable[[Floats], Floats], points: Floats) -> Floats:
    first = move(points)
    second = move(points + first / 2)
    third = move(points + second / 2)
    return points + (first + 2 * second + 2 * third + move(points + third)) / 6
