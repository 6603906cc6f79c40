"""solution.h5: the value function, the feedback law and how they were reached."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hjbpi.arrays import Floats, Integers
from hjbpi.config import Config, parse_config
from hjbpi.errors import InputError
from hjbpi.grid.problem import GridProblem, grid_problem
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.solution import GridSolution
from hjbpi.solution.evaluation import controls_on_nodes
from hjbpi.solution.labelled import ACTION, ERROR_PARTS, action_fields
from hjbpi.solution.on_grid import Estimate
from hjbpi.solver.records import ChainTables, GridResult, Iteration, Tables, Timeline
from hjbpi.storage.chain_file import read_chain, write_chain
from hjbpi.storage.gridless_file import read_gridless, write_gridless
from hjbpi.storage.names import RESULTS, SOLUTION
from hjbpi.storage.reading import (
    DamagedError,
    check_same_problem,
    opening,
    read_array,
    read_config,
    read_group,
    read_number,
    read_part,
    read_text,
)
from hjbpi.storage.writing import creating, write_array, write_axis, write_texts

# States and controls share the root with these. The hyphen keeps them from taking one of their names.
_LAW, _ERRORS = "feedback-law", "error-estimate"
_OPPOSING_LAW, STOPS = "adversary-law", "stopping-region"
_REQUEST = "requested_config"
_REMEDY = "Write a new one with `hjbpi solve CONFIG`."


class SolutionHeader(NamedTuple):
    config: Config
    converged: bool
    request: Config  # as it was asked for: with `solver.accuracy`, where that chose the grid of `config`
    release: str  # of hjbpi, which wrote it

    def solves(self, config: Config) -> bool:
        return config.fingerprint() in (self.config.fingerprint(), self.request.fingerprint())


def solution_path(folder_or_file: str | os.PathLike[str]) -> Path:
    path = Path(folder_or_file)
    if path.suffix in (".yaml", ".yml") and not path.is_dir():
        raise InputError(
            f"{path} is a config, and holds no solution. Name the folder that `hjbpi solve` wrote for it, "
            f"such as {RESULTS / path.stem}."
        )
    return path if path.is_file() or (path.suffix == ".h5" and not path.is_dir()) else path / SOLUTION


def write_solution(solution: AnySolution, path: Path, *, obsolete: Iterable[Path] = ()) -> None:
    warnings, result = solution.warnings, solution.result  # the estimate behind them may change the result
    with creating(path, solution.config, obsolete=obsolete) as file:
        file.attrs.update(converged=int(result.converged), seconds=float(result.seconds))
        write_texts(file, notes="\n".join(result.notes), warnings="\n".join(warnings))
        _write_history(file.create_group("history"), result.history)
        if isinstance(solution, GridlessSolution):
            write_gridless(file, solution.result)
            return
        estimate = solution.estimate
        file.attrs.update(
            first_order_share=float(solution.result.first_order_share), margin=solution.problem.margin
        )
        if solution.average is not None:
            file.attrs.update(average=solution.average, average_error=estimate.average_error)
        if solution.request is not None:
            write_texts(file, **{_REQUEST: solution.request.to_yaml()})
        axes = [write_axis(file, axis.name, axis.nodes) for axis in solution.problem.grid.axes]
        _write_tables(file, solution, axes)
        write_array(file, "residual", solution.result.residual, axes)
        write_array(file, _ERRORS, estimate.errors, axes)
        for name, part in zip(
            ERROR_PARTS, () if estimate.parts is None else np.moveaxis(estimate.parts, -1, 0), strict=False
        ):
            write_array(file, name, part, axes)


def _write_tables(file: h5py.File, solution: GridSolution, axes: list[h5py.Dataset]) -> None:
    problem, evaluator = solution.problem.timed, solution.evaluator
    times, tables = solution.result.timeline or (None, solution.result.tables)
    if times is not None:
        axes = [write_axis(file, "time", times), *axes]
    write_array(file, "value", tables.value if problem.sign > 0 else -tables.value, axes)
    if tables.stops is not None:
        write_array(file, STOPS, tables.stops, axes)
    if solution.result.chain is not None:
        write_chain(file, problem, solution.result.chain)
    for name, array in action_fields(solution, problem.grid.node_rows(), solution.times).items():
        write_array(file, name, array.reshape(tables.value.shape), axes)
    players = [(_LAW, problem, evaluator.law), (_OPPOSING_LAW, problem.opponent, evaluator.opposing_law)]
    for group, player, law in players:
        if player is None or law is None or not player.controls:
            continue
        controls = np.empty((len(solution.times), *problem.grid.shape, len(player.controls)))
        for number, time in enumerate(solution.times):
            controls[number] = controls_on_nodes(law, time)
        for position, name in enumerate(player.controls):
            write_array(file, name, controls[..., position].reshape(tables.value.shape), axes)
        if _columns(player):
            table = law.table if _sign(problem, group) > 0 else -law.table
            _write_derivatives(file.create_group(group), player, table, axes)


def _sign(problem: GridProblem, group: str) -> int:
    """Both players' tables are stored as derivatives of the V that the user sees."""
    return problem.sign if group == _LAW else -problem.sign


