"""Rewords pydantic's findings as a cause and a remedy."""

import re

from pydantic import ValidationError

from hjbpi.config.fields import describe
from hjbpi.config.names import quoted, suggestion
from hjbpi.errors import InputError

_MAPPING = "Write 'key: value' pairs, indented or in braces, with a space after each colon."
_REMEDIES = {
    "dict_type": _MAPPING,
    "model_type": _MAPPING,
    "tuple_type": "Write a list, such as [a, b].",
}
# What pydantic adds to a location for a mapping's key, or for a branch of a union.
_MARKERS = ("[key]", "[own]", "[shared]", "[word]", "[given]", "[both]", "[each]")


def first_error(failure: ValidationError) -> InputError:
    finding = failure.errors()[0]
    path = [str(part) for part in finding["loc"] if part not in _MARKERS]
    found, context = finding["input"], finding.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return InputError(str(cause), key=".".join([*path, cause.key] if cause.key else path))
    if finding["type"] == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"])
        message = f"{quoted(found)} is not one of {context['expected']}. {suggestion(str(found), choices)}"
    elif finding["type"] == "too_long":
        message = f"There are more entries than the limit of {context['max_length']}. Use fewer."
    else:
        message = f"Found {describe(found)}. {_REMEDIES.get(finding['type'], finding['msg'] + '.')}"
    return InputError(message, key=".".join(path))
