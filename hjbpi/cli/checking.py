"""`hjbpi check`."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import sympy

from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.config import Config, load_config
from hjbpi.formulas.text import format_formula
from hjbpi.problem.control_sets import Ball, Box
from hjbpi.problem.model import Problem
from hjbpi.runtime.memory import available_bytes, format_bytes
from hjbpi.simulation.preflight import check_run


def run(terminal: Terminal, path: Path, overrides: list[str]) -> None:
    config = load_config(path, overrides)
    problem, memory = check_run(config)
    terminal.record(
        name=config.name,
        states=problem.states,
        controls=problem.controls,
        shape=problem.grid.shape,
        nodes=problem.grid.size,
        memory_bytes=memory,
        config=config.to_yaml(),
    )
    terminal.summarise(f"{path} is valid. As understood:\n")
    for lines in (_equations(problem), _settings(config, problem)):
        terminal.summarise("\n".join(lines) + "\n")
    axes = [
        [
            axis.name,
            f"[{axis.lower:g}, {axis.upper:g}]",
            str(axis.points),
            f"{axis.spacing:.4g}",
            str(axis.edge),
        ]
        for axis in problem.grid.axes
    ]
    terminal.summarise(table(["state", "range", "points", "spacing", "edge"], axes))
    terminal.summarise(
        f"\n{problem.grid.size:,} nodes need about {format_bytes(memory)} of memory; "
        f"{format_bytes(available_bytes())} is available."
    )


def _equations(problem: Problem) -> Iterator[str]:
    formula = partial(format_formula, states=problem.states)

    def vector(entries: Sequence[sympy.Expr]) -> str:
        return f"[{', '.join(map(formula, entries))}]"

    yield f"States: {', '.join(problem.states)}. Controls: {', '.join(problem.controls) or 'none'}."
    yield "Dynamics, d(state) = (f + g·control) dt" + (" + g1·dW:" if problem.has_noise else ":")
    for axis, state in enumerate(problem.states):
        parts = [
            f"f = {formula(problem.drift[axis])}",
            f"g = {vector(problem.input_matrix[axis])}",
        ]
        if problem.has_noise:
            parts.append(f"g1 = {vector(problem.noise[axis])}")
        yield f"  {state}: {';  '.join(parts)}"
    yield "Running cost, l + q·control + controlᵀ R control:"
    yield f"  l = {formula(problem.state_cost)}"
    yield f"  q = {vector(problem.linear_cost)}"
    yield f"  R = {problem.control_weight.tolist()}"
    for region in problem.exits:
        yield f"Exit where {formula(region.where)}, at the cost {formula(region.cost)}"


def _settings(config: Config, problem: Problem) -> Iterator[str]:
    solver, simulation = config.solver, config.simulation
    yield f"Control set: {_control_set(config, problem)}"
    if config.equilibrium or not problem.exits:
        yield f"Equilibrium: {format_state(problem.equilibrium.tolist())}"
    yield f"Discount: {', then '.join(f'{rate:g}' for rate in problem.discounts)}"
    yield f"Solver: {solver.scheme}, dt {solver.dt}, tolerance {solver.tolerance:g}"
    yield f"Simulation: initial states {len(simulation.initial_states)}, horizon {simulation.horizon:g}"


def _control_set(config: Config, problem: Problem) -> str:
    match problem.control_set:
        case _ if not problem.is_constrained:
            return "unconstrained"
        case Box(lower, upper):
            sides = zip(problem.controls, lower, upper, strict=True)
            return "box, " + ", ".join(f"{low:g} <= {name} <= {high:g}" for name, low, high in sides)
        case Ball(center, radius):
            return f"ball of radius {radius:g} around {format_state(center.tolist())}"
        case _:
            return "polytope, " + ", ".join((config.constraints and config.constraints.polytope) or ())
