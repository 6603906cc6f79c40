"""All that moves the state at once: jumps, steps in discrete time, impulses and singular controls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hjbpi.formulas import Formula, state_symbol, terms
from hjbpi.problem.control_sets import Range
from hjbpi.problem.shocks import Shock


def shock_symbol(dimension: int, number: int) -> Formula:
    """Shocks are numbered as further states, after the time."""
    return state_symbol(dimension + 1 + number)


class Branch(NamedTuple):
    """One value that a discrete state may take at a step."""

    probability: Formula
    target: Formula


@dataclass(frozen=True, eq=False)
class Move:
    """The state goes `to` there, and `cost` is paid. Both may hold shocks."""

    key: str  # where the config states it
    to: tuple[Formula, ...]  # for every state
    cost: Formula = terms.ZERO
    rate: Formula = terms.ONE
    factor: Formula = terms.ONE  # discounts what follows a step
    branches: tuple[tuple[int, tuple[Branch, ...]], ...] = ()  # by axis; they take the place of its `to`
    dates: tuple[float, ...] = ()
    sizes: tuple[str, ...] = ()  # of an impulse: they are the controls of its formulas
    ranges: tuple[Range, ...] = ()  # of those

    @property
    def formulas(self) -> list[Formula]:
        chances = [each.probability for _, branches in self.branches for each in branches]
        return [*self.to, self.cost, self.rate, self.factor, *chances]

    def with_formulas(self, change: Callable[[Any], Any]) -> "Move":
        return replace(
            self,
            to=tuple(map(change, self.to)),
            cost=change(self.cost),
            rate=change(self.rate),
            factor=change(self.factor),
            branches=tuple(
                (k, tuple(Branch(change(chance), target) for chance, target in branches))
                for k, branches in self.branches
            ),
            ranges=tuple(replace(r, lower=change(r.lower), upper=change(r.upper)) for r in self.ranges),
        )


@dataclass(frozen=True, eq=False)
class Push:
    """One direction of a singular control. Each unit moves the state by `motion`, at `cost`."""

    control: int
    rest: float  # the control while it does not push
    bound: float  # and while it does: infinite, or very large
    motion: tuple[Formula, ...]
    cost: Formula


@dataclass(frozen=True, eq=False)
class Moves:
    shocks: tuple[Shock, ...]
    jumps: tuple[Move, ...]  # at a rate, with those of `switching`
    dated: tuple[Move, ...]
    step: Move | None  # in discrete time
    impulses: tuple[Move, ...]
    pushes: tuple[Push, ...]
    reason: str  # names the key for which the problem is solved as a chain

    @property
    def at_rates(self) -> tuple[Move, ...]:
        """Discrete time is a chain of jumps alone, at the rate 1."""
        return self.jumps if self.step is None else (self.step,)

    @property
    def every(self) -> tuple[Move, ...]:
        return (*self.at_rates, *self.dated, *self.impulses)

    @property
    def actions(self) -> tuple[Move | Push, ...]:
        """What the controller may do in no time, apart from stopping."""
        return (*self.impulses, *self.pushes)

    def shocks_in(self, move: Move) -> dict[Formula, Shock]:
        symbols = {shock_symbol(len(move.to), k): shock for k, shock in enumerate(self.shocks)}
        return {z: shock for z, shock in symbols.items() if any(each.has(z) for each in move.formulas)}

    @property
    def are_random(self) -> bool:
        return bool(self.jumps) or any(move.branches or self.shocks_in(move) for move in self.every)

    def with_formulas(self, change: Callable[[Any], Any]) -> "Moves":
        def each(moves: tuple[Move, ...]) -> tuple[Move, ...]:
            return tuple(move.with_formulas(change) for move in moves)

        return replace(
            self,
            jumps=each(self.jumps),
            dated=each(self.dated),
            step=self.step and self.step.with_formulas(change),
            impulses=each(self.impulses),
            pushes=tuple(
                replace(push, motion=tuple(map(change, push.motion)), cost=change(push.cost))
                for push in self.pushes
            ),
        )
