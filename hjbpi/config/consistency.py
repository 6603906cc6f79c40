"""Checks that the sections of a config agree with each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from hjbpi.config import limits
from hjbpi.config.names import quoted, stray_digits_hint, suggestion
from hjbpi.config.source import at_key, child_key
from hjbpi.errors import InputError

if TYPE_CHECKING:
    from hjbpi.config.model import Config


def check_consistency(config: Config) -> None:
    _check_declarations(config)
    _check_objective(config)
    _check_axes(config)
    check_members(config.noise or (), config.states, "noise", "state")
    check_members(config.solver.initial_control or (), config.controls, "solver.initial_control", "control")
    _check_constraints(config)
    if config.equilibrium is not None:
        _check_length(config.equilibrium, config.states, "equilibrium", "The equilibrium")
    for number, start in enumerate(config.simulation.initial_states):
        _check_length(start, config.states, f"simulation.initial_states.{number}", "The start")
    for key, text in formulas(config):
        with at_key(key):
            config.syntax_tree(text)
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
    yield config.objective
    if isinstance(config.discount, str):
        yield "discount", config.discount
    for control, sides in ((config.constraints and config.constraints.box) or {}).items():
        yield from (
            (f"constraints.box.{control}.{k}", side) for k, side in enumerate(sides) if isinstance(side, str)
        )
    for state, axis in config.grid.items():
        if axis.uniform_in is not None:
            yield f"grid.{state}.uniform_in", axis.uniform_in
        for key, end in axis.ends():
            if not isinstance(end, str):
                yield from ((f"grid.{state}.{key}.{kind}", text) for kind, text in end if text is not None)
    for number, text in enumerate((config.constraints and config.constraints.polytope) or ()):
        yield f"constraints.polytope.{number}", text
    for number, region in enumerate(config.exits):
        yield f"exits.{number}.where", region.where
        yield f"exits.{number}.{config.objective[0]}", region.amount
    for control, text in (config.solver.initial_control or {}).items():
        yield f"solver.initial_control.{control}", text


def _check_declarations(config: Config) -> None:
    if not 1 <= len(config.states) <= limits.STATES:
        raise InputError(
            f"There are {len(config.states)} states. Give 1 to {limits.STATES}, one line each: the work on a "
            "grid grows exponentially with their number.",
            key="dynamics",
        )
    roles = dict.fromkeys(config.states, "a state")
    declared = [(name, "a control", "controls") for name in config.controls]
    declared += [(name, "a parameter", f"parameters.{name}") for name in config.parameters]
    declared += [(name, "a definition", f"definitions.{name}") for name in config.definitions or ()]
    for name, role, key in declared:
        if name in roles:
            raise InputError(f"'{name}' is declared twice, as {roles[name]} and {role}. Rename one.", key=key)
        roles[name] = role


def _check_objective(config: Config) -> None:
    if config.cost is None and config.reward is None:
        raise InputError(
            "The key 'cost' is missing or empty. Add the running cost to minimise, such as x^2 + u^2, or a "
            "'reward' to maximise.",
            key="cost",
        )
    if config.cost is not None and config.reward is not None:
        raise InputError("Found 'cost' and 'reward'. Keep one, and subtract the other in it.", key="reward")
    own, other = ("cost", "reward")[:: config.sign]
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
    for state in config.states:
        if state not in config.grid:
            raise InputError(
                f"The state '{state}' has no axis. Add one, such as {state}: {{range: [-1, 1], points: 51}}.",
                key="grid",
            )
        if config.grid[state].points is None and config.solver.accuracy is None:
            raise InputError(
                "The key 'points' is missing or empty. Add it, or let hjbpi choose the grid with "
                "solver: {accuracy: 0.01}.",
                key=f"grid.{state}.points",
            )


def _check_constraints(config: Config) -> None:
    constraints = config.constraints
    if constraints is None:
        return
    if not config.controls and any(section for _, section in constraints):
        raise InputError("There are no controls to constrain. List them under 'controls'.", key="constraints")
    check_members(constraints.box or (), config.controls, "constraints.box", "control")
    check_members(constraints.choices or (), config.controls, "constraints.choices", "control")
    if constraints.ball and constraints.ball.center is not None:
        _check_length(constraints.ball.center, config.controls, "constraints.ball.center", "The center")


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
