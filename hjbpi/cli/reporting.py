"""`hjbpi report`."""

from contextlib import nullcontext
from pathlib import Path

from hjbpi.cli.steps import compilation_notice, pass_on_warnings
from hjbpi.cli.terminal import Terminal
from hjbpi.errors import InputError
from hjbpi.report.page import Page
from hjbpi.report.results import gather
from hjbpi.report.solution_page import solution_page
from hjbpi.report.sweep_page import sweep_page
from hjbpi.runtime.memory import format_bytes
from hjbpi.storage import names
from hjbpi.storage.atomic import check_replaceable, write_text
from hjbpi.storage.folder import claim
from hjbpi.storage.ownership import own_path, place_for, spare
from hjbpi.storage.solution_file import read_header, solution_path


def run(terminal: Terminal, results: Path | None, out: Path | None) -> None:
    source = _source(results) if results else _newest(terminal)
    if not _is_summary(source):
        read_header(source)  # wrong input must not leave a folder behind
    path = _destination(out or source.parent)
    is_beside = path.parent.resolve() == source.parent.resolve()
    with claim(source.parent) if is_beside else nullcontext(), compilation_notice(terminal):
        with terminal.activity("Writing the report"):
            page = _page(terminal, source)
            text = page.html()
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)
    size, is_thinned = len(text.encode()), bool(page.slices and page.slices.thinning)
    terminal.wrote(path)
    terminal.record(bytes=size, thinned=is_thinned, warnings=page.verdict.warnings)
    terminal.summarise(page.verdict.headline)
    terminal.summarise(f"The report takes {format_bytes(size)}{', with the grid thinned' * is_thinned}.")


def _is_summary(path: Path) -> bool:
    return path.name in (names.SWEEP_SUMMARY, spare(Path(names.SWEEP_SUMMARY)).name)


def _source(results: Path) -> Path:
    """A solution's file or a sweep's summary. A folder that has both is about the later one."""
    if _is_summary(results) and results.is_file():
        return results
    stored, summary = solution_path(results), results / names.SWEEP_SUMMARY
    # A summary that a spreadsheet has saved is the user's, but may still be read.
    return _latest([stored, own_path(summary)]) or _latest([summary]) or stored


def _newest(terminal: Terminal) -> Path:
    summaries = map(own_path, names.RESULTS.rglob(names.SWEEP_SUMMARY))
    source = _latest([*summaries, *names.RESULTS.rglob(names.SOLUTION)])
    if source is None:
        raise InputError(f"There is no solution or sweep under {names.RESULTS}/. Name a result folder.")
    terminal.notice(f"Using the newest results: {source.parent}")
    return source


def _latest(paths: list[Path]) -> Path | None:
    return max(filter(Path.is_file, paths), key=lambda path: path.stat().st_mtime_ns, default=None)


def _destination(out: Path) -> Path:
    is_file = out.suffix.lower() in (".html", ".htm") and not out.is_dir()
    if not is_file and out.is_file():
        raise InputError(f"Cannot write the report to {out}. Give a folder, or a name that ends in .html.")
    path = out if is_file else place_for(out / names.REPORT)
    check_replaceable(path)
    return path


def _page(terminal: Terminal, source: Path) -> Page:
    if _is_summary(source):
        return sweep_page(source)
    results = gather(source)
    pass_on_warnings(terminal, results.solution, source)
    terminal.warn(*results.omissions)
    return solution_page(results)
