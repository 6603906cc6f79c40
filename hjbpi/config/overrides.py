"""Changes single keys of a document, as `--set` does."""

import re
from typing import Any

from hjbpi.config import limits
from hjbpi.config.documents import Document
from hjbpi.config.names import quoted
from hjbpi.config.reader import read_yaml
from hjbpi.config.source import Source
from hjbpi.errors import InputError


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"Cannot read --set {quoted(text)}. Write KEY=VALUE, such as grid.x.points=41.")
    return key, read_yaml(value, Source(f"--set {quoted(text)}"))[0]


def dotted_key(key: str) -> str:
    """`exits[0].cost` is another spelling of `exits.0.cost`."""
    return re.sub(r"\[(\d+)\]", r".\1", key.strip())


def set_key(document: Document, key: str, value: Any) -> None:
    """Missing sections are created. None removes a key; one that is absent is left for the model to judge."""
    *parents, last = parts = key.split(".")
    if not all(parts) or len(parts) > limits.NESTING:
        raise InputError(f"{quoted(key)} is not a key. Join names with dots, such as grid.x.points.")
    section: Any = document
    for part in parents:
        slot = _slot(section, part, key)
        if (section.get(slot) if isinstance(section, dict) else section[slot]) is None:
            section[slot] = {}
        section = section[slot]
    slot = _slot(section, last, key)
    if value is None and isinstance(section, dict) and slot in section:
        del section[slot]
    else:
        section[slot] = value


def _slot(section: Any, part: str, key: str) -> Any:
    if isinstance(section, dict):
        return part
    if not isinstance(section, list):
        raise InputError(f"{quoted(section)} has no part {quoted(part)}. Set the whole value.", key=key)
    if part not in map(str, range(len(section))):
        raise InputError(
            f"The list has no item {quoted(part)}. Its {len(section)} items are numbered from 0; to add one, "
            "set the whole list.",
            key=key,
        )
    return int(part)
