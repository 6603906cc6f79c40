"""States the problem of a config in typeset equations."""

import math
from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import Any, NamedTuple

import yaml
from markupsafe import Markup

from hjbpi.config import Config
from hjbpi.config.model import describe_table
from hjbpi.config.parser import parse
from hjbpi.report.mathml import (
    THIN_SPACE,
    Typesetter,
    computed,
    element,
    fenced,
    infix,
    listed,
    number,
    operator,
    row,
    upright,
    words,
)

_MOST_CHARACTERS = 100_000  # of markup under one label
_EQUALS, _PLUS = infix("="), infix("+")
_WALLS = {"constrain": "may not be crossed", "reflect": "where the state is reflected"}

Written = dict[str, Any]  # a section of the config, with numbers as they were written in the parameters


class Line(NamedTuple):
    pieces: list[Markup]  # of MathML; the line may break between them
    remark: str = ""


class Clause(NamedTuple):
    label: str
    lines: list[Line]
    omitted: int  # the lines for which there is no room
    is_list: bool  # its lines are short, and stand side by side


def state_problem(config: Config) -> list[Clause]:
    statement = _Statement(config)
    word, document = config.objective[0], statement.document
    clauses = [
        _clause("Objective", statement.objective()),
        _clause(f"Running {word}", statement.running()),
        _clause("Discount", statement.discount()),
        _clause("Dynamics", statement.dynamics()),
        _clause("Switching", statement.switching()),
        _clause("Each step", statement.step()),
        _clause("Jumps", statement.moves("jumps")),
        _clause("Impulses", statement.moves("impulses")),
        _clause("Shocks", statement.shocks()),
        _clause("Controls", statement.control_set(document)),
        _clause("Adversary", statement.control_set(document.get("adversary", {}))),
        _clause(f"Final {word}", statement.endings()),
        _clause("Edges", statement.edges()),
        _clause("Definitions", statement.definitions()),
        _clause("Tables", statement.tables()),
        _clause("Parameters", statement.parameters(), is_list=True),
    ]
    return [clause for clause in clauses if clause.lines or clause.omitted]


def _clause(label: str, lines: Iterable[Line], *, is_list: bool = False) -> Clause:
    shown, omitted, room = [], 0, _MOST_CHARACTERS
    for line in lines:
        if (size := sum(map(len, line.pieces))) > room:
            omitted += 1
        else:
            shown.append(line)
            room -= size
    return Clause(label, shown, omitted, is_list)


