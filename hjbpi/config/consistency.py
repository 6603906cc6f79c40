"""Checks that the sections of a config agree with each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from hjbpi.config import limits
from hjbpi.config.jump_checks import check_names_of_moves, check_time, move_formulas
from hjbpi.config.names import quoted, stray_digits_hint, suggestion
from hjbpi.config.source import at_key, child_key
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, state_symbol, terms

if TYPE_CHECKING:
    from hjbpi.config.model import Config
    from hjbpi.config.sections import ConstraintsSection


def check_consistency(config: Config) -> None:
    _check_declarations(config)
    check_time(config)
    _check_objective(config)
    _check_axes(config)
    _check_horizon(config)
    _check_average(config)
    _check_switching(config)
    check_members(
        config.noise or (), config.dynamics, "noise", "continuous state" if config.switching else "state"
    )
    check_members(config.solver.initial_control or (), config.controls, "solver.initial_control", "control")
    check_members(config.solver.sample or (), config.dynamics, "solver.sample", "state")
    for key in ("sample", "seed"):
        if getattr(config.solver, key) is not None and not config.is_gridless:
            raise InputError(
                "Only `solver.scheme: gridless` draws starts. Remove the key.", key=f"solver.{key}"
            )
    for key, move in config.moves.items():
        check_members(move.to, config.states, f"{key}.to", "state")
    for prefix, controls, constraints in _control_sets(config):
        _check_constraints(prefix, controls, constraints)
    if config.equilibrium is not None:
        _check_length(config.equilibrium, config.states, "equilibrium", "The equilibrium")
    for number, start in enumerate(config.simulation.initial_states):
        _check_length(start, config.states, f"simulation.initial_states.{number}", "The start")
    if plant := config.simulation.plant:
        check_members(plant.parameters, config.parameters, "simulation.plant.parameters", "parameter")
        check_members(plant.disturbance, config.dynamics, "simulation.plant.disturbance", "continuous state")
        config.disturbances()
    for key, text in formulas(config):
        with at_key(key):
            _check_opposing_controls(config, key, (tree := config.syntax_tree(text)).names())
            check_names_of_moves(config, key, tree.names())
            _check_tables_last(config, tree)
            if key.startswith("exits") and key.endswith("where") and not config.is_condition(text):
                raise InputError(f"{quoted(text)} is not a condition. Write a comparison, such as x >= 1.")


def formulas(config: Config) -> Iterator[tuple[str, str]]:
    """The key and the text of every expression that may hold states or controls."""
    for state, text in config.dynamics.items():
        yield f"dynamics.{state}", text
    for state, entry in (config.noise or {}).items():
        if isinstance(entry, str):
            yield f"noise.{state}", entry
        elif entry:
            yield from ((f"noise.{state}.{process}", text) for process, text in entry.items())
    for state, section in (config.switching or {}).items():
        for i, row in enumerate(section.rates or ()):
            yield from ((f"switching.{state}.rates.{i}.{j}", text) for j, text in enumerate(row) if j != i)
        for i, row in enumerate(section.probabilities or ()):
            yield from ((f"switching.{state}.probabilities.{i}.{j}", text) for j, text in enumerate(row))
    yield config.objective
    yield from move_formulas(config)
    if isinstance(config.discount, str) and not config.is_average:
        yield "discount", config.discount
    for prefix, _, constraints in _control_sets(config):
        for control, sides in (constraints.box or {}).items():
            key = f"{prefix}constraints.box.{control}"
            yield from ((f"{key}.{k}", side) for k, side in enumerate(sides) if isinstance(side, str))
        for number, text in enumerate(constraints.polytope or ()):
            yield f"{prefix}constraints.polytope.{number}", text
    for state, axis in config.grid.items():
        if axis.uniform_in is not None:
            yield f"grid.{state}.uniform_in", axis.uniform_in
        for key, end in axis.ends():
            if not isinstance(end, str):
                yield from ((f"grid.{state}.{key}.{kind}", text) for kind, text in end if text is not None)
    for key, ending in config.endings.items():
        yield f"{key}.{config.objective[0]}", ending.amount
    for number, region in enumerate(config.exits):
        yield f"exits.{number}.where", region.where
        yield f"exits.{number}.{config.objective[0]}", region.amount
    for control, text in (config.solver.initial_control or {}).items():
        yield f"solver.initial_control.{control}", text
    for state, text in (config.solver.sample or {}).items():
        yield f"solver.sample.{state}", text


def _control_sets(config: Config) -> Iterator[tuple[str, tuple[str, ...], ConstraintsSection]]:
    """For each player who has constraints: what the keys begin with, the controls, and the section."""
    if config.constraints is not None:
        yield "", config.controls, config.constraints
    if config.adversary is not None and config.adversary.constraints is not None:
        yield "adversary.", config.adversary.controls, config.adversary.constraints


def _check_opposing_controls(config: Config, key: str, names: Iterable[str]) -> None:
    if key.startswith(("dynamics.", "adversary.constraints.polytope")) or key == config.objective[0]:
        others = config.controls if key.startswith("adversary") else ()
        rule = "Each player's constraints hold only that player's controls"
    else:
        others = config.opposing_controls
        rule = f"The adversary's controls act only through 'dynamics' and '{config.objective[0]}'"
    for name in names:
        if name in others:
            raise InputError(f"'{name}' cannot stand here. {rule}.")


def _check_tables_last(config: Config, tree: Formula) -> None:
    """A table of the time that ends early would silently hold its last value. It may do so for one row."""
    if config.final is None or config.coordinates == config.states:
        return
    clock = terms.symbol("t")
    for part in (part for part in tree.parts() if part.kind == "table"):
        for argument, points in zip(part.operands, part.table.data.inputs, strict=True):
            if argument.symbols != {clock} or terms.degree(argument) != 1:
                continue
            ends = evaluate(terms.substitute(argument, {clock: state_symbol(0)}), [[0, config.final.time]])
            if not points[0] <= ends.max() <= points[-1] + (1 + 1e-6) * (points[-1] - points[-2]):
                raise InputError(
                    f"The table {part.name} runs from {points[0]:.10g} to {points[-1]:.10g}, and the horizon "
                    f"needs it from {ends.min():.10g} to {ends.max():.10g}. Add rows, check the units, or "
                    "change 'final.time'. To hold its last value, write min(t, ...) for t; to repeat it, "
                    "mod(t, ...).",
                    key=f"tables.{part.name}",
                )


def _check_horizon(config: Config) -> None:
    if config.final is None:
        if config.discount is None and config.next is None:
            raise InputError(
                "The key 'discount' is missing or empty. Add the rate λ ≥ 0, such as 0.05, or end the "
                "problem at a given time with 'final'.",
                key="discount",
            )
        return
    if len(config.discounts) > 1:
        raise InputError("With 'final' there is no schedule to solve in turn. Give one rate.", key="discount")
    if config.solver.initial_control:
        raise InputError(
            "With 'final' the solver starts from the final cost, and needs no control. Remove the key.",
            key="solver.initial_control",
        )
    if config.simulation.horizon not in (type(config.simulation)().horizon, config.final.time):
        raise InputError("With 'final' every run ends at its time. Remove the key.", key="simulation.horizon")


def ways_to_end(config: Config) -> list[str]:
    """The keys that let a run end."""
    ends = [key for key, _ in formulas(config) if key.startswith("grid.") and key.endswith(".value")]
    return [*config.endings, *(["exits"] if config.exits else []), *ends]


def _check_average(config: Config) -> None:
    if not config.is_average:
        return
    for key in ways_to_end(config):
        raise InputError(
            f"`discount: average` does not work with `{key}`: a run that ends has no long-run average. Give "
            "a rate, such as 0 or 0.05.",
            key="discount",
        )
    if config.adversary is not None:
        raise InputError(
            "`discount: average` does not work with `adversary`. Give a small rate, such as 0.01.",
            key="discount",
        )


def _check_switching(config: Config) -> None:
    is_diffusion = config.dynamics and not config.moves
    if config.switching and is_diffusion and config.final is None and 0 in config.discounts:
        raise InputError(
            "`switching` does not work with `discount: 0`. Give a small rate, `discount: average`, or a "
            "horizon with `final`.",
            key="discount",
        )


def _check_declarations(config: Config) -> None:
    if not config.states:
        raise InputError(
            "The key 'dynamics' is missing or empty. Add each state's rate of change, such as x: -x + u.",
            key="dynamics",
        )
    if len(config.states) > (limits.STATES if config.is_gridless else limits.GRID_STATES):
        raise InputError(
            f"There are {len(config.states)} states. Give 1 to {limits.GRID_STATES} for a grid, whose work "
            f"grows exponentially with their number, or to {limits.STATES} with `solver.scheme: gridless`.",
            key="dynamics",
        )
    roles = dict.fromkeys(config.drifts, "a state")
    declared = [(name, "a discrete state", f"switching.{name}") for name in config.switching or ()]
    declared += [(name, "a control", "controls") for name in config.controls]
    declared += [(name, "the adversary's control", "adversary.controls") for name in config.opposing_controls]
    declared += [(name, "the size of an impulse", "impulses") for name in config.impulse_controls]
    declared += [(name, "a shock", f"shocks.{name}") for name in config.shocks or ()]
    declared += [(name, "a parameter", f"parameters.{name}") for name in config.parameters]
    declared += [(name, "a definition", f"definitions.{name}") for name in config.definitions or ()]
    declared += [(name, "a table", f"tables.{name}") for name in config.tables or ()]
    for name, role, key in declared:
        if name in roles:
            raise InputError(f"'{name}' is declared twice, as {roles[name]} and {role}. Rename one.", key=key)
        roles[name] = role


def _check_objective(config: Config) -> None:
    if config.cost is None and config.reward is None and not config.payments:
        raise InputError(
            "The key 'cost' is missing or empty. Add the running cost to minimise, such as x^2 + u^2, or a "
            "'reward' to maximise.",
            key="cost",
        )
    if config.cost is not None and config.reward is not None:
        raise InputError("Found 'cost' and 'reward'. Keep one, and subtract the other in it.", key="reward")
    own, other = ("cost", "reward")[:: config.sign]
    for key, ending in config.payments.items():
        if getattr(ending, other) is not None:
            raise InputError(
                f"The problem has a '{own}', so '{key}' has one too. Write '{own}', with the other sign.",
                key=f"{key}.{other}",
            )
    for number, region in enumerate(config.exits):
        if getattr(region, other) is not None:
            raise InputError(
                f"The problem has a '{own}', so its exits have one too. Write '{own}', with the other sign.",
                key=f"exits.{number}.{other}",
            )
        if getattr(region, own) is None:
            raise InputError(
                f"The key '{own}' is missing or empty. Add the {own} of entering the region, such as 0.",
                key=f"exits.{number}.{own}",
            )


def _check_axes(config: Config) -> None:
    check_members(config.grid, config.drifts, "grid", "continuous state")
    for state in config.drifts:
        if state not in config.grid:
            raise InputError(
                f"The state '{state}' has no axis. Add one, such as {state}: {{range: [-1, 1], points: 51}}.",
                key="grid",
            )


def _check_constraints(prefix: str, controls: tuple[str, ...], constraints: ConstraintsSection) -> None:
    key = f"{prefix}constraints"
    if not controls and any(section for _, section in constraints):
        raise InputError(f"There are no controls to constrain. List them under '{prefix}controls'.", key=key)
    role = "control of the adversary" if prefix else "control"
    check_members(constraints.box or (), controls, f"{key}.box", role)
    check_members(constraints.choices or (), controls, f"{key}.choices", role)
    if constraints.ball and constraints.ball.center is not None:
        _check_length(constraints.ball.center, controls, f"{key}.ball.center", "The center")


def check_members(names: Iterable[str], known: Collection[str], key: str, role: str) -> None:
    for name in names:
        if name not in known:
            remedy = suggestion(name, known) + stray_digits_hint(name)
            raise InputError(f"{quoted(name)} is not a {role}. {remedy}", key=child_key(key, name))


def _check_length(point: Sequence[float], names: Sequence[str], key: str, what: str) -> None:
    if len(point) != len(names):
        hint = " Write decimals with a point, not a decimal comma." if len(point) > len(names) else ""
        raise InputError(
            f"{what} has length {len(point)}, and needs {len(names)}. Give one number for each of "
            f"{', '.join(names)}.{hint}",
            key=key,
        )
