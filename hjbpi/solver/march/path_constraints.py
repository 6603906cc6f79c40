"""Obstacles, and walls that some states cannot help crossing, as penalties for the finite differences.

A huge cost in their place would make V jump, and the scheme would smear or overshoot that jump. A penalty
that grows with the trespass keeps V continuous. It is counted in cells, as the miss of a final set is.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.grid import Axis, Grid
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import depth_in
from hjbpi.problem.domain import Side
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.problem.model import Exit, Horizon
from hjbpi.solver.analysis.exposure import deciding_axes, is_noisy
from hjbpi.solver.march.events import event_times
from hjbpi.solver.march.hamiltonian import TimedHamiltonian

_SEARCH_ERROR = 1e-6  # relative, of a control that minimises a square
_SHELL = 4  # cells, from an obstacle's core to its furthest tip
_JOLTED = 0.25  # squared cells, which allows a path the chance of a cell's share of the box
_DEEPEST = 5  # cells. Further in, a steeper penalty would only shorten the steps.


@dataclass(frozen=True, eq=False)
class PathConstraints:
    problem: GridProblem
    obstacles: tuple[Exit, ...]  # the exits whose cost is infinite somewhere
    walls: frozenset[Side]

    @classmethod
    @lru_cache(maxsize=2)
    def of(cls, problem: GridProblem) -> "PathConstraints | None":
        meshes = [problem.grid.mesh(time) for time in problem.sampled_in_time()]
        obstacles = tuple(
            region
            for region in problem.timed.exits
            if any(np.isposinf(evaluate(region.cost, mesh)).any() for mesh in meshes)
        )
        found = cls(problem, obstacles, _crossed_walls(problem))
        if not (obstacles or found.walls):
            return None
        if found._meets_chance(held=False):
            raise InputError(
                "Chance moves the state towards an exit of infinite cost, or a `constrain` edge, in a way "
                "that no control can switch off or outrun. So V is infinite wherever a path may get there. "
                "Give a large finite cost.",
                key=obstacles[0].key if obstacles else "grid",
            )
        return found

    def penalised(self, weight: float, margin: float = 0.0) -> GridProblem:
        """`weight` prices a cell's way into a wall, or a squared cell of depth for half a cell's time.

        The depth counts from a `margin` of so many cells outside each obstacle.
        """
        problem, timed = self.problem, self.problem.timed
        assert problem.horizon is not None
        cell, running, exits = problem.grid.cell_share, terms.ZERO, []
        # Under chance a trespass counts in the mean, where a rare path could go far. So less is allowed.
        is_at_risk = self.is_at_risk
        weight, pace = weight / cell if is_at_risk else weight, 2 / (cell * problem.horizon.time)
        noisy = [k for k in range(problem.grid.dimension) if is_noisy(timed, k)]
        outside: list[Formula] = []  # where regions overlap, the first wins
        for region in timed.exits:
            is_shaken = any(region.where.has(state_symbol(k)) for k in noisy) and is_at_risk
            if region in self.obstacles and not is_shaken and is_thick_obstacle(problem, region):
                depth = depth_in(region.where, _cells(problem)) + margin
                depth = terms.call("min", [depth, terms.constant(_DEEPEST)])
                running += weight * pace * terms.call("max", [depth, terms.ZERO]) ** 2
                outside.append(terms.connect("not", [region.where]))
                continue
            # A path could tunnel through a thin obstacle, or be jolted into any, so it still ends there.
            ceiling = terms.constant(weight * (_JOLTED if is_at_risk else _DEEPEST**2))
            cost = terms.call("min", [region.cost, ceiling]) if region in self.obstacles else region.cost
            exits.append(Exit(terms.connect("and", [region.where, *outside]), cost, region.key))

        def charged(form: Any) -> Any:
            key = "state_cost" if hasattr(form, "state_cost") else "running_cost"
            return form and replace(form, **{key: getattr(form, key) + running})

        axes = tuple(self._priced(k, axis, weight) for k, axis in enumerate(timed.grid.axes))
        timed = replace(
            timed, domain=Grid(axes), form=charged(timed.form), joint=charged(timed.joint), exits=tuple(exits)
        )
        return replace(timed, horizon=Horizon(problem.horizon.time, problem.horizon.cost, timed)).at(0.0)

    def _priced(self, k: int, axis: Axis, weight: float) -> Axis:
        edges, slopes = list(axis.edges), list(axis.slopes)
        for way in (way for way in (-1, 1) if Side(k, way) in self.walls):
            edges[way > 0], slopes[way > 0] = "reflect", terms.constant(way * weight / axis.spacing)
        edge = edges[0] if edges[0] == edges[1] else (edges[0], edges[1])
        return replace(axis, edge=edge, slopes=(slopes[0], slopes[1]))

    @cached_property
    def is_at_risk(self) -> bool:
        return self._meets_chance(held=True)

    def _meets_chance(self, *, held: bool) -> bool:
        """Whether chance that no control switches off bears on the constraints, as in `deciding_axes`."""
        problem, timed, mesh = self.problem, self.problem.timed, self.problem.grid.mesh()
        conditions = [*(each.where for each in self.obstacles), *(state_symbol(k) for k, _ in self.walls)]
        deciding = deciding_axes(timed, conditions, held=held)
        if any(switch.axis in deciding for switch in timed.switches):
            return True
        if not (noisy := [k for k in deciding if is_noisy(timed, k)]) or not problem.has_controlled_noise:
            return bool(noisy)
        for now in problem.sampled_in_time().values():
            entries = [entry for k in noisy for entry in now.noise[k]]
            controls = control_search(now, terms.add(entry**2 for entry in entries))(mesh)
            for entry in entries:
                left, size = (evaluate(each, mesh, controls) for each in (entry, terms.magnitude(entry)))
                if not np.all(abs(left) <= _SEARCH_ERROR * size):
                    return True
        return False


def is_thick_obstacle(problem: GridProblem, region: Exit) -> bool:
    """A path less than half a cell deep counts as outside, so every part needs a core deeper than that."""
    grid, depth = problem.grid, depth_in(region.where, _cells(problem))
    for mesh in map(grid.mesh, problem.sampled_in_time()):
        inside, core = (np.broadcast_to(evaluate(f, mesh) >= 1, grid.shape) for f in (region.where, depth))
        if (inside & ~grid.dilated(core, _SHELL)).any():
            return False
    return region.cost == np.inf


def _cells(problem: GridProblem) -> list[float]:
    return [float(each) for each in problem.grid.spacing]


def _crossed_walls(problem: GridProblem) -> frozenset[Side]:
    """The `constrain` sides where, at some node, every control leads out and the run cannot stop."""
    assert problem.horizon is not None
    grid = problem.grid
    sides = [
        Side(k, way)
        for k, axis in enumerate(grid.axes)
        for way in (-1, 1)
        if axis.edge_at(way) == "constrain"
    ]
    if not sides:
        return frozenset()
    hamiltonian, is_lost = TimedHamiltonian(problem, "upwind"), np.zeros(grid.size, dtype=bool)
    iterate, times = hamiltonian.iterate, np.linspace(0, problem.horizon.time, 2 + round(1 / grid.cell_share))
    for time in np.union1d(times, event_times(problem, times[1])) if problem.varies_in_time else [0.0]:
        hamiltonian.move_to(time)
        iterate.forget_runaways()  # where V is flat, consumption has no best value
        hamiltonian.improve(np.zeros(grid.size))
        is_lost |= iterate.breaks_constraint() & (
            np.isinf(iterate.stops.ours) if len(iterate.stops.ours) else True
        )
    places = np.unravel_index(np.flatnonzero(is_lost), grid.shape)
    is_on = np.array([places[k] == (way > 0) * (grid.shape[k] - 1) for k, way in sides])
    # A corner is blamed on a side that has lost nodes of its own, if there is one.
    is_crossed = is_on[:, is_on.sum(axis=0) == 1].any(axis=1)
    is_crossed |= is_on[:, ~is_on[is_crossed].any(axis=0)].any(axis=1)
    return frozenset(sides[number] for number in np.flatnonzero(is_crossed))
