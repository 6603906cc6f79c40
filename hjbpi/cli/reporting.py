"""`hjbpi report`."""

from pathlib import Path

from hjbpi.cli.sources import newest
from hjbpi.cli.terminal import Terminal
from hjbpi.report.page import render
from hjbpi.storage.atomic import write_text
from hjbpi.storage.solution_file import read_header, solution_path


def run(terminal: Terminal, results: Path | None, out: Path | None) -> None:
    stored = solution_path(results or newest(terminal))
    page = render(read_header(stored).request)
    path = out if out and out.suffix == ".html" else (out or stored.parent) / "report.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, page)
    terminal.wrote(path)
