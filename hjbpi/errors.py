"""The exceptions and the warning that hjbpi raises on purpose."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hjbpi.solution import Solution


class InputError(ValueError):
    """A config, argument or stored file is wrong. The message gives the cause and the remedy.

    `key` is the dotted config key at fault, if there is one, so that a caller can point at its line.
    """

    def __init__(self, message: str, *, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class NotConvergedError(RuntimeError):
    """The HJB residual stayed above the tolerance. `solution` is the last iterate."""

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str, Solution]]:
        return type(self), (str(self), self.solution)


class NotConvergedWarning(UserWarning):
    """An unconverged solution is being simulated or exported."""
