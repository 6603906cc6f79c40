"""Says where a wrong value was written."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from hjbpi.errors import InputError


class LocatedError(InputError):
    """An error whose message already begins with its place."""


@dataclass(frozen=True)
class Source:
    """The file of a config, and the line of each dotted key. It plays no part in equality."""

    file: str = field(default="", compare=False)
    lines: Mapping[str, int] = field(default_factory=dict, compare=False)
    overridden: tuple[str, ...] = field(default=(), compare=False)
    folder: Path | None = field(default=None, compare=False)  # in which its tables' files lie, if anywhere
    is_from_python: bool = field(default=False, compare=False)

    def is_users_own(self, key: str) -> bool:
        """Whether the user gave the value, rather than a text that anyone may have written."""
        return self.is_from_python or self._is_overridden(key)

    def _is_overridden(self, key: str) -> bool:
        return any(f"{key}.".startswith(f"{changed}.") for changed in self.overridden)

    def overriding(self, *keys: str) -> "Source":
        return replace(self, overridden=(*self.overridden, *keys))

    def error(self, message: str, *, key: str | None = None, line: int | None = None) -> LocatedError:
        """Such as 'lorenz.yaml, line 7, dynamics.x: ...'."""
        place = [self.file, f"line {line}" if line else self._position(key or ""), key or ""]
        prefix = ", ".join(part if part.isprintable() else repr(part) for part in place if part)
        return LocatedError(f"{prefix}: {message}" if prefix else message, key=key)

    def _position(self, key: str) -> str:
        if self._is_overridden(key):
            return "as overridden"
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        return f"line {self.lines[key]}" if key else ""

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error.key is None or isinstance(error, LocatedError):
                raise
            raise self.error(str(error), key=error.key) from None


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Blames this key for any InputError inside the block that has none yet."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def child_key(key: str, child: object) -> str:
    return f"{key}.{child}" if key else str(child)
