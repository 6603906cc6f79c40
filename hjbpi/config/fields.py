"""The kinds of value in a config. Wherever a number stands, an expression in the parameters may."""

import math
import re
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from hjbpi.config import limits
from hjbpi.config.expressions import Constants, resolve
from hjbpi.config.names import CONSTANTS, check_name, check_variable_name, declared_spelling, quoted
from hjbpi.config.parser import parse
from hjbpi.errors import InputError

_LONGEST_FOLDER_BYTES = 200
_DECIMAL = re.compile(r"[-+]?(?:[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")


def describe(value: Any) -> str:
    return {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(value)) or quoted(value)


def expression_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"Found {describe(value)}. Write a number or an expression.")
    if value in (".nan", ".NaN") or (isinstance(value, float) and math.isnan(value)):
        raise InputError("Found NaN. Write a number or an expression.")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("The number is too large. Numbers end near 1e308.")
    text = str(value).strip().replace("inf", ".inf") if isinstance(value, float) else str(value).strip()
    parse(text)
    return text


def _number_if_plain(text: str) -> str | float:
    if _DECIMAL.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return text


def _formula(value: Any) -> str:
    return str(_number_if_plain(expression_text(value)))


def _constants(info: ValidationInfo) -> Constants:
    return info.context or Constants({}, {})


def _extended(value: Any, info: ValidationInfo) -> float:
    return resolve(expression_text(value), _constants(info)).number


def _finite(value: Any, info: ValidationInfo) -> float:
    number = _extended(value, info)
    if math.isinf(number):
        raise InputError(f"{quoted(value)} is infinite. Give a finite number.")
    return number


def _whole(value: Any, info: ValidationInfo) -> int:
    if _INTEGER.fullmatch(text := expression_text(value)):
        return int(text)  # exact, for long seeds
    number = _finite(value, info)
    if not math.isclose(number, round(number), rel_tol=1e-12):
        raise InputError(f"{quoted(value)} is not a whole number. Round it.")
    return round(number)


def at_least(least: int, what: str) -> AfterValidator:
    def check(number: float) -> float:
        if number < least:
            raise InputError(f"{number} is too few {what}. Give at least {least}.")
        if number > limits.COUNT:
            raise InputError(f"{number:.3g} is too many {what}. The limit is {limits.COUNT:.0e}.")
        return number

    return AfterValidator(check)


def _positive(number: float) -> float:
    if number <= 0:
        raise InputError(f"{number:g} is not positive. Give a number above 0.")
    return number


def _not_negative(number: float) -> float:
    if number < 0:
        raise InputError(f"{number:g} is negative. Give 0 or more.")
    return number


def _ends(value: Any) -> list[Any]:
    if isinstance(value, list | tuple) and len(value) == 2:
        return list(value)
    if isinstance(value, list | tuple):
        hint = " Write decimals with a point, not a decimal comma." if len(value) > 2 else ""
        raise InputError(f"Found {len(value)} values. Write two: [lower, upper].{hint}")
    raise InputError(f"Found {describe(value)}. Write two values in brackets: [lower, upper].")


def _range(value: Any, info: ValidationInfo) -> tuple[float, float]:
    lower, upper = (_finite(end, info) for end in _ends(value))
    if lower >= upper:
        fault = "reversed" if lower > upper else "empty"
        raise InputError(
            f"The range [{lower:g}, {upper:g}] is {fault}. Give the lower end, then a higher one."
        )
    return lower, upper


def _varies(value: Any, info: ValidationInfo) -> bool:
    """Whether it names more than parameters and constants. Such names are checked once all are declared."""
    names = parse(expression_text(value)).names()
    return any(declared_spelling(name, [*_constants(info).parameters, *CONSTANTS]) is None for name in names)


def _bounds(value: Any, info: ValidationInfo) -> tuple[float | str, float | str]:
    """None leaves a side open, or both. A side that depends on the states stays text."""
    lower, upper = (
        infinity if end is None else _formula(end) if _varies(end, info) else _extended(end, info)
        for end, infinity in zip(
            (None, None) if value is None else _ends(value), (-math.inf, math.inf), strict=True
        )
    )
    check_bounds(
        -math.inf if isinstance(lower, str) else lower, math.inf if isinstance(upper, str) else upper
    )
    return lower, upper


def check_bounds(lower: float, upper: float) -> None:
    if lower == math.inf or upper == -math.inf:
        raise InputError(
            f"No control lies in [{lower:g}, {upper:g}], so the control set is empty. To leave a side open, "
            "write null, or -.inf below and .inf above."
        )
    if lower > upper:
        raise InputError(
            f"The bounds [{lower:g}, {upper:g}] are reversed, so the control set is empty. Swap them."
        )


def _choices(value: Any, info: ValidationInfo) -> tuple[float, ...]:
    listed = value if isinstance(value, list | tuple) else [value]
    if not 0 < len(listed) <= limits.CHOICES:
        raise InputError(f"Found {len(listed)} choices. List 1 to {limits.CHOICES} numbers, such as [0, 1].")
    return tuple(_finite(choice, info) for choice in listed)


