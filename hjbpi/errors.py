"""The exceptions and the warnings that hjbpi raises on purpose."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hjbpi.solution import GridSolution


class InputError(ValueError):
    """A config, argument or stored file is wrong. The message gives the cause and the remedy.

    `key` is the dotted config key at fault, if there is one, so that a caller can point at its line.
    """

    def __init__(self, message: str, *, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class NotConvergedError(RuntimeError):
    """The solve failed. The message gives the reason and the remedy, and `solution` is the last iterate."""

    def __init__(self, message: str, solution: GridSolution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str, GridSolution]]:
        return type(self), (str(self), self.solution)


class SolutionWarning(UserWarning):
    """A reason to doubt V, with its remedy: one of `GridSolution.warnings`."""


class NotConvergedWarning(SolutionWarning):
    """The result of a failed solve is being put to use."""
