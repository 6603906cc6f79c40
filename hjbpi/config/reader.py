"""Reads YAML or JSON into mappings, lists, strings and None, and notes the line of each key.

PyYAML only composes the nodes. Its constructors are never used, so a tag cannot build an object, and `on`,
`1e-3` or `010` stay as they were typed until the model knows what they should be.
"""

import math
import re
import unicodedata
from typing import Any

import charset_normalizer
import yaml

from hjbpi.config import limits
from hjbpi.config.documents import Budget
from hjbpi.config.names import quoted
from hjbpi.config.source import Source, child_key
from hjbpi.errors import InputError

_DATA_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "null", "seq", "map", "merge")}
_NULLS = ("", "~", "null", "Null", "NULL")
_INVISIBLE = "[\ufeff\u00ad\u200b-\u200f\u2060]|\x1a$"
_FURTHER_ARGUMENT = re.compile(r",[^:#{}\[\])]{0,1000}\)")
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_NARROW = ["utf_8", "cp1252", "latin_1"]  # Latin-1 lets any code page pass in comments


def decoded(content: bytes) -> str:
    """It has a NUL if the bytes are no text."""
    # The library ranks readings as prose, which puts cp1252 before the UTF-8 of x²·θ. Unicode's is shortest.
    encodings = _WIDE if b"\0" in content else _NARROW
    readings = charset_normalizer.from_bytes(content, cp_isolation=encodings, threshold=math.inf)
    return min(map(str, readings), key=len, default="\0")


def read_yaml(text: str, source: Source) -> tuple[Any, dict[str, int]]:
    text = _with_plain_spaces(text, source)
    loader = _Loader(text)
    try:
        documents: list[Any] = []
        while loader.check_node():
            if not _is_null(node := loader.get_node()):
                documents.append(node)
    except yaml.MarkedYAMLError as error:
        _refuse_fence(text, source)
        mark = error.problem_mark or loader.get_mark()
        raise source.error(_explain_syntax(error), line=mark.line + 1) from None
    except InputError as error:
        raise source.error(str(error), line=loader.line + 1) from None
    except (ValueError, OverflowError):
        message = "This is not valid YAML: an escape or a directive is out of range. Remove it."
        raise source.error(message, line=loader.line + 1) from None
    if len(documents) > 1:
        message = "A second YAML document starts here. Remove the '---', or give each problem its own file."
        raise source.error(message, line=_line(documents[1]))
    converter = _Converter(source)
    return converter.convert(documents[0], "", 0) if documents else None, converter.lines


def _with_plain_spaces(text: str, source: Source) -> str:
    """PyYAML takes only the plain space between tokens, and text pasted from a page has many others."""
    if len(text) > limits.TEXT_CHARACTERS:
        raise source.error(f"The config is longer than the limit of {limits.TEXT_CHARACTERS:,} characters.")
    if "\x00" in text:
        raise source.error("This is not a text file, or it is damaged. Give a YAML or JSON file.")
    lines = re.split("\r\n?|\n", re.sub(_INVISIBLE, "", unicodedata.normalize("NFC", text)))
    for number, line in enumerate([] if "".join(lines).lstrip().startswith("{") else lines, start=1):
        if re.match(r"[^\S\t]*\t\s*[^\s#]", line):  # in JSON, indentation means nothing
            raise source.error("The line is indented with a tab. YAML needs spaces instead.", line=number)
    return "\n".join(re.sub(r"\s", " ", line) for line in lines)


def _refuse_fence(text: str, source: Source) -> None:
    for number, line in enumerate(text.split("\n"), start=1):
        if (fence := line.lstrip()[:3]) in ("```", "~~~"):
            message = f"This is the fence of a Markdown code block. Remove the lines that start with {fence}."
            raise source.error(message, line=number) from None


def _explain_syntax(error: yaml.MarkedYAMLError) -> str:
    context = f", {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    return (
        f"This is not valid YAML: {str(error.problem)[:200]}{context}. Check the indentation, the brackets "
        "and the space after each colon, and put quotes round an expression that starts with a symbol."
    )