class _Statement:
    def __init__(self, config: Config) -> None:
        self.config, self.document = config, yaml.safe_load(config.to_yaml())
        names = [*config.coordinates, *config.controls, *config.opposing_controls, *config.parameters]
        names += [*config.impulse_controls, *(config.shocks or ())]
        self.set = Typesetter([*names, *(config.definitions or ()), *(config.tables or ())])
        self.time = element("mi", "t") if config.coordinates != config.states else self.set.unused("t")
        self.dt = row(THIN_SPACE, upright("d"), self.time)
        self.running_amount, self.final_amount = self.set.unused("ℓ"), self.set.unused("g")
        rate = self.document.get("discount", 0)
        self.rate = 0 if config.is_average else rate[-1] if isinstance(rate, list) else rate
        self.rate_varies = isinstance(config.discount, str) and not config.is_average
        self.names_rate = self.rate_varies or bool(parse(str(self.rate)).operands)
        self.may_end_early = bool(config.exits or config.endings.keys() - {"final"}) or any(
            getattr(end, "value", None) is not None for axis in config.grid.values() for _, end in axis.ends()
        )

    def objective(self) -> Iterator[Line]:
        config = self.config
        if config.is_average:
            span = self.set.unused("T")
            limit = element("munder", operator("lim"), row(span, operator("→"), number(math.inf)))
            mean = row(limit, element("mfrac", number(1), span), THIN_SPACE)
            yield Line([self._players() + mean, self._total(span)], "the long-run average")
            return
        if self.may_end_early:
            end = self.set.unused("τ")
        else:
            end = self.set.formula(self.document["final"]["time"] if config.final else math.inf)
        remark = "up to the first ending below" if self.may_end_early else ""
        yield Line([self.set.unused("V") + _EQUALS + self._players(), self._total(end)], remark)

    def _players(self) -> Markup:
        best, worst = ("min", "max") if self.config.sign > 0 else ("max", "min")
        parts = []
        for word, section in ((best, self.document), (worst, self.document.get("adversary", {}))):
            choices = [*map(self.set.name, section.get("controls", ()))]
            choices += [words("stop")] * ("stopping" in section) + [words("impulses")] * (
                "impulses" in section
            )
            parts += [element("munder", operator(word), listed(choices))] if choices else []
        return row(*parts)

    def _total(self, end: Markup) -> Markup:
        integral = element("msubsup", operator("∫"), number(0), end)
        total = row(integral, self._weight(self.time), self.running_amount, self.dt)
        if self.config.next is not None:
            steps = element("munder", operator("∑"), row(self.time, operator("<"), end))
            total = row(steps, self._weight(self.time), self.running_amount)
        if self.config.moves:
            total = row(
                total,
                _PLUS,
                element("munder", operator("∑"), words("moves")),
                self._weight(self.time),
                self.set.unused("K"),
            )
        if ends := self.may_end_early or self.config.final:
            total = row(total, _PLUS, self._weight(end), self.final_amount)
        if self.config.noise or self.config.switching or self.config.jumps or self.config.shocks:
            return row(upright("E"), THIN_SPACE, fenced(total, "[]"))
        return fenced(total, "[]") if ends else total

    def _weight(self, time: Markup) -> Markup:
        if "discount_factor" in self.document and not self.config.is_average:
            return element("msup", self.set.unused("β"), time) + THIN_SPACE
        if self.rate == 0:
            return Markup()
        rate = self.set.unused("λ") if self.names_rate else self.set.factor(self.rate)
        exponent = row(rate, THIN_SPACE, time)
        if self.rate_varies:
            exponent = row(element("msubsup", operator("∫"), number(0), time), rate)
        return element("msup", upright("e"), row(operator("−"), exponent)) + THIN_SPACE

    def running(self) -> Iterator[Line]:
        yield self._equation(self.running_amount, self.config.objective[1])

    def discount(self) -> Iterator[Line]:
        if "discount_factor" in self.document and not self.config.is_average:
            yield self._equation(self.set.unused("β"), self.document["discount_factor"], "for each step")
        if self.names_rate:
            yield self._equation(self.set.unused("λ"), self.rate)

    def dynamics(self) -> Iterator[Line]:
        noise = self.config.noise or {}
        for state, drift in self.config.dynamics.items():
            change, intensities = self.set.differential(state), noise.get(state)
            if not any(noise.values()):
                yield self._equation(element("mfrac", change, row(upright("d"), self.time)), drift)
                continue
            pieces = [change + _EQUALS, *self.set.factor_pieces(drift)]
            pieces[-1] += self.dt
            if isinstance(intensities, str):
                own = element("msup", self.set.unused("W"), fenced(self.set.name(state)))
                processes = [(row(upright("d"), own), intensities)]
            else:
                processes = [
                    (self.set.differential(name), each) for name, each in (intensities or {}).items()
                ]
            for process, intensity in processes:
                pieces.append(_PLUS + row(self.set.factor(intensity), THIN_SPACE, process))
            yield Line(pieces)

    def switching(self) -> Iterator[Line]:
        for state, section in self.document.get("switching", {}).items():
            if isinstance(written := section["values"], dict):
                ends = [self.set.formula(written["from"]), words("…"), self.set.formula(written["to"])]
                yield Line([row(self.set.name(state), operator("∈"), fenced(listed(ends), "{}"))])
                written = (self.config.switching or {})[state].values if len(section) > 1 else ()
            values = [self.set.formula(value) for value in written]
            if isinstance(section["values"], list):
                yield Line([row(self.set.name(state), operator("∈"), fenced(listed(values), "{}"))])
            for kind, how in (("rates", " at the rate "), ("probabilities", " with probability ")):
                for (i, old), (j, new) in permutations(enumerate(values if kind in section else ()), 2):
                    if (rate := section[kind][i][j]) != 0:
                        yield Line([row(old, operator("→"), new, words(how)), *self.set.pieces(rate)])

    def step(self) -> Iterator[Line]:
        yield from (Line(self._arrow(state, to)) for state, to in (self.config.next or {}).items())

    def moves(self, kind: str) -> Iterator[Line]:
        for move in self.document.get(kind, ()):
            pieces = [
                piece for state, to in move["to"].items() for piece in (*self._arrow(state, to), words(",  "))
            ]
            pieces += self._equation(self.set.unused("K"), move.get(self.config.objective[0], 0)).pieces
            if "rate" in move:
                pieces += [words(",  at the rate "), *self.set.pieces(move["rate"])]
            if "at" in move:
                pieces += [
                    words(",  at "),
                    row(self.time, _EQUALS, listed(map(self.set.formula, move["at"]))),
                ]
            for size in move.get("controls", ()):
                pieces += [words(",  "), *self._range(size, {"box": move["controls"]}).pieces]
            yield Line(pieces)

    def shocks(self) -> Iterator[Line]:
        for name, law in self.document.get("shocks", {}).items():
            pieces = [self.set.name(name) + infix("∼")]
            for kind, given in law.items():
                numbers = map(self.set.formula, given.values() if isinstance(given, dict) else given)
                pieces.append(row(words(f" {kind}"), fenced(listed(numbers))))
            yield Line(pieces, "mean and standard deviation" if "normal" in law else "")

    def _arrow(self, state: str, to: str | float) -> list[Markup]:
        return [self.set.name(state) + infix("→"), *self.set.pieces(to)]

    def control_set(self, player: Written) -> Iterator[Line]:
        controls, limits = player.get("controls", ()), player.get("constraints", {})
        if ball := limits.get("ball"):
            offset = self._vector(map(self.set.name, controls))
            if "center" in ball:
                offset = row(offset, operator("−"), self._vector(map(self.set.formula, ball["center"])))
            yield Line([row(fenced(offset, "‖‖"), operator("≤"), self.set.formula(ball["radius"]))])
        elif polytope := limits.get("polytope"):
            yield from (Line([self.set.condition(inequality)]) for inequality in polytope)
        else:
            yield from (self._range(name, limits) for name in controls)

    def _range(self, control: str, limits: Written) -> Line:
        symbol = self.set.name(control)
        if choices := limits.get("choices", {}).get(control):
            return Line([row(symbol, operator("∈"), fenced(listed(map(self.set.formula, choices)), "{}"))])
        lower, upper = limits.get("box", {}).get(control, (None, None))
        before = [] if lower in (None, -math.inf) else [self.set.formula(lower) + infix("≤")]
        after = [] if upper in (None, math.inf) else [infix("≤") + self.set.formula(upper)]
        return Line([*before, symbol, *after], "" if before or after else "is free")

    def endings(self) -> Iterator[Line]:
        """In the order in which they take precedence."""
        for region in self.config.exits:
            pieces = self._equation(self.final_amount, region.amount).pieces
            yield Line([*pieces, words("  where "), self.set.condition(region.where)])
        for state, place, end in self._ends():
            if isinstance(end, dict) and "value" in end:
                pieces = self._equation(self.final_amount, end["value"]).pieces
                yield Line([*pieces, words("  at "), self._place(state, place)])
        for key, who in (("adversary.stopping", "adversary"), ("stopping", "controller")):
            if ending := self.config.endings.get(key):
                yield self._equation(self.final_amount, ending.amount, f"if the {who} chooses to stop")
        if self.config.final:
            pieces = self._equation(self.final_amount, self.config.final.amount).pieces
            moment = row(self.time, _EQUALS, self.set.formula(self.document["final"]["time"]))
            yield Line([*pieces, words("  at "), moment])

    def edges(self) -> Iterator[Line]:
        for state, axis in self.document["grid"].items():
            if axis["edge"] in ("periodic", ["periodic"] * 2):
                ends = fenced(listed(map(self.set.formula, axis["range"])), "[)")
                yield Line([row(self.set.name(state), operator("∈"), ends)], "is periodic")
        ends_of_axes = list(self._ends())
        for wall, remark in _WALLS.items():
            if places := [self._place(state, place) for state, place, end in ends_of_axes if end == wall]:
                yield Line([*(place + words(",  ") for place in places[:-1]), places[-1]], remark)
        for state, place, end in ends_of_axes:
            if isinstance(end, dict) and "slope" in end:
                above, below = (
                    row(upright("∂"), each) for each in (self.set.unused("V"), self.set.name(state))
                )
                pieces = self._equation(element("mfrac", above, below), end["slope"]).pieces
                yield Line([*pieces, words("  at "), self._place(state, place)])

    def definitions(self) -> Iterator[Line]:
        for name, text in (self.config.definitions or {}).items():
            yield self._equation(self.set.name(name), text)

    def tables(self) -> Iterator[Line]:
        for name in self.config.tables or ():
            yield Line([self.set.name(name)], describe_table(self.config, name))

    def parameters(self) -> Iterator[Line]:
        for name, written in self.document["parameters"].items():
            line = self._equation(self.set.name(name), written)
            if isinstance(written, str):
                line.pieces.append(_EQUALS + computed(self.config.parameters[name]))
            yield line

    def _equation(self, left: Markup, right: str | float, remark: str = "") -> Line:
        return Line([left + _EQUALS, *self.set.pieces(right)], remark)

    def _ends(self) -> Iterator[tuple[str, str | float, str | Written]]:
        for state, axis in self.document["grid"].items():
            edges = axis["edge"] if isinstance(axis["edge"], list) else [axis["edge"]] * 2
            yield from ((state, place, end) for place, end in zip(axis["range"], edges, strict=True))

    def _place(self, state: str, place: str | float) -> Markup:
        return row(self.set.name(state), _EQUALS, self.set.formula(place))

    @staticmethod
    def _vector(entries: Iterable[Markup]) -> Markup:
        first, *others = entries
        return fenced(listed([first, *others])) if others else first
