"""Stands a large finite cost in for that of an exit or a broken constraint, which is infinite.

The stand-in grows with the number of cells. So V converges, and comparing grids shows what it still lacks.
"""

from dataclasses import replace

import numpy as np

from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, state_symbol, terms
from hjbpi.grid.problem import GridProblem
from hjbpi.problem.allowed_set import depth_in
from hjbpi.problem.minimisers.sampling import control_search
from hjbpi.problem.model import Exit, Horizon
from hjbpi.solver.analysis.exposure import deciding_axes, is_noisy
from hjbpi.solver.analysis.reference import ReferencePolicy, general_scales
from hjbpi.solver.analysis.scales import measure_scales
from hjbpi.solver.march.events import event_times
from hjbpi.solver.march.hamiltonian import TimedHamiltonian
from hjbpi.solver.march.step_control import resolution
from hjbpi.solver.scheme.obstacles import DEPTH

_SEARCH_ERROR = 1e-6  # relative, of a control that minimises a square
_SHELL = 4  # cells, from an obstacle's core to its furthest tip


def stand_in_for_infinity(problem: GridProblem) -> float | None:
    """None if no cost is infinite, and no state is bound to break a constraint."""
    key = _key_of_infinite_cost(problem)
    if key is None:
        return None
    if not _can_be_certain(problem):
        raise InputError(
            "With `final`, and chance that no control switches off, an exit of infinite cost is "
            "not supported, nor is a `constrain` edge that some states cannot help crossing. Give a large "
            "finite cost.",
            key=key,
        )
    return size_of_value(problem) * (4 + 0.25 / resolution(problem.grid))


def with_ceiling(problem: GridProblem, ceiling: float) -> GridProblem:
    """No ending costs more, and the controller may give up at any time for that much."""
    assert problem.horizon is not None
    timed, most = problem.timed, terms.constant(ceiling)

    def capped(cost: Formula | None) -> Formula:
        return most if cost is None else terms.call("min", [cost, most])

    def rounded(region: Exit) -> Formula:
        """To the nearest nodes. Paths keep off those inside, which alone would always round outwards."""
        if not is_thick_obstacle(problem, region):
            return region.where
        is_deep = terms.compare(
            ">", depth_in(region.where, problem.grid.spacing.tolist()), terms.constant(DEPTH)
        )
        return terms.connect("and", [region.where, is_deep])

    exits = tuple(Exit(rounded(region), capped(region.cost), region.key) for region in timed.exits)
    timed = replace(timed, exits=exits, stopping=capped(timed.stopping))
    return replace(timed, horizon=Horizon(problem.horizon.time, capped(problem.horizon.cost), timed)).at(0.0)


def is_thick_obstacle(problem: GridProblem, region: Exit) -> bool:
    """A path less than half a cell deep counts as outside, so every part needs a core deeper than that."""
    grid, depth = problem.grid, depth_in(region.where, problem.grid.spacing.tolist())
    for mesh in map(grid.mesh, problem.sampled_in_time()):
        inside, core = (np.broadcast_to(evaluate(f, mesh) >= 1, grid.shape) for f in (region.where, depth))
        if (inside & ~grid.dilated(core, _SHELL)).any():
            return False
    return region.cost == np.inf


def _can_be_certain(problem: GridProblem) -> bool:
    """Whether no noise bears on the constraints, but what a control switches off."""
    timed, mesh = problem.timed, problem.grid.mesh()
    conditions = [region.where for region in timed.exits if region.cost.has_infinity]
    conditions += [state_symbol(k) for k, axis in enumerate(problem.grid.axes) if "constrain" in axis.edges]
    deciding = deciding_axes(timed, conditions)
    if any(switch.axis in deciding for switch in timed.switches):
        return False
    if not (exposed := [k for k in deciding if is_noisy(timed, k)]) or not problem.has_controlled_noise:
        return not exposed
    for now in problem.sampled_in_time().values():
        entries = [entry for k in exposed for entry in now.noise[k]]
        controls = control_search(now, terms.add(entry**2 for entry in entries))(mesh)
        for entry in entries:
            left, size = (evaluate(each, mesh, controls) for each in (entry, terms.magnitude(entry)))
            if not np.all(abs(left) <= _SEARCH_ERROR * size):
                return False
    return True


def _key_of_infinite_cost(problem: GridProblem) -> str | None:
    assert problem.horizon is not None
    mesh, snapshots = problem.grid.mesh(), problem.sampled_in_time()
    for snapshot in snapshots.values():
        for region in snapshot.exits:
            if np.isposinf(evaluate(region.cost, mesh)).any():
                return region.key
    if not any("constrain" in axis.edges for axis in problem.grid.axes):
        return None
    hamiltonian = TimedHamiltonian(problem, "upwind")
    times = np.linspace(0, problem.horizon.time, 2 + round(1 / resolution(problem.grid)))
    for time in np.union1d(times, event_times(problem, times[1])) if problem.varies_in_time else [0.0]:
        hamiltonian.move_to(time)
        hamiltonian.iterate.forget_runaways()  # where V is flat, consumption has no best value
        hamiltonian.improve(np.zeros(problem.grid.size))
        if (hamiltonian.iterate.breaks_constraint() & ~_can_stop(hamiltonian)).any():
            return "grid"
    return None


def _can_stop(hamiltonian: TimedHamiltonian) -> np.ndarray:
    costs = hamiltonian.iterate.stops.ours
    return np.isfinite(costs) if len(costs) else np.array(False)


def size_of_value(problem: GridProblem) -> float:
    """Generously: the most that is paid at an end, and for running at the highest cost all the way."""
    assert problem.horizon is not None
    horizon, mesh, size = problem.horizon.time, problem.grid.mesh(), 0.0

    def largest(formula: Formula) -> float:
        sizes = abs(evaluate(formula, mesh))
        return float(sizes[np.isfinite(sizes)].max(initial=0))

    for now in problem.sampled_in_time(5).values():
        bounds = np.maximum(*map(abs, now.control_set.bounds))
        if now.general:
            scales = general_scales(ReferencePolicy(now, 1 / horizon))
            rate = 10 * scales.cost
        else:
            scales, limited = measure_scales(now), np.where(np.isfinite(bounds), bounds, 0)
            linear = np.array([largest(term) for term in now.linear_cost])
            rate = (
                max(largest(now.state_cost), scales.cost)
                + (abs(now.control_weight) @ limited + linear) @ limited
            )
        if not np.isfinite(bounds).all():  # the effort of crossing the box in time
            rate += scales.cost * (scales.time / horizon) ** 2
        size = max(size, rate * horizon + max(map(largest, [problem.horizon.cost, *now.ending_costs])))
    return size
