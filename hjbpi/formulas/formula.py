"""The tree of a formula, and its arithmetic.

The parser builds the tree as it was written, with the user's names as symbols. A problem's formulas have
`state_symbol` and `control_symbol` in their place, so that no text of the user's travels further.

The arithmetic merges only constants and like terms, so that a coefficient that vanishes equals zero. A
computer algebra system can take exponential time, and bring in huge integers and complex-valued functions.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from hjbpi.errors import InputError
from hjbpi.formulas.table import Table

COMPARISONS: dict[str, Callable[..., float]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Formula:
    """An immutable tree. One that is a number equals that number. a - b is a + (-1)*b, and a/b is a*b^-1.

    | `kind`                         | What it holds                                           |
    | "number", "truth"              | `number`, which for a truth is 1 or 0                   |
    | "symbol"                       | `name`                                                  |
    | "+", "*", "and", "or"          | any number of `operands`                                |
    | "^", a comparison, "not"       | `operands`                                              |
    | "if"                           | the condition, and then the two branches                |
    | a name in `FUNCTIONS`          | the arguments                                           |
    | "table"                        | the arguments, `name`, and once that is resolved `table` |
    | "given"                        | the argument of `function`, the `inverse` of a grading  |
    """

    __slots__ = (
        "_hash",
        "_key",
        "depth",
        "function",
        "kind",
        "name",
        "number",
        "operands",
        "size",
        "symbols",
    )

    def __init__(
        self,
        kind: str,
        operands: tuple[Formula, ...] = (),
        number: float = 0.0,
        name: str = "",
        function: Callable[..., Any] | None = None,
    ) -> None:
        self.kind, self.operands, self.number, self.name = kind, operands, number, name
        self.function, self._key = function, (kind, operands, number, name, function)
        self._hash = hash(number if kind == "number" else self._key)
        own = [self] if kind == "symbol" else []
        self.symbols: frozenset[Formula] = frozenset(own).union(*(each.symbols for each in operands))
        self.depth: int = 1 + max([each.depth for each in operands], default=0)
        self.size: int = 1 + sum([each.size for each in operands])  # a shared part counts each time

    @property
    def is_number(self) -> bool:
        return self.kind == "number"

    @property
    def is_condition(self) -> bool:
        return self.kind in (*COMPARISONS, "and", "or", "not", "truth")

    @property
    def is_divisor(self) -> bool:
        """Whether it is a power with a negative number as its exponent, and so 1/`divisor`."""
        return self.kind == "^" and self.operands[1].number < 0

    @property
    def divisor(self) -> Formula:
        return power(self.operands[0], -self.operands[1])

    @property
    def table(self) -> Table:
        assert isinstance(self.function, Table)
        return self.function

    @property
    def has_infinity(self) -> bool:
        return any(math.isinf(part.number) for part in self.parts())

    def has(self, symbol: Formula) -> bool:
        return symbol in self.symbols

    def names(self) -> list[str]:
        """Those of its symbols, in the order in which they first appear."""
        return [part.name for part in self.parts() if part.kind == "symbol"]

    def parts(self) -> Iterator[Formula]:
        """Itself and all that it is made of, each once."""
        seen, waiting = set(), [self]
        while waiting:
            if (part := waiting.pop()) not in seen:
                seen.add(part)
                waiting += reversed(part.operands)
                yield part

    def with_operands(self, operands: Iterable[Formula]) -> Formula:
        return Formula(self.kind, tuple(operands), self.number, self.name, self.function)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Formula):
            return self is other or (self._hash == other._hash and self._key == other._key)
        return self.is_number and isinstance(other, int | float) and self.number == other

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, self._key  # another process has other hashes

    def __repr__(self) -> str:
        head = self.function if self.kind == "table" else self.kind  # with the checksum of its numbers
        return f"{head}{self.operands}" if self.operands else repr(self.name or self.number)

    def __float__(self) -> float:
        if not self.is_number:
            raise TypeError(f"{self} is no number.")
        return self.number

    def __neg__(self) -> Formula:
        return self * -1

    def __add__(self, other: Formula | float) -> Formula:
        return add([self, _as_formula(other)])

    def __sub__(self, other: Formula | float) -> Formula:
        return self + -other

    def __mul__(self, other: Formula | float) -> Formula:
        return multiply([self, _as_formula(other)])

    def __truediv__(self, other: Formula | float) -> Formula:
        return self * other**-1

    def __pow__(self, exponent: Formula | float) -> Formula:
        return power(self, _as_formula(exponent))

    __radd__, __rmul__ = __add__, __mul__


def constant(value: float) -> Formula:
    if math.isnan(value):
        raise InputError("The expression is not a number (NaN). Check its infinite or very large constants.")
    return Formula("number", number=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


ZERO, ONE, INFINITY = constant(0), constant(1), constant(math.inf)


def symbol(name: str) -> Formula:
    return Formula("symbol", name=name)


@cache
def state_symbol(axis: int) -> Formula:
    return symbol(f"x{axis}")


@cache
def control_symbol(number: int) -> Formula:
    return symbol(f"u{number}")


@lru_cache(maxsize=4096)
def controls_in(formula: Formula) -> frozenset[int]:
    return frozenset(int(each.name[1:]) for each in formula.symbols if each.name[0] == "u")


def add(terms: Iterable[Formula]) -> Formula:
    return _sum(tuple(terms))


def multiply(factors: Iterable[Formula]) -> Formula:
    return _product(*split_product(factors))


def power(base: Formula, exponent: Formula) -> Formula:
    return ONE if exponent == 0 else base if exponent == 1 else Formula("^", (base, exponent))


def split_product(factors: Iterable[Formula]) -> tuple[float, tuple[Formula, ...]]:
    """Its coefficient, and the factors that are no numbers."""
    parts = [part for factor in factors for part in (factor.operands if factor.kind == "*" else [factor])]
    coefficient = math.prod((part.number for part in parts if part.is_number), start=1.0)
    return coefficient, tuple(part for part in parts if not part.is_number)


@lru_cache(maxsize=4096)  # a solve builds the same formulas on each of its grids
def _sum(terms: tuple[Formula, ...]) -> Formula:
    coefficients: dict[tuple[Formula, ...], float] = {}
    for term in terms:
        for part in term.operands if term.kind == "+" else [term]:
            coefficient, factors = split_product([part])
            coefficients[factors] = coefficients.get(factors, 0.0) + coefficient
    kept = [_product(coefficient, factors) for factors, coefficient in coefficients.items() if coefficient]
    return Formula("+", tuple(kept)) if kept[1:] else kept[0] if kept else ZERO


@lru_cache(maxsize=4096)
def _product(coefficient: float, factors: tuple[Formula, ...]) -> Formula:
    if coefficient == 0 or not factors:
        return constant(coefficient)
    factors = factors if coefficient == 1 else (constant(coefficient), *factors)
    return Formula("*", factors) if factors[1:] else factors[0]


def _as_formula(operand: Formula | float) -> Formula:
    return operand if isinstance(operand, Formula) else constant(operand)
