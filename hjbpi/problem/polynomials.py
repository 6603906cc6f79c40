"""Reads a parsed formula as a polynomial in the controls, whose coefficients are formulas in the states."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import product

from hjbpi.config import Config
from hjbpi.config.names import quoted
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas import Formula, control_symbol, state_symbol, terms
from hjbpi.formulas.formula import COMPARISONS

# A monomial lists its controls by number, in order: () is 1, and (0, 0) is the first control squared.
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Formula]

_HIGHEST_DEGREE = 2


class DegreeError(Exception):
    """The controls do not enter as a polynomial of the allowed degree. The message says how they do."""


class Collector:
    """Multiplies out only what holds a control, so the work stays in proportion to the text."""

    def __init__(self, states: Sequence[str], controls: Sequence[str]) -> None:
        self.controls = controls
        self.variables: dict[str, Polynomial] = {name: {(): state_symbol(k)} for k, name in enumerate(states)}
        self.variables |= {name: {(k,): terms.ONE} for k, name in enumerate(controls)}

    def polynomial(self, tree: Formula, degree: int) -> Polynomial:
        collected = self._collect(tree)
        for monomial in collected:
            if len(monomial) > degree:
                raise DegreeError(f"it has a term in {self.spell(monomial)}")
        return collected

    def formula(self, tree: Formula, place: str = "in it") -> Formula:
        """A part that must be free of controls."""
        collected = self._collect(tree)
        for monomial in filter(None, collected):
            raise DegreeError(f"{self.controls[monomial[0]]} stands {place}")
        return collected.get((), terms.ZERO)

    def condition(self, tree: Formula) -> Formula:
        if tree.is_number:
            return terms.truth(bool(tree.number))
        if tree.kind in COMPARISONS:
            return terms.compare(tree.kind, *(self.formula(side, "in a condition") for side in tree.operands))
        return terms.connect(tree.kind, [self.condition(operand) for operand in tree.operands])

    def spell(self, monomial: Monomial) -> str:
        counts = {self.controls[k]: monomial.count(k) for k in monomial}
        return "*".join(name if count == 1 else f"{name}^{count}" for name, count in counts.items())

    def _collect(self, tree: Formula) -> Polynomial:
        if tree.is_condition:  # counts as 1 or 0
            return {(): terms.choose(self.condition(tree), terms.ONE, terms.ZERO)}
        match tree.kind:
            case "number":
                return _gather([((), tree)])
            case "symbol":
                return self.variables[tree.name]
            case "+":
                return _gather(term for operand in tree.operands for term in self._collect(operand).items())
            case "*":
                return self._product([self._collect(operand) for operand in tree.operands])
            case "^" if tree.operands[1] == -1:
                return {(): self.formula(tree.divisor, "in a divisor") ** -1}
            case "^":
                return self._power(*tree.operands)
            case "if":
                return self._choice(*tree.operands)
        arguments = [
            self.formula(operand, f"inside {tree.name or tree.kind}(...)") for operand in tree.operands
        ]
        return {
            (): tree.with_operands(arguments) if tree.kind == "table" else terms.call(tree.kind, arguments)
        }

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        scale = terms.multiply(factor.get((), terms.ZERO) for factor in factors if not any(factor))
        return reduce(self._times, filter(any, factors), _gather([((), scale)]))

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        highest = max(left, key=len, default=()) + max(right, key=len, default=())
        if len(highest) > _HIGHEST_DEGREE:
            raise DegreeError(f"it has a term in {self.spell(highest)}")
        return _gather(
            (tuple(sorted(first + second)), terms.multiply([left[first], right[second]]))
            for first, second in product(left, right)
        )

    def _power(self, base: Formula, exponent: Formula) -> Polynomial:
        order = self.formula(exponent, "in an exponent")
        if order == 2 and base.kind == "abs":
            base = base.operands[0]
        collected = self._collect(base)
        if not any(collected) or order == 0:
            return _gather([((), terms.power(collected.get((), terms.ZERO), order))])
        if order not in (1, 2):
            shown = f"the power {float(order):g}" if order.is_number else "a varying power"
            raise DegreeError(f"{self.controls[max(collected)[0]]} is raised to {shown}")
        return collected if order == 1 else self._times(collected, collected)

    def _choice(self, condition: Formula, if_true: Formula, if_false: Formula) -> Polynomial:
        test, first, second = self.condition(condition), self._collect(if_true), self._collect(if_false)
        return {
            monomial: terms.choose(test, first.get(monomial, terms.ZERO), second.get(monomial, terms.ZERO))
            for monomial in first | second
        }


def any_formula(config: Config, key: str, text: str) -> Formula:
    """In the states and the controls, however these enter."""
    with at_key(key):
        return tree_formula(config, config.controls, config.syntax_tree(text))


def tree_formula(config: Config, controls: Sequence[str], tree: Formula) -> Formula:
    collector = Collector(config.coordinates, ())
    collector.variables |= {name: {(): control_symbol(j)} for j, name in enumerate(controls)}
    return collector.formula(tree)


def state_formula(config: Config, key: str, text: str) -> Formula:
    with _without_controls(config, key, text) as collector:
        return collector.polynomial(config.syntax_tree(text), 0).get((), terms.ZERO)


def state_condition(config: Config, key: str, text: str) -> Formula:
    with _without_controls(config, key, text) as collector:
        return collector.condition(config.syntax_tree(text))


@contextmanager
def _without_controls(config: Config, key: str, text: str) -> Iterator[Collector]:
    with at_key(key):
        try:
            yield Collector(config.coordinates, config.controls)
        except DegreeError as error:
            raise InputError(
                f"{quoted(text)} must not depend on the controls, but {error}. Use only states and "
                "parameters."
            ) from None


def _gather(parts: Iterable[tuple[Monomial, Formula]]) -> Polynomial:
    """Adds up the coefficients of each monomial, and drops those that vanish."""
    grouped = defaultdict(list)
    for monomial, coefficient in parts:
        grouped[monomial].append(coefficient)
    sums = {monomial: terms.add(coefficients) for monomial, coefficients in grouped.items()}
    return {monomial: total for monomial, total in sums.items() if total != 0}
