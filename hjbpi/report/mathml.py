"""Typesets a formula as MathML, in the order and with the names in which it was written.

It parses the config's text, since a problem's formulas have the parameters' values put in.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise

from markupsafe import Markup

from hjbpi.config.names import CONSTANTS, declared_spelling, plain_spelling
from hjbpi.config.parser import parse
from hjbpi.formulas.formula import COMPARISONS, Formula
from hjbpi.formulas.precedence import ATOM, PRODUCT, SUM, is_negative, precedence

_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_FENCES = {"abs": "||", "floor": "⌊⌋"}
_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arsinh", "sign": "sgn"}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {name.title(): letter.upper() for name, letter in _GREEK.items() if letter in "γδθλξπσφψω"}
_LARGEST_NUMERATOR, _LARGEST_DENOMINATOR = 1000, 12

THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')


def element(tag: str, *children: str) -> Markup:
    """A child that is not yet markup is escaped."""
    return Markup("<{0}>{1}</{0}>").format(tag, Markup().join(children))


def row(*children: str) -> Markup:
    return element("mrow", *children)


def operator(sign: str) -> Markup:
    return element("mo", sign)


def infix(sign: str) -> Markup:
    """Spaced as between two operands, even where it begins a piece of a formula."""
    return Markup('<mo form="infix">{}</mo>').format(sign)


def words(text: str) -> Markup:
    return element("mtext", text.replace(" ", "\N{NO-BREAK SPACE}"))


def upright(text: str) -> Markup:
    return Markup('<mi mathvariant="normal">{}</mi>').format(text)


def listed(items: Iterable[Markup]) -> Markup:
    return row(operator(",").join(items))


def fenced(content: Markup, fences: str = "()") -> Markup:
    is_tall = any(tag in content for tag in ("<mfrac", "<mtable", "<msubsup"))
    return row(_fence(fences[0], is_tall), content, _fence(fences[1], is_tall))


def _fence(sign: str, stretches: bool = False) -> Markup:
    return Markup('<mo stretchy="{}" lspace="0" rspace="0">{}</mo>').format(str(stretches).lower(), sign)


def number(value: float) -> Markup:
    if value < 0:
        return row(operator("−"), number(-value))
    if math.isinf(value):
        return upright("∞")
    mantissa, _, exponent = f"{value:.12g}".partition("e")
    if not exponent:
        return element("mn", mantissa)
    power = element("msup", number(10), number(int(exponent)))
    return power if mantissa == "1" else row(element("mn", mantissa), operator("×"), power)


def computed(value: float) -> Markup:
    """A stored config has 3.141592653589793 where the user wrote pi, and the like for 8/3."""
    if math.isfinite(value) and float(f"{value:.12g}") != value:
        for unit, symbol in ((1, ""), (math.pi, element("mi", "π"))):
            ratio = Fraction(abs(value) / unit).limit_denominator(_LARGEST_DENOMINATOR)
            if ratio.numerator < _LARGEST_NUMERATOR and math.isclose(ratio * unit, abs(value), rel_tol=1e-15):
                above = [number(ratio.numerator)] * (ratio.numerator > 1 or not symbol)
                below = [words("/"), number(ratio.denominator)] * (ratio.denominator > 1)
                return row(*[operator("−")] * (value < 0), *above, symbol, *below)
    return number(value)


class Typesetter:
    """`theta` becomes θ and `x1` gets a subscript, unless two of the names would then look the same."""

    def __init__(self, names: Sequence[str]) -> None:
        self._looks = Counter(map(_parts, names))
        self._names = {name: _parts(name) if self._looks[_parts(name)] == 1 else (name, "") for name in names}

    def name(self, name: str) -> Markup:
        base, index = self._spelled(name)
        symbol = upright(base) if base == "∞" else element("mi", base)
        return element("msub", symbol, element("mn" if index.isdigit() else "mi", index)) if index else symbol

    def differential(self, name: str) -> Markup:
        """A word is bracketed, or the d would read as its first letter."""
        is_word = len(self._spelled(name)[0]) > 1
        return row(upright("d"), fenced(self.name(name)) if is_word else self.name(name))

    def unused(self, letter: str) -> Markup:
        """A symbol for the report's own use, which none of the user's can be taken for."""
        symbol = element("mi", letter)
        return row(symbol, upright("′")) if _parts(letter) in self._looks else symbol

    def pieces(self, written: str | float) -> list[Markup]:
        """A line may break between any two."""
        if not isinstance(written, str):
            return [computed(written)]
        tree = parse(written)
        return self._terms(tree) if tree.kind == "+" else [self._value(tree)]

    def formula(self, written: str | float) -> Markup:
        return row(*self.pieces(written))

    def factor(self, written: str | float) -> Markup:
        """In brackets, if it needs them to be multiplied."""
        return self._within(parse(str(written)), PRODUCT)

    def factor_pieces(self, written: str) -> list[Markup]:
        """`factor`, for a sum that may be longer than a line."""
        first, *others = self.pieces(written)
        if not others:
            return [self.factor(written)]
        return [_fence("(") + first, *others[:-1], others[-1] + _fence(")")]

    def condition(self, written: str) -> Markup:
        return self._typeset(parse(written))

    def _spelled(self, name: str) -> tuple[str, str]:
        if (declared := declared_spelling(name, self._names)) is not None:
            return self._names[declared]
        if CONSTANTS.get(plain_spelling(name)) == math.inf:
            return "∞", ""
        return (name, "") if _parts(name) in self._looks else _parts(name)

    def _value(self, tree: Formula) -> Markup:
        """A condition counts as 1 or 0, which Iverson's brackets say."""
        return fenced(self._typeset(tree), "[]") if tree.is_condition else self._typeset(tree)

    def _within(self, tree: Formula, level: int) -> Markup:
        is_scientific = tree.is_number and "e" in f"{tree.number:.12g}"  # set as a product
        is_tight = tree.is_condition or (PRODUCT if is_scientific else precedence(tree)) >= level
        return self._value(tree) if is_tight else fenced(self._value(tree))

    def _typeset(self, tree: Formula) -> Markup:
        operands = tree.operands
        match tree.kind:
            case "number":
                return number(tree.number)
            case "symbol":
                return self.name(tree.name)
            case "+":
                return row(*self._terms(tree))
            case "*" if is_negative(tree):
                return row(operator("−"), self._within(_negated(tree), PRODUCT))
            case "*":
                return self._quotient(operands)
            case "^":
                return element("msup", self._within(operands[0], ATOM), self._value(operands[1]))
            case "if":
                return self._cases(tree)
            case "and" | "or" | "not":
                return self._logic(tree)
            case "table":
                return row(self.name(tree.name), fenced(listed(map(self._value, operands))))
            case kind if kind in COMPARISONS:
                return self._chain([tree])
            case _:
                return self._call(tree.kind, listed(map(self._value, operands)))

    def _terms(self, tree: Formula) -> list[Markup]:
        terms = [self._within(tree.operands[0], SUM)]
        for term in tree.operands[1:]:
            sign, rest = ("−", _negated(term)) if is_negative(term) else ("+", term)
            terms.append(infix(sign) + self._within(rest, PRODUCT))
        return terms

    def _quotient(self, factors: Sequence[Formula]) -> Markup:
        above = [factor for factor in factors if not factor.is_divisor]
        below = [factor.divisor for factor in factors if factor.is_divisor]
        if not below:
            return self._product(above)
        return element("mfrac", self._product(above), self._product(below))

    def _product(self, factors: Sequence[Formula]) -> Markup:
        if len(factors) == 1:
            return self._value(factors[0])
        parts = [self._within(factors[0], PRODUCT)]
        for before, factor in pairwise(factors):
            would_merge = not before.is_number and (self._has_word(before) or self._has_word(factor))
            parts.append(operator("⋅") if would_merge or _leading(factor).is_number else THIN_SPACE)
            parts.append(self._within(factor, PRODUCT))
        return row(*parts)

    def _has_word(self, factor: Formula) -> bool:
        first = _leading(factor)
        return bool(first.name) and len(self._spelled(first.name)[0]) > 1

    def _cases(self, tree: Formula) -> Markup:
        lines = []
        while tree.kind == "if":
            condition, value, tree = tree.operands
            lines.append((self._value(value), row(words("if "), self._typeset(condition))))
        lines.append((self._value(tree), words("otherwise")))
        rows = (element("mtr", *(element("mtd", cell) for cell in line)) for line in lines)
        return row(operator("{"), element("mtable", *rows))

    def _logic(self, tree: Formula) -> Markup:
        if tree.kind == "and" and _is_chain(tree.operands):
            return self._chain(tree.operands)
        parts = [
            self._typeset(each) if precedence(each) > precedence(tree) else fenced(self._typeset(each))
            for each in tree.operands
        ]
        return row(words("not "), *parts) if tree.kind == "not" else row(words(f" {tree.kind} ").join(parts))

    def _chain(self, links: Sequence[Formula]) -> Markup:
        parts = [self._within(links[0].operands[0], SUM)]
        for link in links:
            parts += [operator(_RELATIONS.get(link.kind, link.kind)), self._within(link.operands[1], SUM)]
        return row(*parts)

    @staticmethod
    def _call(function: str, arguments: Markup) -> Markup:
        if function == "sqrt":
            return element("msqrt", arguments)
        if function in _FENCES:
            return fenced(arguments, _FENCES[function])
        return row(upright(_SPELLINGS.get(function, function)), fenced(arguments))


def _parts(name: str) -> tuple[str, str]:
    """The symbol and its subscript."""
    plain = plain_spelling(name)
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", plain)
    if match and len(base := _GREEK.get(match[1], match[1])) == 1:
        index = match[2] or match[3]
        return base, _GREEK.get(index, index)
    return _GREEK.get(plain, name), ""


def _negated(tree: Formula) -> Formula:
    """What follows the leading minus sign, which the parser writes as a factor of -1."""
    first, *others = tree.operands
    return others[0] if first.is_number else Formula("*", (_negated(first), *others))


def _leading(tree: Formula) -> Formula:
    return _leading(tree.operands[0]) if tree.kind in ("*", "^") else tree


def _is_chain(links: Sequence[Formula]) -> bool:
    """Such as a < b < c."""
    return all(link.kind in COMPARISONS for link in links) and all(
        left.operands[1] == right.operands[0] for left, right in pairwise(links)
    )
