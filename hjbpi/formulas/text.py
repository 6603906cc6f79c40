"""Writes formulas with the user's names, as a config would have them."""

from collections.abc import Sequence

from hjbpi.formulas.formula import COMPARISONS, Formula, split_product
from hjbpi.formulas.precedence import ATOM, CHOICE, NOT, OR, POWER, PRODUCT, SUM, precedence


def format_formula(formula: Formula, states: Sequence[str], controls: Sequence[str] = ()) -> str:
    def text(part: Formula, needed: int = CHOICE) -> str:
        return bare(part) if precedence(part) >= needed else f"({bare(part)})"

    def bare(part: Formula) -> str:
        kind, operands = part.kind, part.operands
        if kind in ("and", "or", *COMPARISONS):
            return f" {kind} ".join(text(each, precedence(part) + 1) for each in operands)
        match kind:
            case "number":
                return f"{part.number:.6g}"
            case "truth":
                return "0 < 1" if part.number else "1 < 0"
            case "symbol":
                return (states if part.name[0] == "x" else controls)[int(part.name[1:])]
            case "not":
                return f"not {text(operands[0], NOT)}"
            case "if":
                return "{1} if {0} else {2}".format(*(text(each, OR) for each in operands))
            case "+":
                first, *others = (text(each, SUM) for each in operands)
                return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in others)
            case "^" if not part.is_divisor:
                return "^".join(text(each, ATOM) for each in operands)
            case "*" | "^":
                coefficient, factors = split_product([part])
                above = [text(each, PRODUCT) for each in factors if not each.is_divisor]
                below = [text(each.divisor, POWER) for each in factors if each.is_divisor]
                if abs(coefficient) != 1 or not above:
                    above.insert(0, f"{abs(coefficient):.6g}")
                return "-" * (coefficient < 0) + "/".join(["*".join(above), *below])
        return f"{part.name or kind}({', '.join(map(text, operands))})"

    return text(formula)
