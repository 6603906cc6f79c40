"""Writes formulas with the user's names, as a config would have them."""

from collections.abc import Sequence

from hjbpi.formulas.formula import COMPARISONS, Formula, split_product

# How tightly each kind of text binds.
_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
_INFIX = {"or": _OR, "and": _AND} | dict.fromkeys(COMPARISONS, _COMPARISON)


def format_formula(formula: Formula, states: Sequence[str], controls: Sequence[str] = ()) -> str:
    names = {f"x{axis}": name for axis, name in enumerate(states)}
    return _Writer(names | {f"u{number}": name for number, name in enumerate(controls)}).text(formula)


class _Writer:
    def __init__(self, names: dict[str, str]) -> None:
        self._names = names

    def text(self, formula: Formula, needed: int = _CHOICE) -> str:
        """In brackets if it binds less tightly than is needed."""
        text, binding = self._bare(formula)
        return text if binding >= needed else f"({text})"

    def _bare(self, formula: Formula) -> tuple[str, int]:
        kind, operands = formula.kind, formula.operands
        if kind in _INFIX:
            return f" {kind} ".join(self.text(each, _INFIX[kind] + 1) for each in operands), _INFIX[kind]
        match kind:
            case "number":
                return f"{formula.number:.6g}", _ATOM if formula.number >= 0 else _SUM
            case "truth":
                return "0 < 1" if formula.number else "1 < 0", _COMPARISON
            case "symbol":
                return self._names[formula.name], _ATOM
            case "not":
                return f"not {self.text(operands[0], _NOT)}", _NOT
            case "if":
                condition, if_true, if_false = (self.text(each, _OR) for each in operands)
                return f"{if_true} if {condition} else {if_false}", _CHOICE
            case "+":
                first, *others = (self.text(each, _SUM) for each in operands)
                return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in others), _SUM
            case "^" if not _is_divisor(formula):
                return "^".join(self.text(each, _ATOM) for each in operands), _POWER
            case "*" | "^":
                return self._product(*split_product([formula]))
        return f"{kind}({', '.join(map(self.text, operands))})", _ATOM

    def _product(self, coefficient: float, factors: tuple[Formula, ...]) -> tuple[str, int]:
        above = [self.text(each, _PRODUCT) for each in factors if not _is_divisor(each)]
        below = [each.operands[0] ** -each.operands[1] for each in factors if _is_divisor(each)]
        if abs(coefficient) != 1 or not above:
            above.insert(0, f"{abs(coefficient):.6g}")
        text = "/".join(["*".join(above), *(self.text(each, _POWER) for each in below)])
        return (f"-{text}", _SUM) if coefficient < 0 else (text, _PRODUCT)


def _is_divisor(formula: Formula) -> bool:
    return formula.kind == "^" and formula.operands[1].is_number and formula.operands[1].number < 0
