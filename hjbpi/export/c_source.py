"""Writes each player's law as one C99 file: the grid, the minimiser, and the table of V's derivatives."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np

from hjbpi._version import __version__
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.export.c_ridges import ridges_source
from hjbpi.export.c_tables import Tables
from hjbpi.export.c_value import safety_source, value_source
from hjbpi.export.destination import harmless, prepare_destination
from hjbpi.export.records import Export
from hjbpi.formulas import state_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.c_code import (
    c_array,
    c_initialiser,
    c_number,
    c_registers,
    c_statements,
    data_arrays,
    with_helpers,
)
from hjbpi.grid.grid import Axis
from hjbpi.grid.multilinear import pack_axes
from hjbpi.gridless.solution import AnySolution, GridlessSolution
from hjbpi.solution import GridSolution
from hjbpi.solution.actions import ChainEvaluator
from hjbpi.solution.law import RIDGE, Law
from hjbpi.solution.safety import why_no_filter
from hjbpi.solution.wording import point
from hjbpi.storage.atomic import replacing

_MOST_STARTS, _MOST_VALUES = 10, 40  # in the comment


class _Player(NamedTuple):
    """What goes into one source file."""

    prefix: str
    letter: str  # for the controls
    controls: tuple[str, ...]
    law: Law | None
    stop: str | None  # the key of its stop, if it has one
    control_meaning: str
    stop_meaning: str
    has_value: bool = False  # V goes with the first
    has_filter: bool = False


def export_c(
    solution: AnySolution,
    path: str | Path,
    *,
    prefix: str = "hjbpi",
    time: float | None = None,
    exact: bool = False,
) -> Export:
    """Write `void <prefix>_control(const double *x, double *u)` to a .c file, with a header beside it.

    With a `final` the time comes before x, unless one `time` is given. The header has the other functions. An
    adversary's go to a second .c file. Large tables keep only what their accuracy needs, unless `exact`.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"The prefix {prefix!r} is no C name. Use a letter, then ASCII letters, digits or _."
        )
    players, first = _players(solution, prefix), Path(path)
    time = None if time is None or solution.problem.horizon is None else solution.checked_time(time)
    prepare_destination(first, [".c"])
    solution.warn_before_use()
    sources = [
        first,
        *(first.with_stem(first.stem + each.prefix.removeprefix(prefix)) for each in players[1:]),
    ]
    header, words, table_bytes = first.with_suffix(".h"), _words(solution, prefix, players, time), 0
    with ExitStack() as stack:
        stack.enter_context(replacing(header)).write_text(_part("header.h", **words), encoding="utf-8")
        for source, player in zip(sources, players, strict=True):
            if isinstance(solution, GridlessSolution):
                lines, size = ridges_source(solution, _part, words), solution.law.table.nbytes
            else:
                tables = Tables(
                    solution, _law_table(solution, player), player.has_value, player.has_filter, time, exact
                )
                lines, size = _source(solution, player, words, tables), tables.bytes
            with stack.enter_context(replacing(source)).open("w", encoding="utf-8") as file:
                file.writelines(lines)
            table_bytes += size
    notes = [
        f"An impulse's law is in {each.name}."
        if solution.problem.moves
        else f"The adversary's law is in {each.name}. The controller does not need it."
        for each in sources[1:]
    ]
    return Export((first, header, *sources[1:]), table_bytes, tuple(notes))


def _players(solution: AnySolution, prefix: str) -> list[_Player]:
    """Those who have anything to decide, or else the controller."""
    keys, evaluator = solution.problem.stopping_costs, solution.evaluator
    ours, theirs = (key if key in keys else None for key in ("stopping", "adversary.stopping"))
    controller = _Player(
        prefix,
        "u",
        solution.controls,
        evaluator.law if solution.controls else None,
        ours,
        "the control",
        "it is best to stop",
    )
    adversary = _Player(
        f"{prefix}_adversary",
        "d",
        solution.adversary_controls,
        evaluator.opposing_law,
        theirs,
        "the worst disturbance",
        "the adversary ends the game",
    )
    if isinstance(solution, GridlessSolution):
        return [controller]
    first, *others = [each for each in (controller, adversary) if each.law or each.stop] or [controller]
    if isinstance(evaluator, ChainEvaluator):
        impulses = zip(evaluator.laws.moves.impulses, evaluator.laws.impulses, strict=True)
        meaning = "the impulse's sizes, and then 1 if it is due and 0 if not, to"
        others = [
            _Player(
                f"{prefix}_impulse{k}",
                f"q{k}",
                (*each.sizes, "is due"),
                evaluator.as_law(law),
                None,
                meaning,
                "",
            )
            for k, (each, law) in enumerate(impulses)
        ]
    return [first._replace(has_value=True, has_filter=why_no_filter(solution) is None), *others]


