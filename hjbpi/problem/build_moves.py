"""Builds the moves of a problem from its config, and tells whether it has any."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hjbpi.config import Config, limits
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, control_symbol, controls_in, evaluate, state_symbol, terms
from hjbpi.formulas.derivatives import is_smooth
from hjbpi.problem.constraints import build_control_set, build_ranges, range_between
from hjbpi.problem.control_sets import Range
from hjbpi.problem.domain import Domain
from hjbpi.problem.features import with_features
from hjbpi.problem.model import General, Switch
from hjbpi.problem.moves import Branch, Move, Moves, Push, shock_symbol
from hjbpi.problem.players import Player
from hjbpi.problem.polynomials import Collector, tree_formula
from hjbpi.problem.ranges import nested_ranges
from hjbpi.problem.shocks import build_shocks
from hjbpi.problem.singular import find_pushes, sample_states
from hjbpi.problem.switching import build_switches

MOST_DENSE_VALUES = 40  # of a discrete state, that the scheme for diffusions takes


def build_moves(
    config: Config,
    player: Player,
    domain: Domain,
    noise: Sequence[Sequence[Formula]],
    switches: Sequence[Switch],
) -> tuple[Moves, General, Formula] | None:
    """The moves, the drift and the running cost, and the discount. None for a plain diffusion."""
    clocked = domain.with_clock(config.final.time) if config.final else domain
    if config.opposing_controls:
        _refuse_games(_reason(config, clocked, _discount(config), ()))
        return None
    with at_key("dynamics"):
        dynamics = tuple(tree_formula(config, player.controls, tree) for tree in player.dynamics.values())
    word, text = config.objective
    cost, discount = config.sign * _formula(config, word, text, config.controls), _discount(config)
    jumps = [_move(config, key, config.controls) for key in config.moves if key.startswith("jumps")]
    step = None
    if config.next is not None:
        step, cost = _step(config, cost)
    moving = [*jumps, *([step] if step else [])]
    others = [discount, *(each.rate for each in switches), *(f for each in moving for f in each.formulas)]
    is_box = not (player.constraints.ball or player.constraints.polytope)
    ranges = build_ranges(config, player) or (
        nested_ranges(build_control_set(config, player)) if is_box else ()
    )
    pace = 1 / config.final.time if config.final else abs(_typical(discount, clocked, len(player.controls)))
    limiting = [end for each in ranges for end in (each.lower, each.upper)]
    pushes = tuple(find_pushes(clocked, ranges, [*dynamics, cost], noise, [*others, *limiting], pace))
    if config.adversary is not None:  # who may only stop
        pushes = tuple(push for push in pushes if math.isinf(push.bound))
        _refuse_games(_reason(config, clocked, discount, pushes))
    if (reason := _reason(config, clocked, discount, pushes)) is None:
        return None
    ranges = ranges or nested_ranges(build_control_set(config, player))

    def searched(
        ranges: Sequence[Range], moves: Sequence[Move], formulas: list[Formula]
    ) -> tuple[Range, ...]:
        means = {
            shock_symbol(domain.dimension, k): terms.constant(shock.mean) for k, shock in enumerate(shocks)
        }
        formulas = [terms.substitute(f, means) for f in (*formulas, *(f for m in moves for f in m.formulas))]
        ranges = [_whole_if_counted(each, j, moves, domain) for j, each in enumerate(ranges)]
        return with_features(ranges, formulas, clocked)

    shocks = build_shocks(config)
    impulses = [
        _move(config, f"impulses.{number}", tuple(each.controls or ()))
        for number, each in enumerate(config.impulses or ())
    ]
    moves = Moves(
        shocks=shocks,
        jumps=(*(each for each in jumps if not each.dates), *(_switch(config, each) for each in switches)),
        dated=tuple(each for each in jumps if each.dates),
        step=step,
        impulses=tuple(replace(each, ranges=searched(each.ranges, [each], [])) for each in impulses),
        pushes=pushes,
        reason=reason,
    )
    squares = [entry**2 for row in noise for entry in row]
    ranges = searched(ranges, moves.at_rates, [*dynamics, cost, discount, *squares])
    return moves, General(dynamics, cost, ranges, f"the problem has {reason}"), discount


def typical_discount(moves: Moves, discount: Formula, domain: Domain, controls: int) -> float:
    """As a rate, also in discrete time."""
    if moves.step is None:
        return _typical(discount, domain, controls)
    return -math.log(max(_typical(moves.step.factor, domain, controls), 1e-300)) + 0.0


def _typical(formula: Formula, domain: Domain, controls: int) -> float:
    return float(np.median(np.nan_to_num(evaluate(formula, sample_states(domain), [0.0] * controls))))


def _reason(config: Config, domain: Domain, discount: Formula, pushes: Sequence[Push]) -> str | None:
    singular = [config.controls[push.control] for push in pushes]
    reasons = {
        "`next`": config.next is not None,
        "`jumps`": config.jumps,
        "`impulses`": config.impulses,
        f"the singular control {''.join(singular[:1])}": singular,
        "a `discount` that depends on the controls": controls_in(discount),
        "a negative `discount`": not controls_in(discount)
        and (evaluate(discount, sample_states(domain)) < 0).any(),
        "discrete states alone": not config.drifts,
        f"a discrete state with over {MOST_DENSE_VALUES} values": any(
            len(axis.values or ()) > MOST_DENSE_VALUES for axis in domain.axes
        ),
        "a discrete state without `rates`": any(not each.rates for each in (config.switching or {}).values()),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _refuse_games(reason: str | None) -> None:
    if reason is not None:
        raise InputError(
            f"`adversary` does not work with {reason}. Solve against a fixed disturbance instead, or "
            "write it as `noise` or as one of the `shocks`.",
            key="adversary",
        )


def _formula(config: Config, key: str, text: str, controls: Sequence[str]) -> Formula:
    collector = Collector(config.coordinates, ())
    collector.variables |= {name: {(): control_symbol(j)} for j, name in enumerate(controls)}
    for number, name in enumerate(config.shocks or ()):
        collector.variables[name] = {(): shock_symbol(len(config.states), number)}
    with at_key(key):
        return collector.formula(config.syntax_tree(text))


def _discount(config: Config) -> Formula:
    if config.is_average or config.next is not None:
        return terms.ZERO
    if isinstance(config.discount, str):
        return _formula(config, "discount", config.discount, config.controls)
    return terms.constant(config.discounts[-1])


def _destination(
    config: Config, key: str, to: Mapping[str, str], controls: Sequence[str]
) -> tuple[Formula, ...]:
    return tuple(
        _formula(config, f"{key}.{state}", to[state], controls) if state in to else state_symbol(k)
        for k, state in enumerate(config.states)
    )


def _move(config: Config, key: str, controls: tuple[str, ...]) -> Move:
    section, word = config.moves[key], config.objective[0]
    sizes = getattr(section, "controls", None) or {}
    end = config.final.time if config.final else math.inf
    return Move(
        key,
        to=_destination(config, f"{key}.to", section.to, controls),
        cost=config.sign * _formula(config, f"{key}.{word}", section.amount, controls),
        rate=_formula(config, f"{key}.rate", getattr(section, "rate", None) or "1", controls),
        dates=tuple(sorted(min(date, end) for date in getattr(section, "at", None) or ())),
        sizes=tuple(sizes),
        ranges=tuple(range_between(config, f"{key}.controls.{q}", ends) for q, ends in sizes.items()),
    )


def _switch(config: Config, switch: Switch) -> Move:
    to = tuple(switch.target if k == switch.axis else state_symbol(k) for k in range(len(config.states)))
    return Move(f"switching.{config.states[switch.axis]}", to, rate=switch.rate)


def _step(config: Config, cost: Formula) -> tuple[Move, Formula]:
    """The step, and the running cost. One that holds a shock is paid by the step."""
    branches: dict[int, list[Branch]] = {}
    for each in build_switches(config, "probabilities"):
        branches.setdefault(each.axis, []).append(Branch(each.rate, each.target))
    factor = "1" if config.is_average or config.discount_factor is None else str(config.discount_factor)
    step = Move(
        "next",
        _destination(config, "next", config.next or {}, config.controls),
        factor=_formula(config, "discount_factor", factor, config.controls),
        branches=tuple((k, tuple(each)) for k, each in branches.items()),
    )
    is_random = any(cost.has(shock_symbol(len(step.to), k)) for k in range(len(config.shocks or ())))
    return (replace(step, cost=cost), terms.ZERO) if is_random else (step, cost)


def _whole_if_counted(allowed: Range, j: int, moves: Sequence[Move], domain: Domain) -> Range:
    """A control that is added to a discrete state takes whole numbers, unless it has choices of its own."""
    for move in () if allowed.choices else moves:
        for axis, to in zip(domain.axes, move.to, strict=True):
            if axis.values is None or not _counts(to, j):
                continue
            reach = max(axis.width, abs(axis.lower), abs(axis.upper))
            lower = float(allowed.lower) if allowed.lower.is_number else -reach
            upper = float(allowed.upper) if allowed.upper.is_number else reach
            first, last = math.ceil(max(lower, -reach)), math.floor(min(upper, reach))
            if any(value % 1 for value in axis.values) or not 0 <= last - first <= limits.VALUES_OF_A_STATE:
                raise InputError(
                    f"A continuous control moves the discrete state {axis.name}, and would miss its values. "
                    "Give the state whole numbers as values, or the control a few `choices`.",
                    key=move.key,
                )
            ends = terms.call("floor", [-allowed.lower]), terms.call("floor", [allowed.upper])
            ends = (-ends[0], ends[1]) if allowed.varies else (terms.constant(first), terms.constant(last))
            return Range(*ends, choices=tuple(map(float, range(first, last + 1))))
    return allowed


def _counts(formula: Formula, j: int) -> bool:
    """Whether it varies with the control other than by steps."""
    if j not in controls_in(formula) or formula.is_condition or formula.kind in ("floor", "sign", "table"):
        return False
    return is_smooth(formula) or any(_counts(each, j) for each in formula.operands)
