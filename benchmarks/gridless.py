"""The gridless solver against CasADi's optimised paths, and against the grid solver in four states."""

import time
from collections.abc import Callable
from functools import cache, reduce
from pathlib import Path
from typing import Any

import numpy as np

import hjbpi
from benchmarks.c_call import time_c_call
from benchmarks.races import Rows
from hjbpi.arrays import Floats
from hjbpi.formulas import Formula

CONFIGS = Path(__file__).parents[1] / "configs"
_STARTS, _INTERVALS, _HORIZON = 10, 160, 8.0


def gridless() -> Rows:
    solution = hjbpi.solve(CONFIGS / "quadrotor.yaml")
    starts = solution.task.starts(np.random.default_rng(1), _STARTS).T
    paths = hjbpi.simulate(solution, initial_states=starts, horizon=_HORIZON, compare=[])["hjb"]
    optimise, began = _path_optimiser(solution), time.process_time()
    times = np.linspace(0, len(paths.time) - 1, _INTERVALS + 1).round().astype(int)
    optimal = [
        optimise(x[0, times], u[0, times[1:]]) for x, u in zip(paths.states, paths.controls, strict=True)
    ]
    seconds = (time.process_time() - began) / _STARTS
    gaps, estimates = solution.value(starts) / optimal - 1, solution.error(starts) / optimal
    yield "Quadrotor, 12 states: time to solve", f"{solution.seconds:.0f} s"
    yield (
        "Its mean and largest cost gap to CasADi's paths",
        f"{gaps.mean():.1%}, {gaps.max():.1%} (estimated: {estimates.mean():.1%}, {estimates.max():.1%})",
    )
    call = time_c_call(solution, calls=20_000).seconds
    yield "One control in C, and one path by CasADi", f"{call * 1e6:.1f} µs, {seconds:.2f} s"
    yield from _against_the_grid()


def _against_the_grid() -> Rows:
    config = hjbpi.load_config(CONFIGS / "cart_pole.yaml", ["parameters.strongest=4"])
    solutions = [
        hjbpi.solve(each, estimate=False) for each in (config.updated({"solver.scheme": "gridless"}), config)
    ]
    starts = (
        0.4 * solutions[0].task.starts(np.random.default_rng(1), _STARTS).T
    )  # whose paths keep to the grid
    own, grid = (
        hjbpi.simulate(each, initial_states=starts, horizon=20)["hjb"].mean_cost for each in solutions
    )
    values = abs(solutions[0].value(starts) / solutions[1].value(starts) - 1)
    yield (
        "Cart-pole, 4 states, largest difference from the grid solver in V, and in the loop's cost",
        f"{values.max():.2%}, {abs(own / grid - 1).max():.2%}",
    )


def _path_optimiser(solution: hjbpi.GridlessSolution) -> Callable[[Floats, Floats], float]:
    """Multiple shooting with IPOPT, from the closed loop's path, with Riccati's V at the end."""
    import casadi

    problem = solution.problem
    x, u = casadi.SX.sym("x", len(problem.states)), casadi.SX.sym("u", len(problem.controls))

    @cache
    def translate(formula: Formula) -> Any:
        if formula.kind == "symbol":
            return {"x": x, "u": u}[formula.name[0]][int(formula.name[1:])]
        operands = list(map(translate, formula.operands))
        if name := {"+": "plus", "*": "times", "^": "power"}.get(formula.kind):
            return reduce(getattr(casadi, name), operands)
        return getattr(casadi, formula.kind)(*operands) if operands else formula.number

    system = {
        "x": x,
        "p": u,
        "ode": casadi.vertcat(*map(translate, problem.dynamics)),
        "quad": translate(problem.running_cost),
    }
    options = {"number_of_finite_elements": 1, "simplify": True}
    step = casadi.integrator("step", "rk", system, 0, _HORIZON / _INTERVALS, options)
    opti = casadi.Opti()
    states, controls = opti.variable(x.numel(), _INTERVALS + 1), opti.variable(u.numel(), _INTERVALS)
    start, moved = opti.parameter(x.numel()), step.map(_INTERVALS)(x0=states[:, :-1], p=controls)
    opti.minimize(casadi.sum2(moved["qf"]) + casadi.bilin(solution.task.riccati.hessian / 2, states[:, -1]))
    opti.subject_to(states == casadi.horzcat(start, moved["xf"]))
    for j, (lower, upper) in enumerate(zip(*problem.control_set.bounds, strict=True)):
        opti.subject_to(opti.bounded(lower, controls[j, :], upper))
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    solve = opti.to_function("solve", [start, states, controls], [opti.f])
    return lambda path, steering: float(solve(path[0], path.T, steering.T))
