"""Derives the problem from the equations that the user wrote."""

from dataclasses import replace

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, evaluate, terms
from hjbpi.problem.axes import build_domain, edge_exits
from hjbpi.problem.build_moves import build_moves, typical_discount
from hjbpi.problem.constraints import build_control_set
from hjbpi.problem.domain import Domain
from hjbpi.problem.forms import build_form
from hjbpi.problem.joint_form import build_joint_form, idle_form, nominal_form
from hjbpi.problem.model import Exit, General, Horizon, Problem, Switch
from hjbpi.problem.moves import Moves
from hjbpi.problem.players import Player, players, share_a_term
from hjbpi.problem.polynomials import any_formula, state_condition, state_formula
from hjbpi.problem.singular import with_reflections
from hjbpi.problem.switching import build_switches


def build_problem(config: Config) -> Problem:
    with config.located_errors():
        domain = build_domain(config)
        exits = (*(_exit(config, number) for number in range(len(config.exits))), *edge_exits(config))
        has_obstacle = any(region.cost.has_infinity for region in exits)
        walled = [axis.name for axis in domain.axes if has_obstacle or "constrain" in axis.edges]
        controller, adversary = players(config, walled)
        switches, noise, joint = tuple(build_switches(config)), _noise(config), None
        if share_a_term(controller, adversary):
            joint = build_joint_form(config, controller, adversary, domain, *_chance(noise, switches))
        if (found := build_moves(config, controller, domain, noise, switches)) is None:
            problem = _problem_of(controller, config, domain, joint and nominal_form(joint), noise, switches)
        else:
            problem = _with_moves(controller, config, domain, noise, *found)
        problem = replace(problem, exits=exits, joint=joint)
        starts = np.reshape(config.simulation.initial_states, (-1, domain.dimension))
        domain.check_values(starts, "simulation.initial_states")
        if adversary.controls or "adversary.stopping" in config.endings:
            form, silence = joint and idle_form(config, adversary, joint), ((),) * domain.dimension
            problem = replace(problem, adversary=_problem_of(adversary, config, domain, form, silence))
        if config.final is None:
            return problem
        time = config.final.time
        cost = _ending_cost(config, "final", config.sign)
        cost = terms.substitute(cost, {problem.time_symbol: terms.constant(time)})
        return replace(problem, horizon=Horizon(time, cost, problem)).at(0.0)


def _problem_of(
    player: Player,
    config: Config,
    domain: Domain,
    form: General | None,
    noise: tuple[tuple[Formula, ...], ...],
    switches: tuple[Switch, ...] = (),
    discounts: tuple[tuple[float, ...], Formula | None] | None = None,
) -> Problem:
    """Without a `form`, it is built from the player's terms."""
    control_set, stopping = build_control_set(config, player), f"{player.prefix}stopping"
    rates, varying_discount = discounts or _discounts(config, domain)
    changes_clock = varying_discount is not None and config.final is None
    return Problem(
        domain=domain,
        controls=player.controls,
        form=form
        or build_form(config, player, domain, control_set, *_chance(noise, switches), changes_clock),
        noise=noise,
        switches=switches,
        control_set=control_set,
        exits=(),
        equilibrium=_equilibrium(config, domain),
        discounts=rates,
        varying_discount=varying_discount,
        sign=config.sign,
        is_average=config.is_average,
        stopping=_ending_cost(config, stopping, player.sign) if stopping in config.endings else None,
    )


def _with_moves(
    player: Player,
    config: Config,
    domain: Domain,
    noise: tuple[tuple[Formula, ...], ...],
    moves: Moves,
    form: General,
    discount: Formula,
) -> Problem:
    clocked = domain.with_clock(config.final.time) if config.final else domain
    return replace(
        _problem_of(
            player, config, with_reflections(domain, moves.pushes), form, noise, discounts=((0.0,), None)
        ),
        moves=moves,
        discounts=(typical_discount(moves, discount, clocked, len(player.controls)),),
        varying_discount=None if discount.is_number else discount,
    )


def _chance(
    noise: tuple[tuple[Formula, ...], ...], switches: tuple[Switch, ...]
) -> tuple[list[Formula], list[Formula]]:
    """The intensities of the noise, and the rates of switching."""
    return [entry for row in noise for entry in row], [each.rate for each in switches]


def _equilibrium(config: Config, domain: Domain) -> Floats:
    """A relative value is zero there, so it must lie in the box. A discrete state has one of its values."""
    point = np.array(config.equilibrium or [0.0] * len(config.states))
    is_moved = [config.is_average or axis.is_discrete for axis in domain.axes]
    return np.where(is_moved, domain.nearest(point[:, None])[:, 0], point)


def _ending_cost(config: Config, key: str, sign: int) -> Formula:
    return sign * state_formula(config, f"{key}.{config.objective[0]}", config.endings[key].amount)


def build_initial_control(config: Config) -> tuple[Formula, ...] | None:
    """A control that the config leaves out starts at zero."""
    given = config.solver.initial_control
    if not given:
        return None
    with config.located_errors():
        return tuple(
            state_formula(config, f"solver.initial_control.{name}", given.get(name, "0"))
            for name in config.controls
        )


def _noise(config: Config) -> tuple[tuple[Formula, ...], ...]:
    """A column for each process that acts on some state, in an order that the file's layout cannot change."""
    columns: dict[str, dict[str, Formula]] = {}
    for number, state in enumerate(config.states):
        entry = (config.noise or {}).get(state) or {}
        # A state's own process goes by its number, which no named process can have.
        for process, text in [(str(number), entry)] if isinstance(entry, str) else sorted(entry.items()):
            key = f"noise.{state}" if isinstance(entry, str) else f"noise.{state}.{process}"
            if (intensity := any_formula(config, key, text)) != 0:
                columns.setdefault(process, {})[state] = intensity
    return tuple(tuple(each.get(state, terms.ZERO) for each in columns.values()) for state in config.states)


def _exit(config: Config, number: int) -> Exit:
    region, key = config.exits[number], f"exits.{number}"
    cost = config.sign * state_formula(config, f"{key}.{config.objective[0]}", region.amount)
    return Exit(state_condition(config, f"{key}.where", region.where), cost, key)


def _discounts(config: Config, domain: Domain) -> tuple[tuple[float, ...], Formula | None]:
    if config.is_average:
        return (0.0,), None
    if not isinstance(config.discount, str):
        return config.discounts, None
    formula = state_formula(config, "discount", config.discount)
    if formula.is_number:
        if not 0 <= float(formula) < np.inf:
            raise InputError(
                f"The discount is {float(formula):g}. Give a finite rate, 0 or more.", key="discount"
            )
        return (float(formula),), None
    if config.final is not None:
        return (0.0,), formula
    samples = (axis.at_shares(np.linspace(0, 1, 5, endpoint=not axis.periodic)) for axis in domain.axes)
    rates = evaluate(formula, np.meshgrid(*samples, indexing="ij", sparse=True))
    rates = rates[np.isfinite(rates) & (rates > 0)]  # the others are refused once the grid is known
    return (float(np.median(rates)) if len(rates) else 1.0,), formula
