"""Works out the parameters and the definitions, which may refer to each other in any order."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hjbpi.config import limits
from hjbpi.config.expressions import Definition, is_condition, parameters_in, resolve
from hjbpi.config.fields import describe, expression_text
from hjbpi.config.names import check_name
from hjbpi.config.parser import parse
from hjbpi.config.source import at_key
from hjbpi.errors import InputError
from hjbpi.formulas.formula import ZERO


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
    for name in _evaluation_order(texts, "parameters"):
        with at_key(f"parameters.{name}"):
            values[name] = resolve(texts[name], values).number
    return values


def resolve_definitions(
    texts: Mapping[str, str], parameters: Mapping[str, float], variables: Collection[str]
) -> dict[str, Definition]:
    definitions = dict.fromkeys(texts, Definition(ZERO, False))
    for name in _evaluation_order(texts, "definitions"):
        with at_key(f"definitions.{name}"):
            tree = resolve(texts[name], parameters, variables, definitions)
            definitions[name] = Definition(tree, is_condition(parse(texts[name]), definitions))
    return definitions


def _evaluation_order(texts: Mapping[str, str], section: str) -> list[str]:
    needs = {name: sorted(parameters_in(text, texts)) for name, text in texts.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        remedy = "Give one of them a number" if section == "parameters" else "Write one without the others"
        raise InputError(
            f"The {section} are defined in a circle: {' -> '.join(circle[:20])}. {remedy}.",
            key=f"{section}.{circle[0]}",
        ) from None
