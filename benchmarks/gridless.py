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
_OSCILLATORS: dict[str, Any] = {
    "indices": {"i": {"range": [1, 2], "periodic": True}},
    "controls": ["u_i"],
    "dynamics": {"x_i": "v_i", "v_i": "-x_i - 0.5*x_i^3 + 0.5*sin(x_(i+1)) - 0.2*v_i + u_i"},
    "cost": "sum(x_i^2 + v_i^2 + 0.2*u_i^2)",
    "constraints": {"box": {"u_i": [-0.4, 0.4]}},
    "discount": 0.1,
    "grid": {"x_i": {"range": [-1, 1]}, "v_i": {"range": [-1, 1]}},
}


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
    """The grid reaches further than the starts, so that it holds their paths."""
    own = hjbpi.solve(_OSCILLATORS | {"solver": {"scheme": "gridless"}})
    axes = {name: {"range": [-2, 2], "points": 25} for name in _OSCILLATORS["grid"]}
    grid = hjbpi.solve(_OSCILLATORS | {"grid": axes}, estimate=False)
    starts = own.task.starts(np.random.default_rng(1), _STARTS).T
    runs = hjbpi.simulate(own, initial_states=starts, horizon=30, compare=["lqr"])
    hjb, lqr = (runs[name].mean_cost / grid.value(starts) - 1 for name in ("hjb", "lqr"))
    yield (
        "Two oscillators, 4 states: mean and largest gap to the grid solver's V",
        f"{hjb.mean():.1%}, {abs(hjb).max():.1%} (clipped LQR: {lqr.mean():.1%}, {lqr.max():.1%})",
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
