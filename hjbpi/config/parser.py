"""Parses an expression by precedence climbing. The grammar is closed: no text reaches Python."""

import math
import re
from functools import lru_cache
from itertools import pairwise

from hjbpi.config import limits
from hjbpi.config.names import plain_spelling, quoted
from hjbpi.config.tokens import Token, tokenise
from hjbpi.errors import InputError
from hjbpi.formulas.formula import ONE, Formula, constant, symbol
from hjbpi.formulas.functions import FUNCTIONS
from hjbpi.formulas.precedence import AND, CHOICE, COMPARISON, NOT, OR, POWER, PRECEDENCE, SUM

_COUNTS = {1: "one argument", 2: "two arguments"}


@lru_cache(maxsize=1024)
def parse(text: str) -> Formula:
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.position, self.nesting = text, tokenise(text), 0, 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, text: str) -> bool:
        found = self.ahead.text == text
        self.position += found
        return found

    def whole(self) -> Formula:
        if self.ahead.kind == "end":
            raise InputError("The expression is empty. Write a number or a formula.")
        tree = self.expression(CHOICE)
        self.expect("")
        return tree

    def expression(self, weakest: int) -> Formula:
        """Reads on while operators bind at least as tightly as `weakest`."""
        self.nesting += 1
        self.check_depth(self.nesting // 2)  # a bracket and the operator before it count as one level
        tree = self.operand()
        while (precedence := PRECEDENCE.get(self.ahead.text, 0)) >= weakest and precedence != NOT:
            tree = self.operation(tree, precedence)
            self.check_depth(tree.depth)
        self.check_depth(tree.depth)
        self.nesting -= 1
        return tree

    def operation(self, first: Formula, precedence: int) -> Formula:
        if self.accept("^"):
            return Formula("^", (first, self.expression(POWER)))
        if self.accept("if"):
            condition = self.expression(OR)
            self.expect("else")
            return Formula("if", (condition, first, self.expression(CHOICE)))
        signs, operands = [], [first]
        while PRECEDENCE.get(self.ahead.text) == precedence:
            signs.append(self.advance().text)
            operands.append(_signed(signs[-1], self.expression(precedence + 1)))
        if precedence == COMPARISON:
            return self.chain(signs, operands)
        if precedence in (AND, OR):
            return Formula(signs[0], tuple(operands))
        return Formula("+" if precedence == SUM else "*", tuple(operands))

    def chain(self, signs: list[str], operands: list[Formula]) -> Formula:
        """a < b < c means a < b and b < c."""
        links = tuple(map(Formula, signs, pairwise(operands)))
        tree = links[0] if len(links) == 1 else Formula("and", links)
        if tree.size > 2 * limits.EXPRESSION_CHARACTERS:  # b counts twice, so nested chains double
            raise self.error("its chained comparisons expand past the limit on size. Simplify it.")
        return tree

    def operand(self) -> Formula:
        token = self.advance()
        if token.kind == "number":
            return self.number(token.text)
        if token.kind == "name":
            return self.call(token.text) if self.accept("(") else symbol(token.text)
        if token.text in ("+", "-"):
            return _signed(token.text, self.expression(POWER))
        if token.text == "not":
            return Formula("not", (self.expression(NOT),))
        if token.text == "(":
            tree = self.expression(CHOICE)
            self.expect(")")
            return tree
        place = f"before '{token.text}'" if token.text else "at the end"
        raise self.error(f"a number or a name is missing {place}. Complete the expression.")

    def number(self, text: str) -> Formula:
        if text.lower() == ".inf":
            return constant(math.inf)
        if math.isinf(float(text)):
            raise self.error(f"{quoted(text)} is too large. Numbers end near 1e308; write inf for infinity.")
        return constant(float(text))

    def call(self, written: str) -> Formula:
        name = plain_spelling(written)
        arguments = [self.expression(CHOICE)]
        while self.accept(","):
            arguments.append(self.expression(CHOICE))
        self.expect(")")
        if name not in FUNCTIONS:  # whether there is such a table is known only later
            return Formula("table", tuple(arguments), name=written)
        function = FUNCTIONS[name]
        if len(arguments) < function.arguments or (
            len(arguments) > function.arguments and not function.folds
        ):
            wanted = "two or more arguments" if function.folds else _COUNTS[function.arguments]
            raise self.error(f"{name} takes {wanted}, and has {len(arguments)}.{self.comma_hint()}")
        return Formula(name, tuple(arguments))

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.error(self.unexpected(text))

    def unexpected(self, expected: str) -> str:
        last, found = self.tokens[self.position - 1], self.ahead
        if found.text == ",":
            return f"a comma stands outside a function's arguments.{self.comma_hint() or ' Remove it.'}"
        if last.text in FUNCTIONS and found.kind in ("number", "name"):
            return f"{last.text} needs brackets. Write {last.text}(...)."
        if found.kind in ("number", "name") or found.text == "(":
            return f"an operator is missing. For a product, write {quoted(f'{last.text}*{found.text}')}."
        if expected:
            return f"'{expected}' is missing. Add it."
        return f"'{found.text}' has nothing to match it. Remove it, or complete the expression."

    def comma_hint(self) -> str:
        digits = re.search(r"([0-9]{1,20}),([0-9]{1,20})", self.text)
        return f" Write a decimal point, not a decimal comma: {digits[1]}.{digits[2]}." if digits else ""

    def check_depth(self, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.error(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Flatten it.")

    def error(self, fault: str) -> InputError:
        return InputError(f"Cannot read {quoted(self.text)}: {fault}")


def _signed(sign: str, tree: Formula) -> Formula:
    """Subtraction and division become a factor and an exponent of -1, which no number as written can be."""
    if sign == "-":
        return Formula("*", (-ONE, tree))
    return Formula("^", (tree, -ONE)) if sign == "/" else tree
