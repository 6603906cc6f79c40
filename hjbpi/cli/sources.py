"""Finds the solution that a command's CONFIG or DIR stands for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hjbpi.cli.arguments import parse_state
from hjbpi.cli.running import NOT_CONVERGED, CommandError
from hjbpi.cli.solving import solve_into
from hjbpi.cli.steps import compilation_notice, load
from hjbpi.cli.terminal import Terminal
from hjbpi.config import Config, load_config, parse_config
from hjbpi.errors import InputError
from hjbpi.solution import GridSolution
from hjbpi.solving import check_solvable
from hjbpi.storage import names
from hjbpi.storage.folder import ResultFolder, claim
from hjbpi.storage.ownership import is_ours
from hjbpi.storage.solution_file import SolutionHeader, read_header, solution_path


@dataclass(frozen=True)
class Request:
    config: Config  # with the command line's changes
    stored: Path  # where its solution may be
    out: Path
    names_results: bool  # the user pointed at the stored solution itself, rather than at a config
    without_starts: Config  # of `--from`, which are no reason to choose a grid again


def newest(terminal: Terminal) -> Path:
    paths = list(names.RESULTS.rglob(names.SOLUTION))
    if not paths:
        raise InputError(f"There is no solution under {names.RESULTS}/. Name a config or a result folder.")
    folder = max(paths, key=lambda path: path.stat().st_mtime_ns).parent
    terminal.notice(f"Using the newest solution: {folder}")
    return folder


def resolve(source: Path, overrides: list[str], starts: list[str], out: Path | None) -> Request:
    if source.is_dir() or source.suffix == ".h5":
        stored = solution_path(source)
        header = read_header(stored)
        config = parse_config(header.config.to_yaml(), overrides, header.config.data)
        if header.solves(config):
            return Request(
                _with_starts(config, starts),
                stored,
                out or stored.parent,
                names_results=True,
                without_starts=config,
            )
        if out is None:
            raise InputError(
                f"--set changes the problem or its solver, so a new solution would replace {stored}. "
                "Give a folder for it with --out."
            )
        if header.request is not header.config:  # a changed problem needs a grid of its own
            config = parse_config(header.request.to_yaml(), overrides, header.request.data)
    else:
        config = load_config(source, overrides)
        out = out or names.default_folder(config.name)
    return Request(
        _with_starts(config, starts), out / names.SOLUTION, out, names_results=False, without_starts=config
    )


@contextmanager
def solved(
    terminal: Terminal, request: Request, *, plots: bool
) -> Iterator[tuple[ResultFolder, GridSolution]]:
    """The claimed output folder and the request's solution, which is computed unless it is stored."""
    if not _is_stored(request):
        check_solvable(request.config)  # wrong input must not leave a folder behind
    with claim(request.out) as folder, compilation_notice(terminal):
        if _is_stored(request):
            solution = _reuse(terminal, request)
            folder.check_accepts(solution)
        else:
            if is_ours(request.stored):
                terminal.notice(f"{request.stored} belongs to another problem or other solver settings.")
            solution = solve_into(terminal, folder, request.config, plots=plots)
        terminal.record(converged=solution.converged)
        yield folder, solution


def _is_stored(request: Request) -> bool:
    if not (request.names_results or is_ours(request.stored)):
        return False
    return _answers(read_header(request.stored), request)


def _answers(header: SolutionHeader, request: Request) -> bool:
    return header.solves(request.config) or header.solves(request.without_starts)


def _reuse(terminal: Terminal, request: Request) -> GridSolution:
    header = read_header(request.stored)
    if not request.names_results and not header.converged:
        raise CommandError(
            f"{request.stored} did not converge with these settings. Change them as `hjbpi solve` advises, "
            f"or name {request.out} in place of the config to use the last iterate all the same.",
            NOT_CONVERGED,
        )
    stored = load(terminal, request.stored)
    header = header._replace(config=stored.config, request=stored.request or stored.config)
    if not _answers(header, request):  # only the output folder is locked
        raise InputError(f"Another run has just replaced {request.stored}. Try again.")
    config = request.config
    if config.accuracy is not None:
        config = stored.config.simulated_as(config)
    return stored.changed(config=config)


def _with_starts(config: Config, starts: list[str]) -> Config:
    if not starts:
        return config
    states = [parse_state("--from", text, config) for text in starts]
    return config.updated({"simulation.initial_states": states})
