"""`hjbpi check`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import sympy
from sympy.printing.str import StrPrinter

from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.config import Config, load_config
from hjbpi.memory import available_bytes, format_bytes
from hjbpi.preflight import check_run
from hjbpi.problem.control_sets import Ball, Box
from hjbpi.problem.model import Problem, state_symbol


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
        [axis.name, f"[{axis.lower:g}, {axis.upper:g}]", str(axis.points), f"{axis.spacing:.4g}", axis.edge]
        for axis in problem.grid.axes
    ]
    terminal.summarise(table(["state", "range", "points", "spacing", "edge"], axes))
    terminal.summarise(
        f"\n{problem.grid.size:,} nodes need about {format_bytes(memory)} of memory; "
        f"{format_bytes(available_bytes())} is available."
    )


class _Printer(StrPrinter):
    """Writes formulas with the user's names, which SymPy's substitution would evaluate anew."""

    def __init__(self, states: Sequence[str]) -> None:
        super().__init__()
        self.names = {state_symbol(axis): name for axis, name in enumerate(states)}

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Infinity(self, _: sympy.Expr) -> str:
        return "inf"

    def formula(self, expression: object) -> str:
        return str(self.doprint(expression)).replace("**", "^")

    def vector(self, entries: Sequence[object]) -> str:
        return f"[{', '.join(map(self.formula, entries))}]"


def _equations(problem: Problem) -> Iterator[str]:
    printer = _Printer(problem.states)
    yield f"States: {', '.join(problem.states)}. Controls: {', '.join(problem.controls) or 'none'}."
    yield "Dynamics, d(state) = (f + g·control) dt" + (" + g1·dW:" if problem.has_noise else ":")
    for axis, state in enumerate(problem.states):
        parts = [
            f"f = {printer.formula(problem.drift[axis])}",
            f"g = {printer.vector(problem.input_matrix[axis])}",
        ]
        if problem.has_noise:
            parts.append(f"g1 = {printer.vector(problem.noise[axis])}")
        yield f"  {state}: {';  '.join(parts)}"
    yield "Running cost, l + q·control + controlᵀ R control:"
    yield f"  l = {printer.formula(problem.state_cost)}"
    yield f"  q = {printer.vector(problem.linear_cost)}"
    yield f"  R = {problem.control_weight.tolist()}"
    for region in problem.exits:
        yield f"Exit where {printer.formula(region.where)}, at the cost {printer.formula(region.cost)}"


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
