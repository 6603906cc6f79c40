"""Computes the parameters, which may refer to each other in any order."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

from hjbpi.config import limits
from hjbpi.config.expressions import parameters_in, resolve
from hjbpi.config.fields import describe, expression_text
from hjbpi.config.names import check_name
from hjbpi.config.source import at_key
from hjbpi.errors import InputError


def evaluate_parameters(written: Any) -> dict[str, float]:
    if written is None:
        return {}
    if not isinstance(written, dict):
        raise InputError(f"Found {describe(written)}. Write 'name: value' for each one.", key="parameters")
    if len(written) > limits.PARAMETERS:
        raise InputError(
            f"There are more than the limit of {limits.PARAMETERS}. Use fewer.", key="parameters"
        )
    texts = {}
    for name, value in written.items():
        with at_key(f"parameters.{name}"):
            check_name(name)
            texts[name] = expression_text(value)
    values = dict.fromkeys(texts, 0.0)  # all names are present from the start, for suggestions
    for name in _evaluation_order(texts):
        with at_key(f"parameters.{name}"):
            values[name] = resolve(texts[name], values).number
    return values


def _evaluation_order(texts: dict[str, str]) -> list[str]:
    needs = {name: sorted(parameters_in(text, texts)) for name, text in texts.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"The parameters are defined in a circle: {' -> '.join(circle[:20])}. Give one of them a number.",
            key=f"parameters.{circle[0]}",
        ) from None