def _write_derivatives(law: h5py.Group, player: GridProblem, table: Floats, axes: list[h5py.Dataset]) -> None:
    for name, axis, labels in _columns(player):
        part, table = np.split(table, [len(labels)], axis=-1)
        write_array(law, name, part, [*axes, write_axis(law, axis, np.array(labels))])


def _columns(player: GridProblem) -> list[tuple[str, str, list[int]]]:
    """Each part of a law's table: its name, and the name and the entries of its last axis."""
    pairs = [k * player.grid.dimension + other for k, other in player.controlled_pairs]
    switches = [100 * switch.axis + switch.shift for switch in player.controlled_switches]
    parts = [
        ("value-gradient", "controlled-axis", list(player.controlled_axes)),
        ("value-hessian", "controlled-pair", pairs),
        ("value-rise", "controlled-switch", switches),
    ]
    return [part for part in parts if part[2] and player.moves is None]


def _write_history(group: h5py.Group, history: tuple[Iteration, ...]) -> None:
    iteration = write_axis(group, "iteration", np.arange(1, len(history) + 1))
    for name, column in zip(Iteration._fields, np.array(history, dtype=float).T, strict=True):
        write_array(group, name, column, [iteration])


def load_solution(folder_or_file: str | os.PathLike[str]) -> GridSolution | Any:
    """The solution in a result folder, or in the file itself. Raises InputError if there is none to read."""
    with opening(solution_path(folder_or_file), _REMEDY) as file:
        header = _read_header(file)
        if header.config.is_gridless:
            return read_gridless(file, header.config, **_read_outcome(file, header))
        problem = grid_problem(header.config)
        timeline = None
        if problem.horizon is not None:
            times = _read_times(file, problem.horizon.time)
            timeline = Timeline(times, _read_tables(file, problem.timed, (len(times), *problem.grid.shape)))
        tables = _read_tables(file, problem, problem.grid.shape) if timeline is None else timeline.first
        chain = read_chain(file, problem, len(timeline.times) if timeline else 1) if problem.moves else None
        return _read_solution(file, header, problem, tables, timeline, chain)


class Outline(NamedTuple):
    """A stored solution without its laws and its later times, which are most of a large file."""

    path: Path
    solution: GridSolution  # knows V and its error at t = 0, and no control
    times: Floats | None
    release: str  # of hjbpi, which wrote it

    def read_nodes(self, indices: Sequence[Integers]) -> dict[str, Floats]:
        """V, the controls, and where it stops or acts, at these indices along the time and the states."""
        problem = self.solution.problem
        shape = problem.grid.shape if self.times is None else (len(self.times), *problem.grid.shape)
        wanted = ["value", *problem.controls, *problem.opposing_controls]
        wanted += [STOPS] if problem.stopping_costs else []
        wanted += [ACTION, *self.solution.config.impulse_controls] if problem.action_names else []
        with opening(self.path, _REMEDY) as file:
            check_same_problem(file, self.solution.config)
            return {name: read_part(file, name, shape, indices) for name in wanted}


