"""Writes the feedback law as one C99 file: the grid, the minimiser, and the table of V's derivatives."""

import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from hjbpi._version import __version__
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.export.destination import harmless, prepare_destination
from hjbpi.export.records import Export
from hjbpi.formulas import state_symbol, terms
from hjbpi.formulas.bytecode import Assembler
from hjbpi.formulas.c_code import HELPERS, c_initialiser, c_number, c_registers, c_statements
from hjbpi.problem.grid import Axis
from hjbpi.solution import Solution
from hjbpi.solution.lattice import make_rulers
from hjbpi.storage.atomic import replacing

_NUMBERS_A_LINE = 4


def export_c(solution: Solution, path: str | Path, *, prefix: str = "hjbpi") -> Export:
    """Write `void <prefix>_control(const double *x, double *u)` to a .c file, with a header beside it.

    With a `final` the time comes before x. With `stopping` there is also `int <prefix>_stops`.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"The prefix {prefix!r} is no C name. Use a letter, then ASCII letters, digits or _."
        )
    if not solution.controls:
        raise InputError("The problem has no controls, so there is no feedback law. Export V as VTK instead.")
    source = Path(path)
    prepare_destination(source, [".c"])
    solution.warn_if_unconverged()
    header, words, table = source.with_suffix(".h"), _words(solution, prefix), _table(solution)
    with replacing(header) as new_header, replacing(source) as new_source:
        new_header.write_text(_part("header.h", **words), encoding="utf-8")
        with new_source.open("w", encoding="utf-8") as file:
            file.writelines(_source(solution, words, table))
    return Export((source, header), table.nbytes)


def _table(solution: Solution) -> Floats:
    rule = solution.evaluator.stop_rule
    if rule is None or solution.problem.stopping is None:
        return solution.law.table
    return np.concatenate([solution.law.table, rule.table[..., -1:]], axis=-1)


def _words(solution: Solution, prefix: str) -> dict[str, Any]:
    """All the user's text that reaches the files. Only the prefix stands outside comments."""
    states = [
        f"x[{k}] {harmless(axis.name)}: {_describe(axis)}"
        for k, axis in enumerate(solution.problem.grid.axes)
    ]
    controls = [f"u[{j}] {harmless(name)}" for j, name in enumerate(solution.controls)]
    warning = "" if solution.converged else " WARNING: the solution did NOT converge."
    has_time = solution.problem.horizon is not None
    time = "double t, " if has_time else ""
    declarations = f"void {prefix}_control({time}const double *x, double *u);"
    if solution.problem.stopping is not None:
        declarations += (
            f"\n\n/* 1 if it is best to stop, and 0 otherwise. */\nint {prefix}_stops({time}const double *x);"
        )
    return {
        "declarations": declarations,
        "time": time,
        "t": "t, " if has_time else "",
        "time_note": f" * The time t counts as the nearest one from 0 to {solution.times[-1]:g}.\n"
        if has_time
        else "",
        "coordinate": "axis < STATES - 1 ? x[axis] : t" if has_time else "x[axis]",
        "coordinates": solution.law.dimension,
        "title": f"The feedback law of {harmless(solution.config.name)}, from hjbpi {__version__}.{warning}",
        "variables": "\n *   ".join(states + controls),
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "states": len(states),
        "controls": len(controls),
    }


def _describe(axis: Axis) -> str:
    if axis.values is not None:
        return "must be one of " + ", ".join(map(repr, axis.values))
    return f"{axis.lower:g} to {axis.upper:g}, " + " and ".join(dict.fromkeys(axis.edges))


def _source(solution: Solution, words: dict[str, Any], table: Floats) -> Iterator[str]:
    law = solution.law
    nodes, rulers = "", []
    for k, ((*numbers, is_graded), places) in enumerate(make_rulers(law.grid, law.times)):
        rulers.append(f"{{{', '.join(map(c_number, numbers))}, {f'nodes_{k}' if is_graded else 'NULL'}}}")
        nodes += f"\nstatic const double nodes_{k}[] = {c_initialiser(places)};\n" if is_graded else ""
    yield _part(
        "preamble.c", **words, columns=table.shape[-1], nodes=nodes, rulers="{" + ", ".join(rulers) + "}"
    )
    yield HELPERS + "\n"
    yield law.minimiser.c_source()
    if table.size:
        yield _part("gradient.c", length=table.size)
    registers = c_registers(law.minimiser.initial_registers)
    yield _part("feedback.c", **words, registers=registers, derivatives=law.table.shape[-1])
    if (cost := solution.problem.timed.stopping) is not None:
        assembler = Assembler([state_symbol(k) for k in range(law.dimension)])
        code, outputs = assembler.assemble([terms.is_finite(cost)])
        registers = c_registers(assembler.initial_registers)
        yield _part(
            "stops.c", **words, registers=registers, statements=c_statements(code), is_allowed=outputs[0]
        )
    if table.size:
        yield from _gradient_table(table.ravel())


def _part(name: str, /, **words: Any) -> str:
    text = resources.files("hjbpi.export").joinpath("c", name).read_text(encoding="utf-8")
    return Template(text).substitute(words) + "\n"


def _gradient_table(gradient: Floats) -> Iterator[str]:
    yield f"static const double gradient[{gradient.size}] = {{\n"
    for start in range(0, gradient.size, _NUMBERS_A_LINE):
        yield ",".join(map(c_number, gradient[start : start + _NUMBERS_A_LINE].tolist())) + ",\n"
    yield "};\n"
