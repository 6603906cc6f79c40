"""Writes out indexed names, so that a chain or a discretised PDE takes a few lines.

With `indices: {i: [1, n]}`, an entry whose name ends in _i stands for one entry for each i. In a formula,
x_i and x_(i+1) are such names, i is the number, and sum(...) runs over the indices that are not yet fixed.
"""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from hjbpi.config import limits
from hjbpi.config.documents import Budget, Document
from hjbpi.config.expressions import Constants, resolve
from hjbpi.config.names import quoted
from hjbpi.config.source import at_key, child_key
from hjbpi.errors import InputError

Fixed = dict[str, int]

_WORD = r"[^\W\d_][^\W_]*"
_SUBSCRIPT = re.compile(rf"(?<=[\w)])_(\([^()]*\)|{_WORD})")
_NAME = re.compile(rf"(?<![\w.]){_WORD}(?!\w)")
_SUM = re.compile(r"(?<!\w)sum\s*\(")
_FORM = "Write it as i: [1, 8], or for a ring as i: {range: [1, 8], periodic: true}."


def expand_indices(document: Document) -> None:
    """The parameters that the ranges use are written out too, since the result could not follow them."""
    if (written := document.pop("indices", None)) is None:
        return
    if not isinstance(written, dict):
        raise InputError(f"Found {quoted(written)}. {_FORM}", key="indices")
    parameters = document.get("parameters")
    expansion = _Expansion(parameters if isinstance(parameters, dict) else {})
    for name, entry in written.items():
        with at_key(f"indices.{name}"):
            expansion.declare(name, entry)
    for key in document.keys() - {"name", "tables"}:
        document[key] = expansion.expand(document[key], key, expansion.sizes)
    for section in ("parameters", "definitions", "dynamics", "controls", "shocks"):
        for name in written:
            if isinstance(names := document.get(section), dict | list) and name in names:
                raise InputError(f"'{name}' is an index already. Rename one.", key=f"{section}.{name}")
    _list_coordinates(document)


class _Expansion:
    def __init__(self, parameters: dict[str, Any]) -> None:
        self.parameters, self.budget = parameters, Budget()
        self.sizes: Fixed = {}
        self.ranges: dict[str, range] = {}
        self.rings: set[str] = set()

    def declare(self, name: str, entry: Any) -> None:
        section = entry if isinstance(entry, dict) else {"range": entry}
        ends, is_ring = section.get("range"), str(section.get("periodic", False)).lower()
        if not re.fullmatch(_WORD, name):
            raise InputError(f"{quoted(name)} cannot be an index. Use letters and digits, such as i.")
        is_known = section.keys() <= {"range", "periodic"} and is_ring in ("true", "false")
        if not (is_known and isinstance(ends, list) and len(ends) == 2):
            raise InputError(f"Found {quoted(entry)}. {_FORM}")
        for size in self.parameters.keys() & _NAME.findall(f"{ends[0]} {ends[1]}"):
            with at_key(f"parameters.{size}"):
                self.sizes[size] = _whole(self.parameters.pop(size), {})
        first, last = (_whole(end, self.sizes) for end in ends)
        if not 0 <= last - first < limits.INDEX_VALUES:
            raise InputError(f"It runs from {first} to {last}. Give 1 to {limits.INDEX_VALUES} values.")
        self.ranges[name] = range(first, last + 1)
        self.rings |= {name} if is_ring == "true" else set()

    def expand(self, value: Any, key: str, fixed: Fixed) -> Any:
        """An entry that is written out takes the place of an indexed one of the same name."""
        with at_key(key):
            self.budget.spend(0, value)
            if isinstance(value, list):
                return [self.expand(item, key, each) for item in value for each in self._cases(item, fixed)]
            if isinstance(value, str):
                return self._text(value, fixed)
            if not isinstance(value, dict):
                return value
            entries: Document = {}
            for name, item in value.items():
                for each in self._cases(name, fixed):
                    if (own := self._subscripts(name, each)) not in entries or each == fixed:
                        entries[own] = self.expand(item, child_key(key, name), each)
            return entries

    def _cases(self, text: Any, fixed: Fixed) -> Iterator[Fixed]:
        """Each way to fix the indices that stand in the text, outside its sums."""
        outside = "".join(_split_sums(text)[::2]) if isinstance(text, str) else ""
        free = [name for name in self.ranges if name not in fixed and name in re.findall(_WORD, outside)]
        for values in product(*map(self.ranges.__getitem__, free)):
            self.budget.spend(0, outside)
            yield fixed | dict(zip(free, values, strict=True))

    def _text(self, text: str, fixed: Fixed, depth: int = 0) -> str:
        self.budget.spend(depth, text)
        pieces = _split_sums(text)
        for number, piece in enumerate(pieces):
            if number % 2:
                terms = (f"({self._text(piece, each, depth + 1)})" for each in self._cases(piece, fixed))
                pieces[number] = f"({' + '.join(terms)})"
                continue
            named = self._subscripts(piece, fixed)
            pieces[number] = _NAME.sub(
                lambda name: f"({fixed[name[0]]})" if name[0] in fixed else name[0], named
            )
            for name in self.ranges.keys() & re.findall(_WORD, pieces[number]):
                raise InputError(
                    f"The index {name} has no value in {quoted(text)}. Put the term in sum(...), or give "
                    f"this entry a name that ends in _{name}."
                )
        return "".join(pieces)

    def _subscripts(self, text: str, fixed: Fixed) -> str:
        def number(match: re.Match[str]) -> str:
            names = set(_NAME.findall(match[1]))
            if not names <= fixed.keys():
                return match[0]
            value = _whole(match[1], fixed)
            for ring in sorted(names & self.rings)[:1]:
                value = self.ranges[ring][(value - self.ranges[ring].start) % len(self.ranges[ring])]
            return f"_{value}".replace("-", "m")

        return _SUBSCRIPT.sub(number, text)


def _split_sums(text: str) -> list[str]:
    """The text outside sums and the argument of each, by turns."""
    pieces, rest = [], text
    while match := _SUM.search(rest):
        depth, end = 1, match.end()
        while depth and end < len(rest):
            depth, end = depth + (rest[end] == "(") - (rest[end] == ")"), end + 1
        if depth:
            raise InputError(f"Cannot read {quoted(text)}: ')' is missing. Add it.")
        pieces += [rest[: match.start()], rest[match.end() : end - 1]]
        rest = rest[end:]
    return [*pieces, rest]


def _whole(written: Any, fixed: Fixed) -> int:
    number = resolve(str(written), Constants({name: float(k) for name, k in fixed.items()}, {})).number
    if not number.is_integer():
        raise InputError(f"{quoted(written)} is {number:g}. An index needs a whole number.")
    return int(number)


def _list_coordinates(document: Document) -> None:
    """A start or the equilibrium may name its states, as in {x_i: sin(i)}. The others are 0."""
    states, simulation = document.get("dynamics"), document.get("simulation")

    def listed(point: Any, key: str) -> Any:
        if not (isinstance(point, dict) and isinstance(states, dict)):
            return point
        for name in sorted(point.keys() - states.keys()):
            raise InputError(f"{quoted(name)} is not a state. Name only those of 'dynamics'.", key=key)
        return [point.get(state, 0) for state in states]

    if (
        isinstance(point := document.get("equilibrium"), list)
        and len(point) == 1
        and isinstance(point[0], dict)
    ):
        document["equilibrium"] = listed(point[0], "equilibrium")
    if isinstance(simulation, dict) and isinstance(starts := simulation.get("initial_states"), list):
        simulation["initial_states"] = [listed(start, "simulation.initial_states") for start in starts]
