"""The ways to obtain a checked config."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hjbpi.config.documents import plain_copy
from hjbpi.config.fields import describe
from hjbpi.config.model import Config, check_document
from hjbpi.config.overrides import parse_override
from hjbpi.config.reader import read_yaml
from hjbpi.config.source import Source
from hjbpi.config.text import read_text
from hjbpi.errors import InputError


def load_config(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Config:
    """Read and check a YAML or JSON file. Each override is KEY=VALUE, such as "grid.x.points=41"."""
    file = Path(os.path.expanduser(path))
    text = read_text(file, Source(str(file)))
    return _from_text(text, overrides, str(file), {"name": _default_name(file)})


def parse_config(text: str, overrides: Sequence[str] = ()) -> Config:
    """A config from YAML text, such as that of `Config.to_yaml`."""
    return _from_text(text, overrides, "", {})


def as_config(config: Config | Mapping[str, Any] | str | os.PathLike[str]) -> Config:
    """A config from itself, from a dict of the same shape as the YAML, or from the path of a file."""
    if isinstance(config, Config):
        return config.updated({})  # pydantic's own constructors skip the checks across sections
    if isinstance(config, str | os.PathLike):
        return load_config(config)
    if not isinstance(config, Mapping):
        raise InputError(
            f"A {type(config).__name__} is not a config. Give a Config, a dict or a file's path."
        )
    with Source().locating():
        return check_document(plain_copy(config), Source(), [])


def _from_text(text: str, overrides: Sequence[str], file: str, defaults: dict[str, str]) -> Config:
    document, lines = read_yaml(text, Source(file))
    source = Source(file, lines)
    if not document:
        raise source.error("The config is empty. 'hjbpi init' writes one to start from.")
    if not isinstance(document, dict):
        raise source.error(
            f"Found {describe(document)}, not a config. Write keys such as 'dynamics:' and 'cost:', with a "
            "space after each colon; 'hjbpi init' writes an example."
        )
    document |= {key: value for key, value in defaults.items() if document.get(key) is None}
    listed = [overrides] if isinstance(overrides, str) else overrides
    return check_document(document, source, [parse_override(override) for override in listed])


def _default_name(file: Path) -> str:
    printable = "".join(character if character.isprintable() else "_" for character in file.stem)
    shortened = printable.encode()[:200].decode(errors="ignore")
    return re.sub(r"\\|^[. ]*$", "_", shortened)
