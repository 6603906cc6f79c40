"""`hjbpi plot`."""

from pathlib import Path

from hjbpi import plots
from hjbpi.cli.arguments import parse_slices
from hjbpi.cli.steps import compilation_notice, load
from hjbpi.cli.terminal import Terminal
from hjbpi.storage import names
from hjbpi.storage.density_file import read_density
from hjbpi.storage.folder import claim
from hjbpi.storage.ownership import own_path
from hjbpi.storage.solution_file import read_header, solution_path
from hjbpi.storage.trajectory_file import read_runs
from hjbpi.storage.verification_file import read_verification


def run(
    terminal: Terminal, results: Path, slices: list[str], image_format: str, out: Path | None, time: float
) -> None:
    stored = solution_path(results)
    slice_at = parse_slices(slices, read_header(stored).config)
    with claim(out or stored.parent) as folder, compilation_notice(terminal), terminal.activity("Plotting"):
        solution = load(terminal, stored)
        folder.check_accepts(solution)
        terminal.wrote(
            *plots.plot_solution(
                solution, folder.path, image_format=image_format, slice_at=slice_at, time=time
            )
        )
        if stored.name != names.SOLUTION:
            return  # the files beside it are not its own
        if (path := own_path(stored.with_name(names.TRAJECTORIES))).exists():
            runs = read_runs(solution, path)
            terminal.wrote(*plots.plot_runs(solution, runs, folder.path, image_format=image_format))
        if (path := own_path(stored.with_name(names.DENSITY))).exists():
            law = read_density(solution, path)
            terminal.wrote(*plots.plot_density(solution, law, folder.path, image_format=image_format))
        if (path := own_path(stored.with_name(names.VERIFICATION_DATA))).exists():
            report = read_verification(solution, path)
            terminal.wrote(*plots.plot_verification(solution, report, folder.path, image_format=image_format))
