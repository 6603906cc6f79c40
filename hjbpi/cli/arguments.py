"""Reads the values of options such as --at, --slice and --vary."""

import re

from hjbpi.config import Config
from hjbpi.config.expressions import resolve
from hjbpi.config.names import quoted, suggestion
from hjbpi.config.overrides import dotted_key
from hjbpi.errors import InputError


def parse_state(option: str, text: str, config: Config) -> list[float]:
    """Such as -1,0.5,pi/2, with or without brackets round it."""
    parts = split_list(text)
    if len(parts) == 1 and re.fullmatch(r"\[.*\]" if len(config.states) == 1 else r"[\[(].*[\])]", parts[0]):
        parts = split_list(parts[0][1:-1])
    if len(parts) != len(config.states):
        raise InputError(
            f"{option} {quoted(text)} has length {len(parts)}, but the state ({', '.join(config.states)}) "
            f"has length {len(config.states)}. Give one number for each state, separated by commas."
        )
    return [_number(f"{option} {quoted(text)}", part, config) for part in parts]


def parse_slices(texts: list[str], config: Config) -> dict[str, float] | None:
    """Such as z=0.5, or several as z=0.5,w=0."""
    slices = {}
    for text in split_list(",".join(texts)) if texts else ():
        state, number = _assignment("--slice", text, f"STATE=VALUE, such as {config.states[-1]}=0.5")
        if state not in config.states:
            raise InputError(
                f"--slice: there is no state {quoted(state)}. {suggestion(state, config.states)}"
            )
        slices[state] = _number(f"--slice {quoted(text)}", number, config)
    return slices or None


def parse_variations(texts: list[str]) -> dict[str, list[str]]:
    """The values of each key, still as YAML text."""
    variations = {}
    for text in texts:
        written_key, listed = _assignment("--vary", text, "KEY=V1,V2,..., such as discount=0.05,0.01")
        key, values = dotted_key(written_key), split_list(listed)
        if key in variations:
            raise InputError(f"--vary names {quoted(key)} twice. Give all its values in one list.")
        if not all(values):
            raise InputError(
                f"--vary {quoted(text)} has an empty value. Remove the extra comma, or write null."
            )
        variations[key] = list(dict.fromkeys(values))
    return variations


def split_list(text: str) -> list[str]:
    """At the commas that stand outside all brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0 and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _assignment(option: str, text: str, form: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise InputError(f"Cannot read {option} {quoted(text)}. Write {form}.")
    return name, value


def _number(where: str, text: str, config: Config) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return resolve(text, config.constants).number
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