def read_outline(path: Path) -> Outline:
    with opening(path, _REMEDY) as file:
        header = _read_header(file)
        if header.config.is_gridless:
            return Outline(path, load_solution(path), None, header.release)
        problem = grid_problem(header.config)
        shape, times = problem.grid.shape, None
        if problem.horizon is None:
            value = read_array(file, "value", shape, float)
        else:
            times = _read_times(file, problem.horizon.time)
            value = read_part(file, "value", (len(times), *shape), list(map(np.arange, (1, *shape))))[0]
        tables = Tables(problem.sign * value, np.zeros((*shape, 0)), None, None)
        solution, has_estimate = _read_solution(file, header, problem, tables, None), "warnings" in file.attrs
    # The estimate that the first release did not store needs the law.
    return Outline(path, solution if has_estimate else load_solution(path), times, header.release)


def _read_solution(
    file: h5py.File,
    header: SolutionHeader,
    problem: GridProblem,
    tables: Tables,
    timeline: Timeline | None,
    chain: ChainTables | None = None,
) -> GridSolution:
    config, request = header.config, header.request
    result = GridResult(
        **tables._asdict(),
        timeline=timeline,
        chain=chain,
        residual=read_array(file, "residual", problem.grid.shape, float),
        first_order_share=read_number(file, "first_order_share"),
        average=problem.sign * read_number(file, "average") if problem.is_average else None,
        **_read_outcome(file, header),
    )
    estimate = _read_estimate(file, problem)
    problem = replace(problem, margin=read_number(file, "margin")) if "margin" in file.attrs else problem
    return GridSolution(config, problem, result, estimate, None if request is config else request)


def _read_outcome(file: h5py.File, header: SolutionHeader) -> dict[str, Any]:
    return {
        "converged": header.converged,
        "history": _read_history(read_group(file, "history")),
        "notes": tuple(read_text(file, "notes").splitlines()),
        "seconds": read_number(file, "seconds"),
    }


def read_header(path: Path) -> SolutionHeader:
    """Which problem a stored solution belongs to, without loading its arrays."""
    with opening(path, _REMEDY) as file:
        return _read_header(file)


def _read_header(file: h5py.File) -> SolutionHeader:
    request = config = read_config(file)
    if _REQUEST in file.attrs:
        try:
            request = parse_config(read_text(file, _REQUEST), data=config.data)
        except InputError as error:
            raise DamagedError(f"its {_REQUEST} is not valid ({error})") from error
    return SolutionHeader(
        config, read_number(file, "converged") == 1, request, read_text(file, "hjbpi_version")
    )


def _read_estimate(file: h5py.File, problem: GridProblem) -> Estimate | None:
    """The first release stored none."""
    if "warnings" not in file.attrs:
        return None
    errors = read_array(file, _ERRORS, problem.grid.shape, float)
    average_error = read_number(file, "average_error") if problem.is_average else np.inf
    parts = [
        read_array(file, name, problem.grid.shape, np.float32)
        for name in ERROR_PARTS
        if ERROR_PARTS[0] in file
    ]
    return Estimate(
        errors,
        tuple(read_text(file, "warnings").splitlines()),
        average_error,
        parts=np.stack(parts, -1) if parts else None,
    )


def _read_times(file: h5py.File, horizon: float) -> Floats:
    times = read_array(file, "time", (None,), float)
    if not (len(times) > 1 and times[0] == 0 and times[-1] == horizon and (np.diff(times) > 0).all()):
        raise DamagedError("its times do not run from 0 to the horizon")
    return times


def _read_tables(file: h5py.File, problem: GridProblem, shape: tuple[int, ...]) -> Tables:
    def derivatives(player: GridProblem, group: str) -> Floats:
        if not _columns(player):
            return np.zeros((*shape, 0))
        law = read_group(file, group)
        parts = [read_array(law, name, (*shape, len(labels)), float) for name, _, labels in _columns(player)]
        table = np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
        return table if _sign(problem, group) > 0 else -table

    opponent = problem.opponent
    return Tables(
        value=problem.sign * read_array(file, "value", shape, float),
        gradient=derivatives(problem, _LAW),
        opposing_gradient=derivatives(opponent, _OPPOSING_LAW) if opponent and opponent.controls else None,
        stops=read_array(file, STOPS, shape, np.int8) if problem.stopping_costs else None,
    )


def _read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    count = len(read_array(group, "iteration", (None,)))
    if count == 0:
        raise DamagedError("its history is empty")
    columns = [read_array(group, name, (count,), float).tolist() for name in Iteration._fields]
    return tuple(map(Iteration._make, zip(*columns, strict=True)))
