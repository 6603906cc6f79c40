"""Which names are allowed, and how a mistyped one is answered."""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection

from hjbpi.config import limits
from hjbpi.errors import InputError

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
NAME_PATTERN = rf"[^\W\d{SUPERSCRIPTS}](?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f])*"
CONSTANTS = {"pi": math.pi, "π": math.pi} | dict.fromkeys(("inf", "Inf", "infinity", "Infinity"), math.inf)
KEYWORDS = ("and", "or", "not", "if", "else")
# States and controls become datasets beside these.
RESULT_NAMES = (
    *("value", "residual", "history"),
    *("time", "cost", "start", "path", "kept_path", "accrued_cost"),
    *("exit_index", "exit_time", "blow_up_time", "left_grid", "broke_constraint"),
)


def quoted(value: object) -> str:
    """A value of the user's, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:60]} ... {text[-15:]}"


def plain_spelling(name: str) -> str:
    """The same for letters that differ only in their type style, such as µ and μ, or x₁ and x1."""
    return unicodedata.normalize("NFKC", name)


def declared_spelling(name: str, declared: Collection[str]) -> str | None:
    if name in declared:
        return name
    plain = plain_spelling(name)
    return next((other for other in declared if plain_spelling(other) == plain), None)


def suggestion(name: str, choices: Collection[str]) -> str:
    """The nearest choice if one is near, and otherwise the list of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(name[: limits.NAME_CHARACTERS].lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    listed = list(choices)
    if not listed:
        return "Remove it."
    return f"Choose from: {', '.join(listed[:20])}{', ...' if len(listed) > 20 else ''}."


def stray_digits_hint(key: str) -> str:
    """Between braces, YAML reads `a: 0,5` as `a: 0` and a key `5`."""
    return " If it follows a decimal comma, write a point instead: 0.5, not 0,5." if key[:1].isdigit() else ""


def check_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"{quoted(name)} is not a name. Write the name as text, in quotes.")
    if len(name) > limits.NAME_CHARACTERS:
        raise InputError(f"The name is longer than the limit of {limits.NAME_CHARACTERS} characters.")
    if not (re.fullmatch(NAME_PATTERN, name) and plain_spelling(name).isidentifier()):
        raise InputError(
            f"{quoted(name)} is not a name. Use letters, digits and _, and start with a letter."
            + _name_hint(name)
        )
    if name in KEYWORDS:
        raise InputError(f"'{name}' is a word of the expression language. Choose another name.")
    return name


def _name_hint(name: str) -> str:
    if "," in name:
        return " Put a list in brackets: [a, b]."
    if name.endswith(("'", "/dt")):
        return " Under 'dynamics' the key is the state's own name, and the value is its rate of change."
    return stray_digits_hint(name)


def check_variable_name(name: object) -> str:
    if name in RESULT_NAMES:
        raise InputError(
            f"The name '{name}' is reserved, because the result files use it. Choose another, such as "
            f"'{name}_1'."
        )
    return check_name(name)
