"""`hjbpi check`."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import permutations
from pathlib import Path

from hjbpi.cli.terminal import Terminal, format_state, table
from hjbpi.config import Config, load_config
from hjbpi.config.model import describe_table
from hjbpi.config.sections import AxisSection, ConstraintsSection
from hjbpi.formulas import Formula, terms
from hjbpi.formulas.text import format_formula
from hjbpi.grid.grid import Axis
from hjbpi.grid.problem import GridProblem
from hjbpi.preflight import check_run
from hjbpi.problem.control_sets import Ball, Box, Range
from hjbpi.problem.polynomials import any_formula
from hjbpi.runtime.memory import available_bytes, format_bytes

_MOST_ENTRIES = 8  # a longer vector lists only those that are not zero, by their places


def run(terminal: Terminal, path: Path, overrides: list[str]) -> None:
    config = load_config(path, overrides)
    problem, memory = check_run(config)
    terminal.record(
        name=config.name,
        states=problem.states,
        controls=problem.controls,
        minimiser="search" if problem.general else "exact",
        memory_bytes=memory,
        config=config.to_yaml(),
    )
    if not config.is_gridless:
        terminal.record(shape=problem.grid.shape, nodes=problem.grid.size)
    terminal.summarise(f"{path} is valid. As understood:\n")
    timed = problem.timed
    for lines in (_equations(config, timed.merged), _endings(config, problem), _settings(config, timed)):
        if text := "\n".join(lines):
            terminal.summarise(text + "\n")
    if config.is_gridless:
        sample = config.solver.sample or {}
        rows = [[x.name, sample.get(x.name, f"[{x.lower:g}, {x.upper:g}]")] for x in problem.grid.axes]
        terminal.summarise(table(["state", "starts"], rows))
        terminal.summarise(f"\nWithout a grid it needs about {format_bytes(memory)} of memory.")
        return
    axes = [_axis_row(axis, config.grid[axis.name]) for axis in problem.grid.continuous_axes]
    terminal.summarise(table(["state", "range", "points", "spacing", "edge"], axes))
    terminal.summarise(
        f"\n{problem.grid.size:,} nodes need about {format_bytes(memory)} of memory; "
        f"{format_bytes(available_bytes())} is available."
    )


def _equations(config: Config, problem: GridProblem) -> Iterator[str]:
    formula = partial(format_formula, states=config.coordinates, controls=problem.controls)

    def vector(entries: Sequence[Formula]) -> str:
        if len(entries) > _MOST_ENTRIES:
            return "{" + ", ".join(f"{k + 1}: {formula(x)}" for k, x in enumerate(entries) if x != 0) + "}"
        return f"[{', '.join(map(formula, entries))}]"

    def signed(cost: Formula) -> str:
        return formula(terms.multiply([terms.constant(problem.sign), cost]))

    yield f"States: {', '.join(problem.states)}. Controls: {', '.join(problem.controls) or 'none'}."
    drift = "b" if problem.general else "(f + g·control)"
    if config.dynamics:
        yield f"Dynamics, d(state) = {drift} dt" + (" + g1·dW:" if problem.has_diffusion else ":")
    for axis, state in enumerate(config.dynamics):
        if problem.general:
            parts = [f"b = {formula(problem.dynamics[axis])}"]
        else:
            parts = [f"f = {formula(problem.drift[axis])}", f"g = {vector(problem.input_matrix[axis])}"]
        if problem.has_diffusion:
            parts.append(f"g1 = {vector(problem.noise[axis])}")
        yield f"  {state}: {';  '.join(parts)}"
    for state, section in (config.switching or {}).items():
        rows, words = (
            (section.rates, "at the rate") if section.rates else (section.probabilities, "with chance")
        )
        yield f"Switching of {state}:" if rows else f"{state} has {len(section.values):,} values."
        for (i, old), (j, new) in permutations(enumerate(section.values if rows else ()), 2):
            if rows and (rate := any_formula(config, "switching", rows[i][j])) != 0:
                yield f"  from {old:g} to {new:g} {words} {formula(rate)}"
    yield from _moves(config, problem)
    if problem.general:
        yield f"Running {problem.objective}: {signed(problem.running_cost)}"
    else:
        name = "Running cost" if problem.sign > 0 else "Minus the running reward"
        yield f"{name}, l + q·control + controlᵀ R control:"
        yield f"  l = {formula(problem.state_cost)}"
        yield f"  q = {vector(problem.linear_cost)}"
        weight, diagonal = problem.control_weight, problem.control_weight.diagonal()
        is_long = len(weight) > _MOST_ENTRIES and (weight != 0).sum() == (diagonal != 0).sum()
        yield f"  R = diag({diagonal.tolist()})" if is_long else f"  R = {weight.tolist()}"
    for region in problem.exits:
        yield f"Exit where {formula(region.where)}, at the {problem.objective} {signed(region.cost)}"
    if problem.general:
        yield f"Minimiser: a global search over the control set, since {problem.general.reason}."
    elif problem.controls:
        yield "Minimiser: exact, since the dynamics are affine in the controls and the cost is quadratic."


def _moves(config: Config, problem: GridProblem) -> Iterator[str]:
    if problem.moves is None:
        return
    names = (*problem.states, "t", *(config.shocks or ()))
    yield from (
        f"Shock {each.name}: {each.kind}, with the mean {each.mean:.6g}" for each in problem.moves.shocks
    )
    for move in problem.moves.every:
        formula = partial(format_formula, states=names, controls=move.sizes or problem.controls)
        when = f"Jump at the rate {formula(move.rate)}"
        if move.dates:
            when = f"Jump at t = {', '.join(f'{date:g}' for date in move.dates)}"
        elif move not in problem.moves.jumps:
            sizes = "".join(
                f", {_range(config, *each)}" for each in zip(move.sizes, move.ranges, strict=True)
            )
            when = "Each step" if move is problem.moves.step else f"Impulse{sizes}"
        changes = [
            f"{x} → {formula(to)}" for x, to in zip(problem.states, move.to, strict=True) if formula(to) != x
        ]
        amount = f", at the {problem.objective} {formula(problem.sign * move.cost)}" * (move.cost != 0)
        if not move.key.startswith("switching"):
            yield f"{when}: {', '.join(changes)}{amount}"
    yield from (f"Singular control: {name}" for name in problem.action_names[len(problem.moves.impulses) :])


def _endings(config: Config, problem: GridProblem) -> Iterator[str]:
    """And the adversary."""
    timed, word = problem.timed, problem.objective

    def signed(cost: Formula, sign: int, controls: Sequence[str] = ()) -> str:
        return format_formula(terms.multiply([terms.constant(sign), cost]), config.coordinates, controls)

    if (opponent := timed.opponent) is not None and opponent.controls:
        names = ", ".join(opponent.controls)
        if problem.joint:
            yield f"Of those controls, the adversary has {names}. It chooses after seeing the others."
        else:
            yield f"The adversary's controls, {names}, add:"
            for k in opponent.controlled_axes:
                push = signed(opponent.dynamics[k], 1, opponent.controls)
                yield f"  to the drift of {problem.states[k]}: {push}"
            gain = signed(opponent.running_cost, -problem.sign, opponent.controls)
            yield f"  to the running {word}: {gain}"
        limits = config.adversary.constraints if config.adversary else None
        yield f"Their set: {_control_set(config, opponent, limits)}"
    for key, cost in timed.stopping_costs.items():
        who = "controller" if key == "stopping" else "adversary"
        yield f"The {who} may stop, at the {word} {signed(cost, problem.sign)}"
    if problem.horizon is not None:
        amount = signed(problem.horizon.cost, problem.sign)
        yield f"The run ends at t = {problem.horizon.time:g}, at the {word} {amount}"


def _axis_row(axis: Axis, section: AxisSection) -> list[str]:
    ends = [
        end if isinstance(end, str) else f"slope {end.slope}" if end.slope else f"value {end.value}"
        for _, end in section.ends()
    ]
    spacing = f"{axis.even.spacing:.4g}" + (f" in {section.uniform_in}" if axis.grading else "")
    return [
        axis.name,
        f"[{axis.lower:g}, {axis.upper:g}]",
        str(axis.points),
        spacing,
        ", ".join(dict.fromkeys(ends)),
    ]


def _settings(config: Config, problem: GridProblem) -> Iterator[str]:
    solver, simulation = config.solver, config.simulation
    yield from (f"Table {name}: {describe_table(config, name)}" for name in config.tables or ())
    yield f"Control set: {_control_set(config, problem, config.constraints)}"
    if config.equilibrium or not (problem.exits or config.endings):
        yield f"Equilibrium: {format_state(problem.equilibrium.tolist())}"
    rates = ", then ".join(f"{rate:g}" for rate in problem.discounts)
    is_rate = problem.varying_discount is None and not problem.is_average
    if config.next is None or config.is_average:
        yield f"Discount: {rates if is_rate else 'average' if config.is_average else config.discount}"
    else:
        yield f"Discount factor: {1 if config.discount_factor is None else config.discount_factor}"
    goal = f"tolerance {solver.tolerance:g}"
    if config.accuracy is not None:
        goal = f"accuracy {config.accuracy:g}. The grid below is only the first."
    settings = f"seed {solver.seed or 0}" if config.is_gridless else f"dt {solver.dt}, {goal}"
    yield f"Solver: {solver.scheme}, {settings}"
    horizon = config.final.time if config.final else simulation.horizon
    yield f"Simulation: initial states {len(simulation.initial_states)}, horizon {horizon:g}"
    if differences := simulation.differences:
        yield f"The runs have {', '.join(differences)}"


def _control_set(config: Config, problem: GridProblem, constraints: ConstraintsSection | None) -> str:
    match problem.control_set:
        case _ if not problem.is_constrained:
            return "unconstrained"
        case Box() if problem.general:
            return ", ".join(
                _range(config, *pair) for pair in zip(problem.controls, problem.general.ranges, strict=True)
            )
        case Box(lower, upper):
            sides = zip(problem.controls, lower, upper, strict=True)
            return "box, " + ", ".join(f"{low:g} <= {name} <= {high:g}" for name, low, high in sides)
        case Ball(center, radius):
            return f"ball of radius {radius:g} around {format_state(center.tolist())}"
        case _:
            return "polytope, " + ", ".join((constraints and constraints.polytope) or ())


def _range(config: Config, name: str, allowed: Range) -> str:
    if allowed.choices:
        return f"{name} in {{{', '.join(f'{choice:g}' for choice in allowed.choices)}}}"
    lower, upper = (format_formula(end, config.coordinates) for end in (allowed.lower, allowed.upper))
    return f"{lower} <= {name} <= {upper}"
