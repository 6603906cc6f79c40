"""Splits an expression into numbers, names and operators."""

import re
from typing import Literal, NamedTuple

from hjbpi.config import limits
from hjbpi.config.names import KEYWORDS, NAME_PATTERN, SUPERSCRIPTS, quoted
from hjbpi.errors import InputError

# Signs as they arrive when pasted from a typeset page.
_TYPESET = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≤⩽", "<=")
    | dict.fromkeys("≥⩾", ">=")
    | {"≠": "!=", "ˆ": "^", "√": " sqrt ", "∞": ".inf", "½": "(1/2)", "¼": "(1/4)", "¾": "(3/4)"}
)
_LOWERED = str.maketrans(SUPERSCRIPTS, "0123456789+-")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF)\b)"
    rf"|(?P<name>{NAME_PATTERN})"
    r"|(?P<operator>\*\*|[<>=!]=|[-+*/^()<>,])"
    r"|(?P<stray>\S)"
)
_REMEDIES = {
    "=": "Give only the right-hand side of an equation. To compare, write ==, <= or >=.",
    "|": "Write abs(x) for an absolute value, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "!": "Write 'not' before a condition.",
    "%": "Write a fraction, such as 0.05 for 5 %. For a remainder, write mod(a, b).",
    ".": "Write functions without a module, and operators without a dot: sin(x), x^2.",
    "\\": "Write plain text, not LaTeX: a/b, sin(x), theta.",
    **dict.fromkeys(
        "[]{}", "Group with round brackets. For an index, write x_i, and list i under 'indices'."
    ),
    **dict.fromkeys("“”‘’'\"", "Remove the quotation marks."),
}


class Token(NamedTuple):
    kind: Literal["number", "name", "operator", "end"]
    text: str


def tokenise(text: str) -> list[Token]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"The expression has {len(text):,} characters, and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Shorten it."
        )
    plain = re.sub(f"[{SUPERSCRIPTS}]+", lambda raised: f"^({raised[0].translate(_LOWERED)})", text)
    tokens = []
    for match in _TOKEN.finditer(plain.translate(_TYPESET)):
        word = match[0]
        if match.lastgroup == "stray":
            remedy = _REMEDIES.get(word, "Use numbers, names, functions and + - * / ^ ( ).")
            raise InputError(f"Cannot read {quoted(text)}: {quoted(word)} is not allowed. {remedy}")
        if match.lastgroup == "operator" or word in KEYWORDS:
            tokens.append(Token("operator", "^" if word == "**" else word))
        else:
            tokens.append(Token("number" if match.lastgroup == "number" else "name", word))
    return [*tokens, Token("end", "")]
