"""Writes the feedback law as one C99 file: the grid, the minimiser, and the table of V's derivatives."""

import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from hjbpi._version import __version__
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.export.destination import harmless, prepare_destination
from hjbpi.export.records import Export
from hjbpi.formulas.c_code import HELPERS, c_initialiser, c_number, c_registers
from hjbpi.solution import Solution
from hjbpi.solution.lattice import make_ruler
from hjbpi.storage.atomic import replacing

_NUMBERS_A_LINE = 4


def export_c(solution: Solution, path: str | Path, *, prefix: str = "hjbpi") -> Export:
    """Write `void <prefix>_control(const double *x, double *u)` to a .c file, with a header beside it."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"The prefix {prefix!r} is no C name. Use a letter, then ASCII letters, digits or _."
        )
    if not solution.controls:
        raise InputError("The problem has no controls, so there is no feedback law. Export V as VTK instead.")
    source = Path(path)
    prepare_destination(source, [".c"])
    solution.warn_if_unconverged()
    header, words = source.with_suffix(".h"), _words(solution, prefix)
    with replacing(header) as new_header, replacing(source) as new_source:
        new_header.write_text(_part("header.h", **words), encoding="utf-8")
        with new_source.open("w", encoding="utf-8") as file:
            file.writelines(_source(solution, words))
    return Export((source, header), solution.law.table.nbytes)


def _words(solution: Solution, prefix: str) -> dict[str, Any]:
    """All the user's text that reaches the files. Only the prefix stands outside comments."""
    states = [
        f"x[{k}] {harmless(axis.name)}: {axis.lower:g} to {axis.upper:g}, "
        + " and ".join(dict.fromkeys(axis.edges))
        for k, axis in enumerate(solution.problem.grid.axes)
    ]
    controls = [f"u[{j}] {harmless(name)}" for j, name in enumerate(solution.controls)]
    warning = "" if solution.converged else " WARNING: the solution did NOT converge."
    return {
        "title": f"The feedback law of {harmless(solution.config.name)}, from hjbpi {__version__}.{warning}",
        "variables": "\n *   ".join(states + controls),
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "states": len(states),
        "controls": len(controls),
    }


def _source(solution: Solution, words: dict[str, Any]) -> Iterator[str]:
    law = solution.law
    nodes, rulers = "", []
    for k, (axis, stride) in enumerate(zip(law.grid.axes, law.grid.strides, strict=True)):
        *numbers, is_graded = make_ruler(axis, stride)
        rulers.append(f"{{{', '.join(map(c_number, numbers))}, {f'nodes_{k}' if is_graded else 'NULL'}}}")
        nodes += f"\nstatic const double nodes_{k}[] = {c_initialiser(axis.nodes)};\n" if is_graded else ""
    yield _part(
        "preamble.c", **words, columns=law.table.shape[-1], nodes=nodes, rulers="{" + ", ".join(rulers) + "}"
    )
    yield HELPERS + "\n"
    yield law.minimiser.c_source()
    if law.table.size:
        yield _part("gradient.c", length=law.table.size)
    yield _part("feedback.c", prefix=words["prefix"], registers=c_registers(law.minimiser.initial_registers))
    if law.table.size:
        yield from _gradient_table(law.table.ravel())


def _part(name: str, /, **words: Any) -> str:
    text = resources.files("hjbpi.export").joinpath("c", name).read_text(encoding="utf-8")
    return Template(text).substitute(words) + "\n"


def _gradient_table(gradient: Floats) -> Iterator[str]:
    yield f"static const double gradient[{gradient.size}] = {{\n"
    for start in range(0, gradient.size, _NUMBERS_A_LINE):
        yield ",".join(map(c_number, gradient[start : start + _NUMBERS_A_LINE].tolist())) + ",\n"
    yield "};\n"
