"""How tightly each operator binds. The parser reads by this table; text and MathML set brackets by it."""

from hjbpi.formulas.formula import COMPARISONS, Formula

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(1, 10)
PRECEDENCE = {"if": CHOICE, "or": OR, "and": AND, "not": NOT, **dict.fromkeys(COMPARISONS, COMPARISON)}
PRECEDENCE |= {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}


def precedence(formula: Formula) -> int:
    """That of its outermost operator as it is printed. A leading minus sign binds as a subtraction does."""
    if is_negative(formula):
        return SUM
    return PRODUCT if formula.is_divisor else PRECEDENCE.get(formula.kind, ATOM)


def is_negative(formula: Formula) -> bool:
    """Whether it is printed with a leading minus sign."""
    return is_negative(formula.operands[0]) if formula.kind == "*" else formula.number < 0