def _discount(value: Any, info: ValidationInfo) -> float | tuple[float, ...] | str:
    is_schedule = isinstance(value, list | tuple)
    if not is_schedule and _varies(value, info):
        return _formula(value)
    rates = tuple(_finite(rate, info) for rate in (value if is_schedule else [value]))
    if not rates:
        raise InputError("The schedule is empty. Give a discount, such as 0.05.")
    if min(rates) < 0 and rates[1:]:
        raise InputError(f"The discount {min(rates):g} is negative, and stands in a schedule. Give it alone.")
    if 0 in rates and any(rates[rates.index(0) :]):
        raise InputError(
            "The schedule rises from 0. Put 0 last, as in [0.05, 0], and write decimals with a point, not a "
            "decimal comma."
        )
    return rates if is_schedule else rates[0]


def _discount_factor(value: Any, info: ValidationInfo) -> float | str:
    return _formula(value) if _varies(value, info) else _not_negative(_finite(value, info))


class Span(tuple[float, ...]):
    """Numbers that are 1 apart, written as {from: ..., to: ...}."""


def _values(value: Any, info: ValidationInfo) -> tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(_finite(each, info) for each in value)
    if not isinstance(value, dict) or set(value) != {"from", "to"}:
        raise InputError(f"Found {describe(value)}. Write a list such as [0, 1], or {{from: 0, to: 10}}.")
    first, last = _finite(value["from"], info), _finite(value["to"], info)
    if not 1 <= last - first < limits.VALUES_OF_A_STATE or abs(last - first - round(last - first)) > 1e-9:
        raise InputError(
            f"The values are 1 apart, so 'to' must exceed 'from' by a whole number, from 1 to "
            f"{limits.VALUES_OF_A_STATE - 1:,}."
        )
    return Span(first + k for k in range(round(last - first) + 1))


def _time_step(value: Any, info: ValidationInfo) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return _positive(_extended(value, info))
    except InputError as error:
        raise InputError(f"{error} The step may also be auto or .inf.") from None


def _folder_name(value: Any) -> str:
    if not isinstance(value, str | int):
        raise InputError(f"Found {describe(value)}. Write the name as text.")
    name = str(value).strip()
    is_path = "/" in name or "\\" in name or PurePath(name).name != name or not name.strip(".")
    if is_path or not name.isprintable() or len(name.encode()) > _LONGEST_FOLDER_BYTES:
        raise InputError(
            f"{quoted(name)} cannot name a folder under results/. Use a short name without slashes; --out "
            "chooses another place."
        )
    return name


def _typed(validator: Any, schema: dict[str, Any]) -> tuple[Any, ...]:
    return PlainValidator(validator), PlainSerializer(lambda value: value), WithJsonSchema(schema)


_NUMBER = {"type": ["number", "string"]}
_PAIR = {"type": "array", "minItems": 2, "maxItems": 2}
_OPEN_PAIR = _PAIR | {"type": ["array", "null"], "items": {"type": ["number", "string", "null"]}}
_STEP = {"anyOf": [{"enum": ["auto", ".inf"]}, {"type": "number", "exclusiveMinimum": 0}, {"type": "string"}]}
_RATE = _NUMBER | {"minimum": 0}
_SPAN = {"type": "object", "properties": {"from": _NUMBER, "to": _NUMBER}, "required": ["from", "to"]}

Name = Annotated[str, *_typed(check_name, {"type": "string"})]
VariableName = Annotated[str, *_typed(check_variable_name, {"type": "string"})]
FolderName = Annotated[str, *_typed(_folder_name, {"type": "string"})]
Formula = Annotated[
    str,
    BeforeValidator(_formula),
    PlainSerializer(_number_if_plain, return_type=Any),
    WithJsonSchema(_NUMBER),
]
Extended = Annotated[float, *_typed(_extended, _NUMBER)]
Real = Annotated[float, *_typed(_finite, _NUMBER)]
Whole = Annotated[int, *_typed(_whole, {"type": ["integer", "string"]})]
Range = Annotated[tuple[float, float], *_typed(_range, _PAIR | {"items": _NUMBER})]
Bounds = Annotated[tuple[float | str, float | str], *_typed(_bounds, _OPEN_PAIR)]
Choices = Annotated[tuple[float, ...], *_typed(_choices, {"type": "array", "items": _NUMBER, "minItems": 1})]
Discount = Annotated[
    float | tuple[float, ...] | str,
    *_typed(_discount, {"anyOf": [_NUMBER, {"type": "array", "items": _RATE, "minItems": 1}]}),
]
DiscountFactor = Annotated[float | str, *_typed(_discount_factor, _RATE)]
Values = Annotated[
    tuple[float, ...],
    PlainValidator(_values),
    PlainSerializer(lambda each: {"from": each[0], "to": each[-1]} if isinstance(each, Span) else each),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _NUMBER}, _SPAN]}),
]
TimeStep = Annotated[float | Literal["auto"], *_typed(_time_step, _STEP)]

POSITIVE = AfterValidator(_positive)
NOT_NEGATIVE = AfterValidator(_not_negative)
