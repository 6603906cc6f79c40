"""What surrounds every command: warnings in one line, and errors as messages with an exit status."""

import errno
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from hjbpi.cli.terminal import Terminal
from hjbpi.errors import InputError, SolutionWarning
from hjbpi.runtime.interrupts import interruptible
from hjbpi.runtime.threads import thread_budget

FAILED, WRONG_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


class CommandError(Exception):
    """Ends the command with a message and an exit status."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def running(as_json: bool, quiet: bool, threads: int | None = None) -> Iterator[Terminal]:
    terminal = Terminal(as_json=as_json, quiet=quiet)
    # Without a writable home Matplotlib uses a temporary cache, which works and needs no complaint.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), thread_budget(threads), interruptible():
            warnings.simplefilter("ignore", SolutionWarning)  # said once, on loading
            warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
            yield terminal
    except (CommandError, InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        message, status = _explain(error)
        terminal.finish(message, label="" if status == INTERRUPTED else "Error: ")
        raise typer.Exit(status) from error
    terminal.finish()


def _explain(error: BaseException) -> tuple[str, int]:
    match error:
        case CommandError():
            return str(error), error.status
        case InputError():
            return str(error), WRONG_INPUT
        case KeyboardInterrupt():
            return "Interrupted.", INTERRUPTED
        case MemoryError():
            return "Out of memory. Use fewer grid points or paths, or a larger machine.", FAILED
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            remedy = "Earlier results are intact. Free some disk space, or write elsewhere with --out."
            return f"Cannot write {error.filename}: {error.strerror}. {remedy}", FAILED
        case OSError(errno=errno.EACCES | errno.EROFS | errno.ENOTDIR | errno.EEXIST | errno.ENAMETOOLONG):
            return f"Cannot use {error.filename}: {error.strerror}. Give another path.", WRONG_INPUT
        case OSError(filename=str()):
            return f"{error.filename}: {error.strerror}.", FAILED
        case _:
            return str(error), FAILED