def _law_table(solution: GridSolution, player: _Player) -> Floats:
    """[time, *grid, column]"""
    shape, rule = (len(solution.times), *solution.problem.grid.shape), solution.evaluator.stop_rule
    columns = [player.law.table if player.law else np.zeros((*shape, 0))]
    if player.stop and rule:
        columns.append(rule.table[..., [list(solution.problem.stopping_costs).index(player.stop)]])
    return np.concatenate([each.reshape(*shape, each.shape[-1]) for each in columns], axis=-1)


def _words(solution: AnySolution, prefix: str, players: list[_Player], only: float | None) -> dict[str, Any]:
    """All the user's text that reaches the files. Only the prefix stands outside comments."""
    states = [
        f"x[{k}] {harmless(axis.name)}: {_describe(axis)}"
        for k, axis in enumerate(solution.problem.grid.axes)
    ]
    controls = [
        f"{each.letter}[{j}] {harmless(name)}" for each in players for j, name in enumerate(each.controls)
    ]
    has_clock = solution.problem.horizon is not None
    has_time = has_clock and only is None
    time = "double t, " if has_time else ""
    counts = [
        f"#define {each.prefix.upper()}_CONTROLS {len(each.controls)}\n" for each in players if each.law
    ]
    return {
        "declarations": "\n\n".join(text for each in players for text in _declarations(each, prefix, time)),
        "time": time,
        "t": "t, " if has_time else "",
        "time_note": f" * The time t counts as the nearest one from 0 to {solution.times[-1]:g}.\n"
        if has_time
        else f" * They are those of the time {only:g}.\n"
        if has_clock
        else "",
        "coordinate": f"axis < STATES - 1 ? x[axis] : {'t' if has_time else only}"
        if has_clock
        else "x[axis]",
        "outside": "The law holds outside the ranges too. V is the closed loop's cost, and is not in here."
        if solution.config.is_gridless
        else "Outside the other ranges the law is that of the nearest point, and V and its gradient are NaN.",
        "coordinates": len(states) + has_clock,
        "own_prefix": prefix,
        "title": _comment(_title(solution)),
        "variables": "\n *   ".join(states + controls),
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "states": len(states),
        "counts": "".join(counts),
    }


def _title(solution: AnySolution) -> Iterator[str]:
    """Paragraphs on where the law comes from, and how far its V can be trusted."""
    yield f"The feedback law of {solution.config.name}, from hjbpi {__version__}."
    if not solution.converged:
        yield "WARNING: the solution did NOT converge."
    yield from (f"WARNING: {warning}" for warning in solution.warnings)
    if solution.problem.moves and solution.problem.moves.pushes:
        yield "A singular control is at its bound, which may be INFINITY, where it must act at once."
    if solution.average is not None:
        yield f"The long-run average is {solution.average:.6g} +/- {solution.average_error:.2g}."
    starts = solution.starts[:_MOST_STARTS]
    for start, value, error in zip(starts, solution.value(starts), solution.error(starts), strict=True):
        yield f"V{point(start)} = {value:.6g}, with an estimated error of {error:.2g}."
    if isinstance(solution, GridlessSolution):
        yield from solution.notes
        return
    errors = solution.estimate.errors[np.isfinite(solution.node_values)]
    if errors.size:
        median, largest = np.quantile(errors, [0.5, 1], method="higher")
        yield f"The estimated error of V is {median:.2g} at the median node, and {largest:.2g} at the worst."


def _comment(paragraphs: Iterable[str]) -> str:
    """The inside of a comment, which no text can end, nest, or splice with a backslash or a trigraph."""
    printable = ("".join(each if each.isprintable() else " " for each in text) for text in paragraphs)
    inert = (
        re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text.replace("\\", "_")) for text in printable
    )
    return "\n * ".join(line for text in inert for line in textwrap.wrap(text, 100, subsequent_indent="  "))