class _Loader(yaml.BaseLoader):
    """Bounds the work, and takes two spellings of formulas that YAML itself would break up."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.budget, self.depth = Budget(), 0

    def check_printable(self, data: str) -> None:
        """Comments may hold anything. `_Converter.text` checks the rest."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.budget.spend(self.depth)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        self.budget.check_nesting(self.flow_level)  # the scanner runs far ahead of compose_node
        super().fetch_flow_collection_start(token_class)

    def check_block_entry(self) -> bool:
        """In `x: - x + u` no list can start, so the dash is a minus sign."""
        return self.allow_simple_key and not self.flow_level and super().check_block_entry()

    def check_plain(self) -> bool:
        return self.peek() == "-" or super().check_plain()

    def scan_plain(self) -> Any:
        """In `{x: min(a, b)}` the comma belongs to the formula."""
        token = super().scan_plain()
        while (
            len(token.value) <= limits.EXPRESSION_CHARACTERS
            and token.value.count("(") > token.value.count(")")
            and _FURTHER_ARGUMENT.match(self.buffer, self.pointer)
        ):
            self.forward()
            token.value += "," + "".join(self.scan_plain_spaces(0, token.start_mark) or ())
            token.value += super().scan_plain().value
        return token


class _Converter:
    """Expands aliases into copies, so that overriding one of them leaves the others alone."""

    def __init__(self, source: Source) -> None:
        self.source, self.budget = source, Budget()
        self.lines: dict[str, int] = {}

    def convert(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.admit(node, depth)
        if isinstance(node, yaml.ScalarNode):
            return None if _is_null(node) else self.text(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.child(item, item, child_key(key, k), depth) for k, item in enumerate(node.value)]
        entries = self.entries(node, key, depth)
        return {name: self.child(*pair, child_key(key, name), depth) for name, pair in entries.items()}

    def child(self, label: yaml.Node, node: yaml.Node, key: str, depth: int) -> Any:
        self.lines[key] = _line(label)
        return self.convert(node, key, depth + 1)

    def entries(self, node: yaml.Node, key: str, depth: int) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """A mapping's own keys win over merged ones, and earlier merges over later."""
        if not isinstance(node, yaml.MappingNode):
            raise self.source.error("'<<' merges mappings only. Give it an alias of one.", line=_line(node))
        entries: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        own_lines: dict[str, int] = {}
        for label, value in node.value:
            name = self.key_text(label, depth)
            if name == "<<":
                for merged in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    self.admit(merged, depth + 1)
                    for merged_name, pair in self.entries(merged, key, depth + 1).items():
                        entries.setdefault(merged_name, pair)
            elif name in own_lines:
                message = (
                    f"Duplicate key {quoted(name)}: it is also on line {own_lines[name]}. Keep only one."
                )
                raise self.source.error(message, key=child_key(key, name), line=_line(label))
            else:
                entries[name], own_lines[name] = (label, value), _line(label)
        return entries

    def key_text(self, label: yaml.Node, depth: int) -> str:
        self.admit(label, depth)
        if not isinstance(label, yaml.ScalarNode) or len(label.value) > 2 * limits.NAME_CHARACTERS:
            raise self.source.error("A key must be a short name. Check the brackets.", line=_line(label))
        return self.text(label)

    def text(self, node: yaml.ScalarNode) -> str:
        # JSON escapes a character such as 𝜃 as two halves.
        text = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if re.search("[\x00-\x08\x0e-\x1f\x7f-\x9f\ufffd-\uffff]", text):
            message = f"{quoted(text)} has characters in an unknown encoding. Save the file as UTF-8."
            raise self.source.error(message, line=_line(node))
        return str(text)

    def admit(self, node: yaml.Node, depth: int) -> None:
        if node.tag not in _DATA_TAGS:
            message = f"The YAML tag {quoted(node.tag)} is not allowed: a config is plain data. Remove it."
            raise self.source.error(message, line=_line(node))
        try:
            self.budget.spend(depth, node.value)
        except InputError as error:
            raise self.source.error(str(error), line=_line(node)) from None


def _is_null(node: Any) -> bool:
    is_plain = isinstance(node, yaml.ScalarNode) and node.style is None and node.tag in _DATA_TAGS
    return is_plain and node.value in _NULLS


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
