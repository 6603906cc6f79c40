"""Solves a problem with moves, and gives the result on the user's nodes."""

import math
from itertools import islice

import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.grid.filling import fill_from_nearest
from hjbpi.grid.interpolation import interpolate
from hjbpi.grid.problem import GridProblem
from hjbpi.runtime.overhead import stopwatch
from hjbpi.runtime.threads import single_threaded_blas
from hjbpi.solver.chain.equation import Equation
from hjbpi.solver.chain.howard import Howard
from hjbpi.solver.chain.links import INFINITE
from hjbpi.solver.chain.march import Level, march
from hjbpi.solver.chain.mesh import Mesh, own_mesh
from hjbpi.solver.chain.policy import GO_ON, STOP
from hjbpi.solver.chain.transfer import Transfer
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.records import ChainTables, GridResult, SolverOptions, Tables, Timeline

_START_TOLERANCE, _START_ITERATIONS = 1e-3, 40
_CORNER = 2  # layers of nodes, that may be lost at the mere corner of an obstacle
_FEW_NODES = 3000  # on which a coarser start saves nothing in discrete time


def solve_chain(problem: GridProblem, options: SolverOptions, monitor: Monitor) -> GridResult:
    with single_threaded_blas(), stopwatch() as elapsed, np.errstate(over="ignore", invalid="ignore"):
        mesh = own_mesh(problem, math.sqrt(options.effort))
        if problem.horizon is None:
            howard = _stationary(problem, mesh, options, monitor)
            levels = [Level(0.0, howard.value, howard.choice)]
        else:
            howard, levels = march(problem, mesh, options, monitor)
        failure = _failure(howard, options)
        grid, to_user = problem.grid, Transfer(mesh, problem.grid.node_rows().T)
        own = np.array([each.value for each in levels])
        value = np.array([to_user(each.value, howard.equation.differences(each.time)) for each in levels])
        value, own = (np.where(each < INFINITE, each, np.inf) for each in (value, own))
        if problem.is_average:
            level = interpolate(value[0], grid, grid.nearest(problem.equilibrium[:, None]))[0]
            value, own = (each - (level if np.isfinite(level) else value.min()) for each in (value, own))
        choice = np.array([_codes(howard.equation, each) for each in levels])
        shape = (len(levels), *grid.shape)
        stops = (
            None
            if problem.stopping is None
            else (choice[:, to_user.nearest] == STOP).astype(np.int8).reshape(shape)
        )
        timeline = Timeline(
            np.array([each.time for each in levels]),
            Tables(value.reshape(shape), np.zeros((*shape, 0)), None, stops),
        )
        residual = np.maximum(howard.residuals[to_user.nearest], howard.residuals.max() * bool(failure))
        rough = howard.rough[to_user.nearest]
        return GridResult(
            **timeline.first._asdict(),
            residual=residual.reshape(grid.shape),
            converged=failure is None,
            history=tuple(monitor.history),
            first_order_share=float(rough.mean()) * (options.scheme != "upwind"),
            notes=() if failure is None else (failure,),
            average=float(howard.average) if problem.is_average else None,
            timeline=timeline if problem.horizon else None,
            chain=ChainTables(mesh.nodes, own.reshape(-1, *mesh.shape), choice.reshape(-1, *mesh.shape)),
            seconds=elapsed(),
        )


def _codes(equation: Equation, level: Level) -> Integers:
    """As in `ChainTables`. Ending in an exit is no choice, and nor is an infinite V."""
    has_none = (level.value > INFINITE) | equation.differences(level.time).in_exit
    codes = np.where(has_none & (level.choice == STOP), GO_ON, level.choice + (level.choice > STOP))
    return codes.astype(np.int16)


