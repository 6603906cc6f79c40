"""Works out the parameters, the tables and the definitions, which may refer to each other in any order."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hjbpi.config import limits
from hjbpi.config.documents import Document
from hjbpi.config.expressions import Constants, Definition, is_condition, parameters_in, resolve
from hjbpi.config.fields import describe, expression_text
from hjbpi.config.names import check_name, plain_spelling
from hjbpi.config.parser import parse
from hjbpi.config.source import at_key
from hjbpi.config.tables import TableLoader, expressions_in
from hjbpi.errors import InputError
from hjbpi.formulas.formula import ZERO
from hjbpi.formulas.functions import FUNCTIONS


def evaluate_constants(document: Document, loader: TableLoader) -> Constants:
    written = _entries(document, "parameters", limits.PARAMETERS)
    entries = _entries(document, "tables", limits.TABLES)
    keys = {name: f"parameters.{name}" for name in written} | {name: f"tables.{name}" for name in entries}
    needs = {}
    for name, key in keys.items():
        with at_key(key):
            check_name(name)
            if name in entries and (name in written or plain_spelling(name) in FUNCTIONS):
                role = "parameter" if name in written else "function"
                raise InputError(f"'{name}' is already a {role}. Give the table another name.")
            texts = expressions_in(entries[name]) if name in entries else [expression_text(written[name])]
            needs[name] = sorted({each for text in texts for each in parameters_in(text, keys)})
    constants = Constants(dict.fromkeys(written, 0.0), {})  # all names are present at once, for suggestions

    def number(value: Any) -> float:
        return resolve(expression_text(value), constants).number

    for name in _evaluation_order(needs, keys, "Give one of them a number"):
        with at_key(keys[name]):
            if name in entries:
                constants.tables[name] = loader.load(name, entries[name], number)
            else:
                constants.parameters[name] = number(written[name])
    return constants._replace(tables={name: constants.tables[name] for name in entries})


def _entries(document: Document, key: str, limit: int) -> dict[str, Any]:
    written = {} if document.get(key) is None else document[key]
    if not isinstance(written, dict):
        raise InputError(f"Found {describe(written)}. Write 'name: value' for each one.", key=key)
    if len(written) > limit:
        raise InputError(f"There are more than the limit of {limit}. Use fewer.", key=key)
    return written


def resolve_definitions(
    texts: Mapping[str, str], constants: Constants, variables: Collection[str]
) -> dict[str, Definition]:
    definitions = dict.fromkeys(texts, Definition(ZERO, False))
    needs = {name: sorted(parameters_in(text, texts)) for name, text in texts.items()}
    keys = {name: f"definitions.{name}" for name in texts}
    for name in _evaluation_order(needs, keys, "Write one without the others"):
        with at_key(keys[name]):
            tree = resolve(texts[name], constants, variables, definitions)
            definitions[name] = Definition(tree, is_condition(parse(texts[name]), definitions))
    return definitions


def _evaluation_order(needs: Mapping[str, list[str]], keys: Mapping[str, str], remedy: str) -> list[str]:
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        sections = " and ".join(sorted({keys[name].partition(".")[0] for name in circle}))
        raise InputError(
            f"The {sections} are defined in a circle: {' -> '.join(circle[:20])}. {remedy}.",
            key=keys[circle[0]],
        ) from None
