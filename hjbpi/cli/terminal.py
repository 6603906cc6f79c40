"""All that a command prints: results on standard output; progress, warnings and errors on standard error."""

import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_SECONDS_BETWEEN_LOG_LINES = 5.0
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Terminal:
    """Text is printed as it is, never as markup, because much of it comes from configs."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self.as_json, self.quiet = as_json, quiet
        self._record: dict[str, Any] = {}
        self._files: list[Path] = []
        self._warnings: list[str] = []

    def answer(self, text: str) -> None:
        """What the user asked for, which --quiet does not hide."""
        if not self.as_json:
            _print(text, sys.stdout)

    def summarise(self, text: str) -> None:
        if not self.quiet:
            self.answer(text)

    def notice(self, text: str) -> None:
        if not self.quiet:
            _print(text, sys.stderr)

    def warn(self, *texts: str) -> None:
        """Each is printed once, and --json lists it under `warnings`."""
        for text in texts:
            if text not in self._warnings:
                self._warnings.append(text)
                _print(f"Warning: {text}", sys.stderr)

    def record(self, **entries: Any) -> None:
        """Add to the object that --json prints."""
        self._record.update(entries)

    def wrote(self, *paths: Path) -> None:
        self._files.extend(paths)

    def finish(self, error: str | None = None, *, label: str = "") -> None:
        if self._warnings:
            self.record(warnings=list(dict.fromkeys([*self._record.get("warnings", ()), *self._warnings])))
        if self._files:
            self.record(files=[str(path) for path in self._files])
        for folder in dict.fromkeys(path.parent for path in self._files):
            first, *others = (path for path in self._files if path.parent == folder)
            self.summarise(f"Wrote {', '.join([str(first), *(path.name for path in others)])}")
        if error is not None:
            self.record(error=error)
            _print(label + error, sys.stderr)
        if self.as_json:
            _print(json.dumps(_strict(self._record), allow_nan=False), sys.stdout)

    @contextmanager
    def activity(self, title: str) -> Iterator[Callable[[str], None]]:
        """Yields a function that shows how far the work is: live on a terminal, else now and then."""
        if self.quiet or not sys.stderr.isatty():
            yield self._logger(title)
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as live:
            task = live.add_task(_printable(title), total=None)
            yield lambda detail: live.update(task, description=_printable(f"{title}: {detail}"))

    def _logger(self, title: str) -> Callable[[str], None]:
        last_time, last_detail = -math.inf, None

        def log(detail: str) -> None:
            nonlocal last_time, last_detail
            if detail != last_detail and time.monotonic() - last_time >= _SECONDS_BETWEEN_LOG_LINES:
                last_time, last_detail = time.monotonic(), detail
                self.notice(f"{title}: {detail}")

        return log


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns. No cell is wrapped or cut short, however narrow the terminal."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def format_state(state: Sequence[float]) -> str:
    from hjbpi.solution.wording import bracketed  # its package loads NumPy, which --help does without

    return bracketed(f"{coordinate:g}" for coordinate in state)


def _print(text: str, stream: TextIO) -> None:
    """The work goes on if the reader has gone, as `tee` has after Ctrl-C."""
    try:
        print(_printable(text), file=stream, flush=True)
    except BrokenPipeError:
        with Path(os.devnull).open("wb") as nowhere:  # or Python would fail to flush the stream at its exit
            os.dup2(nowhere.fileno(), stream.fileno())


def _printable(text: str) -> str:
    """Without the characters by which a file could steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)


def _strict(item: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if hasattr(item, "tolist"):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: _strict(entry) for key, entry in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(entry) for entry in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
