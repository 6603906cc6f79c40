"""A document is a config before it is checked: nested dicts and lists of strings, numbers and None."""

import numbers
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hjbpi.config import limits
from hjbpi.config.expressions import parameters_in
from hjbpi.config.names import quoted
from hjbpi.config.source import at_key, child_key
from hjbpi.errors import InputError

Document = dict[str, Any]

_LISTS = (
    "controls",
    "constraints.ball.center",
    "constraints.polytope",
    "exits",
    "jumps",
    "impulses",
    "equilibrium",
    "simulation.initial_states",
    "simulation.compare",
)


class Budget:
    """Counts what a document holds. Aliases and cycles can make that far more than its file does."""

    def __init__(self) -> None:
        self.values = self.characters = 0

    def spend(self, depth: int, content: object = None) -> None:
        self.check_nesting(depth)
        self.values += 1
        self.characters += len(content) if isinstance(content, str) else 0
        if self.values > limits.VALUES or self.characters > limits.TEXT_CHARACTERS:
            raise InputError(
                f"The config is too large: with aliases expanded, the limit is {limits.VALUES:,} values and "
                f"{limits.TEXT_CHARACTERS:,} characters. Shorten its lists, or use fewer aliases."
            )

    @staticmethod
    def check_nesting(depth: int) -> None:
        if depth > limits.NESTING:
            raise InputError(
                f"The config is nested deeper than the limit of {limits.NESTING} levels. Check its brackets, "
                "and that no alias contains itself."
            )


def plain_copy(value: Any, key: str = "", depth: int = 0, budget: Budget | None = None) -> Any:
    """A document from Python values, which may include tuples and NumPy's arrays and scalars."""
    budget = budget or Budget()
    with at_key(key):
        budget.spend(depth, value)
    if key.startswith("tables.") and (array := _as_array(value)) is not None:
        return array  # which may be far longer than any other list
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        for name in value:
            if not isinstance(name, str):
                raise InputError(f"The key {quoted(name)} is not text. Put it in quotes.", key=key or None)
        return {str(k): plain_copy(item, child_key(key, k), depth + 1, budget) for k, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_copy(item, child_key(key, k), depth + 1, budget) for k, item in enumerate(value)]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    raise InputError(
        f"A {type(value).__name__} cannot stand in a config. Give a number, text, a list or a dict.", key=key
    )


def _as_array(value: Any) -> Any:
    """A list of numbers, or an array of NumPy's or pandas's. None for anything else."""
    if isinstance(value, list | tuple | range):
        is_plain = all(isinstance(each, float) or (type(each) is int and abs(each) < 2**63) for each in value)
        return np.array(value, float) if value and is_plain else None
    if hasattr(value, "__array__") and np.ndim(value):
        is_zoned = getattr(getattr(value, "dtype", None), "tz", None) is not None
        array = np.asanyarray(value, "datetime64[us]" if is_zoned else None)
        return None if array.dtype.kind in "OU" else array
    return None


def expand_shorthands(document: Document) -> None:
    """One item may stand for a list of one, and the starts may be a flat list."""
    for key in _LISTS:
        *parents, last = key.split(".")
        section: Any = document
        for parent in parents:
            section = section.get(parent) if isinstance(section, dict) else None
        if not isinstance(section, dict) or section.get(last) is None:
            continue
        items = section[last] if isinstance(section[last], list) else [section[last]]
        if last == "initial_states" and items and not any(isinstance(item, list | dict) for item in items):
            sections = (document.get(name) for name in ("dynamics", "next", "switching"))
            has_one_state = len({state for each in sections if isinstance(each, dict) for state in each}) == 1
            items = [[item] for item in items] if has_one_state else [items]
        section[last] = items


def restore_formulas(checked: Any, written: Any, parameters: Collection[str]) -> Any:
    """`checked` as a document, in which numbers that depend on parameters are as they were written."""
    if isinstance(checked, dict):
        before = written if isinstance(written, dict) else {}
        return {k: restore_formulas(item, before.get(k), parameters) for k, item in checked.items()}
    if isinstance(checked, list | tuple):
        items = dict(enumerate(written)) if isinstance(written, list) else {}
        return [restore_formulas(item, items.get(k), parameters) for k, item in enumerate(checked)]
    if isinstance(checked, int | float) and isinstance(written, str) and parameters_in(written, parameters):
        return written
    return checked
