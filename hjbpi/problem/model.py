"""The control problem, as formulas."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.formulas import Formula, control_symbol, controls_in, state_symbol, terms
from hjbpi.problem.control_sets import Box, ControlSet, Range
from hjbpi.problem.domain import Domain
from hjbpi.problem.moves import Moves


@dataclass(frozen=True)
class Exit:
    """On entering the region `where`, the run pays `cost` and stops. The cost may be +∞."""

    where: Formula
    cost: Formula
    key: str  # where the config states it


@dataclass(frozen=True)
class Switch:
    """A discrete state jumps `shift` places up its values, going on from the last to the first."""

    axis: int
    shift: int
    rate: Formula  # with controls only in a general form
    target: Formula  # the value that it jumps to

    def offset(self, dimension: int) -> tuple[int, ...]:
        return tuple(self.shift * (k == self.axis) for k in range(dimension))


@dataclass(frozen=True, eq=False)
class AffineQuadratic:
    """The drift f + g u and the running cost ℓ + q·u + uᵀRu. Formulas depend on the states alone."""

    drift: tuple[Formula, ...]  # f[state]
    input_matrix: tuple[tuple[Formula, ...], ...]  # g[state][control]
    state_cost: Formula  # ℓ
    linear_cost: tuple[Formula, ...]  # q[control]
    control_weight: Floats  # R: symmetric, positive semidefinite, and definite unless U is bounded

    @cached_property
    def dynamics(self) -> tuple[Formula, ...]:
        return tuple(terms.add([f, self._dot(g)]) for f, g in zip(self.drift, self.input_matrix, strict=True))

    @cached_property
    def running_cost(self) -> Formula:
        weighted = tuple(self._dot(tuple(map(terms.constant, row))) for row in self.control_weight)
        return terms.add([self.state_cost, self._dot(self.linear_cost), self._dot(weighted)])

    @staticmethod
    def _dot(row: tuple[Formula, ...]) -> Formula:
        return terms.dot(row, map(control_symbol, range(len(row))))


@dataclass(frozen=True, eq=False)
class General:
    """Any formulas in the states and the controls. The cost may be +∞."""

    dynamics: tuple[Formula, ...]
    running_cost: Formula
    ranges: tuple[Range, ...]  # U, one control after another
    reason: str  # why the problem is not affine-quadratic
    opposing: int = 0  # so many of the last controls maximise, and see the others


@dataclass(frozen=True, eq=False)
class Horizon:
    """The run ends at `time`, and pays `cost`."""

    time: float
    cost: Formula
    timed: "Problem"  # whose formulas may hold its `time_symbol`


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise E ∫ exp(-λt) c(x, u) dt subject to dx = b(x, u) dt + g1(x, u) dW and u ∈ U.

    Formulas are in `state_symbol` and `control_symbol`. There may be no controls, and no Wiener processes.
    With a horizon they are those at one time, and at first that is 0: see `at` and `timed`.
    """

    domain: Domain
    controls: tuple[str, ...]
    form: AffineQuadratic | General  # b and c
    noise: tuple[tuple[Formula, ...], ...]  # g1[state][process]; with controls only in a general form
    control_set: ControlSet  # U; in a general form, the `ranges` may leave out some of it
    exits: tuple[Exit, ...]  # the first match wins
    equilibrium: Floats
    discounts: tuple[float, ...]  # the schedule of λ; the last one defines the problem
    varying_discount: Formula | None = None  # λ(x), of which `discounts` then holds a typical value
    sign: int = 1  # -1 if the user maximises a reward, and so sees the negative of every cost and of V
    stopping: Formula | None = None  # what it costs to stop, if that is allowed; +∞ where it is not
    adversary: "Problem | None" = None  # see `opponent`
    joint: General | None = None  # b and c in both players' controls, if they share a term: see `joint_form`
    horizon: Horizon | None = None
    switches: tuple[Switch, ...] = ()
    is_average: bool = False  # the long-run average is minimised, and V is the relative value; λ is 0
    moves: Moves | None = None  # jumps, impulses and their like; they also hold the `switches`

    @classmethod
    def posed_on(cls, problem: "Problem", domain: Domain) -> Self:
        """That problem on this domain, as one of this class."""
        parts = {each.name: getattr(problem, each.name) for each in fields(problem)}
        parts["domain"] = domain
        return cls(**parts)

    @property
    def opponent(self) -> Self | None:
        """The adversary as one more minimiser, of -V: with its own terms of b and of -c, and its own stop."""
        return None if self.adversary is None else self.posed_on(self.adversary, self.domain)

    @property
    def merged(self) -> Self:
        """With the joint form as its own, and so with both players' controls. Without one, the same."""
        if self.joint is None or self.adversary is None:
            return self
        sides = zip(self.control_set.bounds, self.adversary.control_set.bounds, strict=True)
        return replace(
            self,
            controls=(*self.controls, *self.adversary.controls),
            form=self.joint,
            control_set=Box(*map(np.concatenate, sides)),
            adversary=replace(self.adversary, controls=()),
            joint=None,
            horizon=self.horizon and replace(self.horizon, timed=self.horizon.timed.merged),
        )

    @property
    def opposing_controls(self) -> tuple[str, ...]:
        return () if self.adversary is None else self.adversary.controls

    @property
    def stopping_costs(self) -> dict[str, Formula]:
        """What the controller pays at each kind of stop, by its key. The first has the last word."""
        theirs = None if self.adversary is None else self.adversary.stopping
        costs = {} if theirs is None else {"adversary.stopping": terms.multiply([-terms.ONE, theirs])}
        return costs if self.stopping is None else costs | {"stopping": self.stopping}

    @property
    def action_names(self) -> tuple[str, ...]:
        """Such as "impulses.0" and "u > 0"."""
        if self.moves is None:
            return ()
        pushes = (
            f"{self.controls[p.control]} {'<>'[p.bound > p.rest]} {p.rest:g}" for p in self.moves.pushes
        )
        return (*(each.key for each in self.moves.impulses), *pushes)

    @property
    def ending_costs(self) -> list[Formula]:
        return [*(region.cost for region in self.exits), *self.stopping_costs.values()]

    @property
    def time_symbol(self) -> Formula:
        """The time is numbered as one more state."""
        return state_symbol(self.domain.dimension)

    @property
    def timed(self) -> Self:
        """With the time in its formulas, if there is a horizon."""
        if self.horizon is None:
            return self
        pairs = zip(self.domain.axes, self.horizon.timed.domain.axes, strict=True)
        axes = tuple(replace(axis, slopes=timed.slopes) for axis, timed in pairs)
        return self.posed_on(self.horizon.timed, replace(self.domain, axes=axes))

    @property
    def clocked(self) -> Self:
        """`timed`, on a domain that has the time as its last axis. It serves for evaluating formulas."""
        if self.horizon is None:
            return self
        return replace(self.timed, domain=self.timed.domain.with_clock(self.horizon.time))

    def at(self, time: float) -> Self:
        if self.horizon is None:
            return self
        symbol, now = self.time_symbol, terms.constant(time)
        frozen = self.timed.with_formulas(
            lambda formula: terms.substitute(formula, {symbol: now}) if formula.has(symbol) else formula
        )
        return replace(frozen, horizon=self.horizon)

    def with_formulas(self, change: Callable[[Any], Any]) -> Self:
        """With that applied to every formula but the horizon's."""

        def each(item: Any) -> Any:
            if isinstance(item, tuple):
                return tuple(map(each, item))
            return None if item is None else change(item)

        def changed(record: Any, *names: str, **others: Any) -> Any:
            return replace(record, **{name: each(getattr(record, name)) for name in names}, **others)

        def changed_form(form: AffineQuadratic | General) -> Any:
            if isinstance(form, AffineQuadratic):
                return changed(form, "drift", "input_matrix", "state_cost", "linear_cost")
            ranges = tuple(changed(allowed, "lower", "upper") for allowed in form.ranges)
            return changed(form, "dynamics", "running_cost", ranges=ranges)

        return changed(
            self,
            *("noise", "varying_discount", "stopping"),
            form=changed_form(self.form),
            joint=self.joint and changed_form(self.joint),
            domain=replace(self.domain, axes=tuple(changed(axis, "slopes") for axis in self.domain.axes)),
            exits=tuple(changed(region, "where", "cost") for region in self.exits),
            switches=tuple(changed(switch, "rate") for switch in self.switches),
            moves=self.moves and self.moves.with_formulas(change),
            adversary=None if self.adversary is None else self.adversary.with_formulas(change),
        )

    @property
    def formulas(self) -> list[Formula]:
        """All but the horizon's."""
        found: list[Formula] = []

        def note(formula: Formula) -> Formula:
            found.append(formula)
            return formula

        self.with_formulas(note)
        return found

    @cached_property
    def varies_in_time(self) -> bool:
        return self.horizon is not None and any(each.has(self.time_symbol) for each in self.timed.formulas)

    def sampled_in_time(self, count: int = 9) -> dict[float, Self]:
        """The problem at some times, or at one if they are all alike."""
        if self.horizon is None or not self.varies_in_time:
            return {0.0: self}
        return {time: self.at(time) for time in np.linspace(0, self.horizon.time, count).tolist()}

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.domain.axes)

    @property
    def dynamics(self) -> tuple[Formula, ...]:
        return self.form.dynamics

    @property
    def running_cost(self) -> Formula:
        return self.form.running_cost

    @property
    def objective(self) -> str:
        """The user's word, which is also the config's key."""
        return "cost" if self.sign > 0 else "reward"

    @property
    def general(self) -> General | None:
        return self.form if isinstance(self.form, General) else None

    @property
    def _affine(self) -> AffineQuadratic:
        if isinstance(self.form, General):
            raise TypeError("Only an affine-quadratic problem has f, g, ℓ, q and R.")
        return self.form

    @property
    def drift(self) -> tuple[Formula, ...]:
        return self._affine.drift

    @property
    def input_matrix(self) -> tuple[tuple[Formula, ...], ...]:
        return self._affine.input_matrix

    @property
    def state_cost(self) -> Formula:
        return self._affine.state_cost

    @property
    def linear_cost(self) -> tuple[Formula, ...]:
        return self._affine.linear_cost

    @property
    def control_weight(self) -> Floats:
        return self._affine.control_weight

    @property
    def discount(self) -> float:
        return self.discounts[-1]

    @property
    def has_noise(self) -> bool:
        """Whether paths are random: by Wiener processes, by switching or by jumps."""
        return self.has_diffusion or bool(self.switches) or bool(self.moves and self.moves.are_random)

    @property
    def has_diffusion(self) -> bool:
        return any(entry != 0 for row in self.timed.noise for entry in row)

    @cached_property
    def has_controlled_noise(self) -> bool:
        is_scaled = any(controls_in(entry) for row in self.timed.noise for entry in row)
        return is_scaled or bool(self.controlled_switches)

    @cached_property
    def controlled_switches(self) -> tuple[Switch, ...]:
        return tuple(switch for switch in self.timed.switches if controls_in(switch.rate))

    @property
    def is_constrained(self) -> bool:
        if self.timed.general and any(each.varies for each in self.timed.general.ranges):
            return True
        return not isinstance(self.control_set, Box) or bool(np.isfinite(self.control_set.bounds).any())

    @property
    def has_definite_weight(self) -> bool:
        """Whether there is an R, and it is invertible, whatever the units of the controls."""
        return self.general is None and is_definite(self.control_weight)

    @cached_property
    def controlled_axes(self) -> tuple[int, ...]:
        """The states whose drift or noise some control enters."""
        rows = zip(self.timed.merged.dynamics, self.timed.noise, strict=True)
        return tuple(k for k, (rate, noise) in enumerate(rows) if any(map(controls_in, (rate, *noise))))

    @cached_property
    def controlled_pairs(self) -> tuple[tuple[int, int], ...]:
        """The pairs of states, each once, whose covariance some control enters."""
        pairs = combinations_with_replacement(range(len(self.noise)), 2) if self.general else ()
        return tuple(pair for pair in pairs if controls_in(self.timed.covariance(*pair)))

    def covariance(self, first: int, second: int) -> Formula:
        return terms.dot(self.noise[first], self.noise[second])


def is_definite(weight: Floats) -> bool:
    if not np.all(np.diag(weight) > 0) or not np.isfinite(weight).all():
        return False
    size = np.sqrt(np.diag(weight))
    return bool(np.all(np.linalg.eigvalsh(weight / np.outer(size, size)) > 1e-12))
