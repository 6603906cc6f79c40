"""The syntax tree of an expression, and all the operations that it can hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from hjbpi.formulas.formula import COMPARISONS

CONSTANTS = {"pi": math.pi, "π": math.pi} | dict.fromkeys(("inf", "Inf", "infinity", "Infinity"), math.inf)


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", a function, a comparison, "and", "or", "not", "if", or arithmetic.

    "+" and "*" take any number of operands, so that long sums stay shallow. A divisor is a factor wrapped in
    "/". "if" holds the condition and then the two branches.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""

    @property
    def is_number(self) -> bool:
        return self.kind == "number"

    @property
    def is_condition(self) -> bool:
        return self.kind in COMPARISONS or self.kind in ("and", "or", "not")

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands)

    def names(self) -> Iterator[str]:
        if self.kind == "name":
            yield self.name
        for operand in self.operands:
            yield from operand.names()


def number_node(value: float) -> Node:
    return Node("number", number=float(value) + 0.0)  # adding zero turns -0.0 into 0.0