def _declarations(player: _Player, prefix: str, time: str) -> Iterator[str]:
    if player.law:
        yield (
            f"/* Writes {player.control_meaning} {player.letter} for the state x. */\n"
            f"void {player.prefix}_control({time}const double *x, double *{player.letter});"
        )
    if player.stop:
        yield (
            f"/* 1 if {player.stop_meaning}, and 0 otherwise. */\n"
            f"int {player.prefix}_stops({time}const double *x);"
        )
    if player.has_value:
        yield (
            f"/* V, and its derivative by each continuous state. */\n"
            f"double {prefix}_value({time}const double *x);\n"
            f"void {prefix}_gradient({time}const double *x, double *gradient);"
        )
    if player.has_filter:
        yield (
            "/* Writes the control u nearest to `nominal` that keeps V below 0 until the next sample,\n"
            " * whatever the disturbance and the error of V. Where none does, it is the safest. */\n"
            f"void {prefix}_safe_control({time}const double *x, const double *nominal, "
            "double sample_time, double *u);"
        )


def _describe(axis: Axis) -> str:
    if axis.values is not None and axis.points > _MOST_VALUES:
        return f"must be one of its {axis.points} values from {axis.lower!r} to {axis.upper!r}"
    if axis.values is not None:
        return "must be one of " + ", ".join(map(repr, axis.values))
    return f"{axis.lower:g} to {axis.upper:g}, " + " and ".join(dict.fromkeys(axis.edges))


def _source(solution: GridSolution, player: _Player, words: dict[str, Any], tables: Tables) -> Iterator[str]:
    problem, times, columns = solution.problem, tables.times, tables.columns
    words = words | {"prefix": player.prefix, "u": player.letter, "controls": len(player.controls)}
    nodes, rulers = "", []
    axes = pack_axes(
        problem.grid, solution.times[[0, -1]] if times is not None and len(times) == 1 else times
    )
    if times is not None and len(times) == 1:  # all times read the one level
        axes[-1] = axes[-1][0]._replace(stride=0), axes[-1][1]
    for k, ((*numbers, is_graded), places) in enumerate(axes):
        rulers.append(f"{{{', '.join(map(c_number, numbers))}, {f'nodes_{k}' if is_graded else 'NULL'}}}")
        nodes += f"\nstatic const double nodes_{k}[] = {c_initialiser(places)};\n" if is_graded else ""
    yield _part(
        "preamble.c",
        **words,
        columns=columns,
        nodes=nodes,
        rulers="{" + ", ".join(rulers) + "}",
    )
    yield with_helpers("".join(_functions(solution, player, words, has_table=columns > 0)))
    yield _part("unpack.c") if tables.bits else ""
    yield from tables.source()


def _functions(
    solution: GridSolution, player: _Player, words: dict[str, Any], has_table: bool
) -> Iterator[str]:
    problem, law = solution.problem, player.law
    assembler = Assembler([state_symbol(k) for k in range(words["coordinates"])])
    may_stop = [terms.is_finite(problem.timed.stopping_costs[player.stop])] if player.stop else []
    code, outputs = assembler.assemble(may_stop)
    codes, minimiser = (
        [code, law.minimiser.pack()[1]] if law else [code],
        law.minimiser.c_source() if law else "",
    )
    own = words | {"prefix": words["own_prefix"]}
    extras = [value_source(solution, _part, own)] if player.has_value else []
    extras += [safety_source(solution, _part, own, minimiser)] if player.has_filter else []
    for name, numbers in data_arrays([*codes, *(code for _, more in extras for code in more)]).items():
        yield from c_array(name, numbers)
    if has_table:
        yield _part(
            "gradient.c",
            ridge=RIDGE,
            ridge_axes=c_initialiser(np.array([*(law.ridge_axes if law else ()), -1])),
        )
    yield _part("look_up.c", **words)
    if law:
        yield minimiser
        registers = c_registers(law.minimiser.initial_registers)
        yield _part("feedback.c", **words, registers=registers, derivatives=law.table.shape[-1])
    if player.stop:
        registers = c_registers(assembler.initial_registers)
        yield _part(
            "stops.c", **words, registers=registers, statements=c_statements(code), is_allowed=outputs[0]
        )
    yield from (source for source, _ in extras)


def _part(name: str, /, **words: Any) -> str:
    text = resources.files("hjbpi.export").joinpath("c", name).read_text(encoding="utf-8")
    return Template(text).substitute(words) + "\n"
