"""Turns a file, however an editor saved it, into text for the YAML reader."""

import json
import re
import unicodedata
from pathlib import Path

from hjbpi.config import limits
from hjbpi.config.names import suggestion
from hjbpi.config.source import Source

# Stands for bytes that are not text. They are harmless in comments, and refused elsewhere.
UNREADABLE = "\ufffd"
SUFFIXES = (".yaml", ".yml", ".json")


def read_text(path: Path, source: Source) -> str:
    if path.is_dir():
        raise source.error("This is a folder. Give the path of a config file.")
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise source.error(f"The file does not exist. {_other_files(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise source.error(f"Cannot read the file ({reason}). Check its path and permissions.") from None
    if content.startswith(b"\x89HDF"):
        raise source.error("This is an HDF5 file, not a config. Give a YAML or JSON file.")
    if len(content) > limits.FILE_BYTES:
        raise source.error(
            f"The file is larger than the limit of {limits.FILE_BYTES:,} bytes. Check that it is the config."
        )
    return content.decode(json.detect_encoding(content), errors="replace")


def _other_files(path: Path) -> str:
    others = sorted(other.name for suffix in SUFFIXES for other in path.parent.glob(f"*{suffix}"))
    return suggestion(path.name, others) if others else "Check the path, or write one with 'hjbpi init'."


def clean_text(text: str, source: Source) -> str:
    """Keeps the line numbers."""
    if len(text) > limits.TEXT_CHARACTERS:
        raise source.error(f"The config is longer than the limit of {limits.TEXT_CHARACTERS:,} characters.")
    text = unicodedata.normalize("NFC", text).rstrip("\x00\x1a")
    if "\x00" in text:
        raise source.error("This is not a text file. Give a YAML or JSON file, saved as UTF-8.")
    text = re.sub("\r\n?", "\n", text)
    text = re.sub("[\ufeff\u00ad\u200b-\u200f\u2060]", "", text)  # invisible
    if not text.lstrip().startswith("{"):  # in JSON, indentation means nothing
        _refuse_indenting_tabs(text, source)
    text = re.sub(r"[^\S\n]", " ", text)
    return re.sub("[\x01-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", UNREADABLE, text)


def _refuse_indenting_tabs(text: str, source: Source) -> None:
    for number, line in enumerate(text.split("\n"), start=1):
        content = line.lstrip()
        if content and not content.startswith("#") and "\t" in line[: -len(content)]:
            raise source.error("The line is indented with a tab. YAML needs spaces instead.", line=number)
