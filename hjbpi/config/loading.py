"""The ways to obtain a checked config."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hjbpi.config import limits
from hjbpi.config.documents import plain_copy
from hjbpi.config.fields import describe
from hjbpi.config.model import Config, check_document
from hjbpi.config.names import suggestion
from hjbpi.config.overrides import parse_override
from hjbpi.config.reader import decoded, read_yaml
from hjbpi.config.source import Source
from hjbpi.errors import InputError
from hjbpi.formulas.table import Data


def load_config(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Config:
    """Read and check a YAML or JSON file. Each override is KEY=VALUE, such as "grid.x.points=41"."""
    file = Path(os.path.expanduser(path))
    text = _read_text(file, Source(str(file)))
    source = Source(str(file), folder=file.parent.resolve())
    return _from_text(text, overrides, source, {"name": _default_name(file)})


def parse_config(text: str, overrides: Sequence[str] = (), data: Iterable[Data] = ()) -> Config:
    """A config from YAML text, such as that of `Config.to_yaml` with its `data`. The text opens no file."""
    return _from_text(text, overrides, Source(), {}, data)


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
        return check_document(plain_copy(config), Source(folder=Path.cwd(), is_from_python=True), [])


def _read_text(path: Path, source: Source) -> str:
    if path.is_dir():
        raise source.error("This is a folder. Give the path of a config file.")
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        others = sorted(
            each.name for each in path.parent.glob("*") if each.suffix in (".yaml", ".yml", ".json")
        )
        remedy = (
            suggestion(path.name, others) if others else "Check the path, or write one with 'hjbpi init'."
        )
        raise source.error(f"The file does not exist. {remedy}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise source.error(f"Cannot read the file ({reason}). Check its path and permissions.") from None
    if content.startswith(b"\x89HDF"):
        raise source.error("This is an HDF5 file, not a config. Give a YAML or JSON file.")
    if len(content) > limits.FILE_BYTES:
        raise source.error(
            f"The file is larger than the limit of {limits.FILE_BYTES:,} bytes. Check that it is the config."
        )
    return decoded(content)


def _from_text(
    text: str, overrides: Sequence[str], source: Source, defaults: dict[str, str], data: Iterable[Data] = ()
) -> Config:
    document, lines = read_yaml(text, source)
    source = replace(source, lines=lines)
    if not document:
        raise source.error("The config is empty. 'hjbpi init' writes one to start from.")
    if not isinstance(document, dict):
        raise source.error(
            f"Found {describe(document)}, not a config. Write keys such as 'dynamics:' and 'cost:', with a "
            "space after each colon; 'hjbpi init' writes an example."
        )
    document |= {key: value for key, value in defaults.items() if document.get(key) is None}
    listed = [overrides] if isinstance(overrides, str) else overrides
    return check_document(document, source, [parse_override(override) for override in listed], data)


def _default_name(file: Path) -> str:
    printable = "".join(character if character.isprintable() else "_" for character in file.stem)
    shortened = printable.encode()[:200].decode(errors="ignore")
    return re.sub(r"\\|^[. ]*$", "_", shortened)