def _stationary(problem: GridProblem, mesh: Mesh, options: SolverOptions, monitor: Monitor) -> Howard:
    assert problem.moves is not None
    howard = _started(problem, mesh, options, monitor)
    # A free boundary may move by one node at a time, and a discrete axis has no coarser start.
    budget = options.max_iterations + sum(mesh.shape[len(mesh.continuous) :]) * bool(
        problem.moves.actions or problem.stopping
    )
    to_user = Transfer(mesh, problem.grid.node_rows().T) if monitor.progress else None
    for iteration in islice(howard.iterate(options.tolerance), budget):
        seen: Floats = (
            howard.value if to_user is None else howard.value[to_user.nearest].reshape(problem.grid.shape)
        )
        monitor.record(iteration, seen)
    return howard


def _started(problem: GridProblem, mesh: Mesh, options: SolverOptions, monitor: Monitor) -> Howard:
    """From the solution on a coarser mesh, or on the coarsest from that of the monotone scheme."""
    assert problem.moves is not None
    equation, is_upwind = Equation(problem, mesh, options.effort), options.scheme == "upwind"
    is_stepping, coarser = problem.moves.step is not None, mesh.coarser()
    if coarser is None or (is_stepping and mesh.size < _FEW_NODES):
        howard = Howard(equation, is_monotone=is_upwind or not is_stepping)
        # Without a discount the first policies may never end, and have no value.
        howard.damping = 0.0 if equation.pace else 1.0
        if not is_stepping:
            _run_roughly(howard, monitor)
            howard.rough[:] = is_upwind
        return howard
    start = _run_roughly(_started(problem, coarser, options, monitor), monitor)
    transfer, is_infinite = Transfer(coarser, mesh.states), start.value > INFINITE
    value: Floats = np.zeros(coarser.size)
    if not is_infinite.all():
        value = fill_from_nearest(
            start.value.reshape(coarser.shape), is_infinite.reshape(coarser.shape)
        ).ravel()
    choice = np.where(is_infinite | start.equation.differences(0.0).in_exit, GO_ON, start.choice)
    howard = Howard(equation, is_monotone=is_upwind)
    howard.value, howard.choice = transfer(value, start.equation.differences(0.0)), choice[transfer.nearest]
    howard.controls = [None if each is None else each[:, transfer.nearest] for each in start.controls]
    howard.average = start.average
    return howard


def _run_roughly(howard: Howard, monitor: Monitor) -> Howard:
    report = monitor.preparing(
        "coarse start", howard.equation.mesh.grid.with_shape(howard.equation.mesh.shape)
    )
    for iteration in islice(howard.iterate(_START_TOLERANCE), _START_ITERATIONS):
        report(iteration)
    return howard


def _failure(howard: Howard, options: SolverOptions) -> str | None:
    mesh = howard.equation.mesh
    if not howard.is_bounded:
        return (
            "V is not finite: the negative discount, or the factor above 1, outgrows the chance that the run "
            "has ended. Raise the discount, or give a horizon with `final`."
        )
    if howard.worn_layers > _CORNER and howard.equation.moves.step is None:
        return (
            "Some states cannot avoid an infinite cost or a `constrain` edge, and their rim slopes across "
            f"the axes. That does not work with {howard.equation.moves.reason}. Use a steep finite cost."
        )
    if howard.is_held.any():
        return (
            f"The Hamiltonian has no lower bound at {mesh.describe(howard.is_held)}: "
            "a larger control is always better there. Bound the controls, or check the signs."
        )
    if not howard.residuals.max() <= options.tolerance:
        return (
            f"The iteration did not converge: the residual is {howard.residuals.max():.2g} at "
            f"{mesh.describe(howard.residuals == howard.residuals.max())}. Raise `solver.max_iterations`, "
            "use other `points`, or try `solver.scheme: upwind`."
        )
    if not howard.equation.pace and howard.is_endless():
        if howard.equation.problem.is_average:
            return "The long-run average depends on the start. Narrow the ranges, or use a discount."
        return (
            "V is not finite: some runs pay or gain for ever. Use a discount, or give a horizon with `final`."
        )
    return None
