"""Puts off Ctrl-C until the program is at a point where it can stop well."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Batch systems send SIGTERM when time is up. Only the first counts, since `timeout` sends it twice.
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C does in the block, so that the program can clear up."""
    received: list[int] = []

    def interrupt(number: int) -> None:
        received.append(number)
        if len(received) == 1 or number == signal.SIGINT:
            raise KeyboardInterrupt

    with _handled_by(interrupt):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that arrives during the block is delivered after it."""
    received: list[int] = []
    try:
        with _handled_by(received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def stop_requests(notify: Callable[[], None]) -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether a stop was asked for. If so, the block ends in KeyboardInterrupt.

    The first request only calls `notify`. A second Ctrl-C interrupts at once.
    """
    received: list[int] = []

    def request(number: int) -> None:
        received.append(number)
        if len(received) == 1:
            notify()
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    with _handled_by(request):
        yield lambda: bool(received)
    if received:
        raise KeyboardInterrupt


@contextmanager
def _handled_by(handle: Callable[[int], None]) -> Iterator[None]:
    # Only the main thread receives signals, and a handler installed from C could not be put back. A signal
    # that is ignored, as in a shell's background job, stays so.
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in _SIGNALS if is_main and signal.getsignal(each) not in (None, signal.SIG_IGN)]
    previous = {number: signal.signal(number, lambda number, _: handle(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
