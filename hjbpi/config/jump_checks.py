"""Checks that shocks, jumps, impulses and discrete time agree with the rest of a config."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hjbpi.errors import InputError

if TYPE_CHECKING:
    from hjbpi.config.model import Config


def move_formulas(config: Config) -> Iterator[tuple[str, str]]:
    yield from ((f"next.{state}", text) for state, text in (config.next or {}).items())
    if isinstance(config.discount_factor, str) and not config.is_average:
        yield "discount_factor", config.discount_factor
    for number, jump in enumerate(config.jumps or ()):
        if jump.rate is not None:
            yield f"jumps.{number}.rate", jump.rate
    for number, impulse in enumerate(config.impulses or ()):
        for size, sides in (impulse.controls or {}).items():
            key = f"impulses.{number}.controls.{size}"
            yield from ((f"{key}.{k}", side) for k, side in enumerate(sides) if isinstance(side, str))
    for key, move in config.moves.items():
        yield from ((f"{key}.to.{state}", text) for state, text in move.to.items())
        yield f"{key}.{config.objective[0]}", move.amount


def check_names_of_moves(config: Config, key: str, names: Iterable[str]) -> None:
    """Shocks and sizes exist only within a move, and an impulse or a date takes no time for controls."""
    section, number, part = [*key.split("."), "", ""][:3]
    move = config.moves.get(f"{section}.{number}")
    is_moving = move is not None and part in ("to", "cost", "reward")
    is_step = config.next is not None and section in ("next", "cost", "reward")
    sizes = (getattr(move, "controls", None) if is_moving else None) or ()
    for name in names:
        if name in (config.shocks or ()) and not (is_moving or is_step or key.startswith("solver.sample")):
            raise InputError(
                f"The shock '{name}' cannot stand here. It is drawn at a jump or a step, so it belongs in "
                f"'to', in 'next', or in their {config.objective[0]}."
            )
        if name in config.impulse_controls and name not in sizes:
            raise InputError(
                f"'{name}' cannot stand here. It is a size of an impulse, and belongs in the 'to' and the "
                f"{config.objective[0]} of each impulse that lists it."
            )
        if name in config.controls and move is not None and getattr(move, "rate", None) is None:
            raise InputError(
                f"The control '{name}' cannot stand in an impulse or in a jump at a date. For a size to "
                "choose, write an impulse with controls of its own, as in controls: {q: [0, 10]}."
            )


def check_time(config: Config) -> None:
    """Either continuous or discrete."""
    matrices = {
        kind: [
            f"switching.{name}.{kind}"
            for name, each in (config.switching or {}).items()
            if getattr(each, kind)
        ]
        for kind in ("rates", "probabilities")
    }
    if config.next is None:
        if config.discount_factor is not None:
            raise InputError(
                "This belongs to discrete time, with 'next'. With 'dynamics', write the rate under "
                "'discount': a factor of b for each unit of time is the rate -log(b).",
                key="discount_factor",
            )
        for key in matrices["probabilities"]:
            raise InputError("These belong to discrete time, with 'next'. Give 'rates' instead.", key=key)
        _check_dates(config)
        return
    remedies = {
        "dynamics": "Keep one of them",
        "noise": "Write it in 'next', with one of the 'shocks'",
        "jumps": "Write them in 'next', with 'shocks'",
        "impulses": "Write them in 'next', with a control",
        "discount": "Give 'discount_factor', such as 0.96",
    }
    given = {key: remedy for key, remedy in remedies.items() if getattr(config, key)}
    for key, remedy in (given | dict.fromkeys(matrices["rates"], "Give 'probabilities'")).items():
        if not (key == "discount" and config.is_average):
            raise InputError(
                f"`{key}` does not work with `next`, which is in discrete time. {remedy}.", key=key
            )
    if config.discount is not None and config.discount_factor is not None:
        raise InputError("Found 'discount' and 'discount_factor'. Keep one.", key="discount")
    if config.final is None and config.discount_factor is None and not config.is_average:
        raise InputError(
            "The key 'discount_factor' is missing or empty. Add it, such as 0.96, or end the problem after "
            "some steps with 'final'.",
            key="discount_factor",
        )
    if config.final is not None and not config.final.time.is_integer():
        raise InputError("With 'next' this counts the steps. Give a whole number.", key="final.time")
    for state in config.next:
        if f"switching.{state}.probabilities" in matrices["probabilities"]:
            raise InputError(
                f"'{state}' moves by its 'probabilities' already. Keep one.", key=f"next.{state}"
            )


def _check_dates(config: Config) -> None:
    for number, jump in enumerate(config.jumps or ()):
        if jump.at and config.final is None:
            raise InputError("A date needs a horizon, as in final: {time: 2}.", key=f"jumps.{number}.at")
        if jump.at and config.final and max(jump.at) > config.final.time * (1 + 1e-12):
            raise InputError(
                f"The date {max(jump.at):g} lies after the horizon. Remove it, or raise 'final.time'.",
                key=f"jumps.{number}.at",
            )
