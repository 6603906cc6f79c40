"""`hjbpi export`."""

from pathlib import Path

from hjbpi.accuracy.error_bar import describe_error
from hjbpi.cli.arguments import parse_slices
from hjbpi.cli.steps import compilation_notice, load
from hjbpi.cli.terminal import Terminal
from hjbpi.errors import InputError
from hjbpi.export import export_c, export_vtk
from hjbpi.runtime.memory import format_bytes
from hjbpi.storage.ownership import check_not_foreign

_DEFAULT_NAMES = {"c": "controller.c", "vtk": "solution.vti"}


def run(
    terminal: Terminal,
    results: Path,
    file_format: str,
    out: Path,
    prefix: str,
    slices: list[str],
    time: float | None,
    exact: bool,
) -> None:
    if slices and file_format == "c":
        raise InputError("The C controller covers the whole grid. Leave out --slice, or give --format vtk.")
    solution = load(terminal, results)
    name = (
        "solution.vtr"
        if file_format == "vtk" and solution.problem.grid.is_graded
        else _DEFAULT_NAMES[file_format]
    )
    path = out / name if out.is_dir() or not out.suffix else out
    if path != out:
        check_not_foreign(path)
    with compilation_notice(terminal):
        if file_format == "c":
            export = export_c(solution, path, prefix=prefix, time=time, exact=exact)
        else:
            export = export_vtk(
                solution, path, slice_at=parse_slices(slices, solution.config), time=time or 0.0
            )
        error_bar = describe_error(solution)
    terminal.wrote(*export.files)
    terminal.record(table_bytes=export.table_bytes, notes=[*export.notes, error_bar])
    terminal.summarise(f"The tables take {format_bytes(export.table_bytes)} ({export.table_bytes:,} bytes).")
    for note in (*export.notes, error_bar):
        terminal.summarise(note)
