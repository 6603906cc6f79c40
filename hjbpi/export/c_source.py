"""Writes the feedback law as one C99 file: the problem's numbers, then the parts of c/ that it needs."""

import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from hjbpi._version import __version__
from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.export.c_formulas import c_formula, c_number
from hjbpi.export.destination import harmless, prepare_destination
from hjbpi.export.records import Export
from hjbpi.formulas.numeric import COMPARISON_SLACK
from hjbpi.problem.projection import faces, records
from hjbpi.problem.projection.packing import unit_inequalities
from hjbpi.solution import Solution
from hjbpi.solution.pointwise import DRIFT_ROUNDING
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
    return Export((source, header), solution.law.gradient.nbytes)


def _words(solution: Solution, prefix: str) -> dict[str, Any]:
    """All the user's text that reaches the files. Only the prefix stands outside comments."""
    states = [
        f"x[{k}] {harmless(axis.name)}: {axis.lower:g} to {axis.upper:g}, {axis.edge}"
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
    problem, law = solution.problem, solution.law
    walls = law.wall_axes.tolist()
    separates = law.control_set.kind == records.INTERVALS
    yield _part(
        "preamble.c",
        **words,
        columns=len(law.controlled_axes),
        walls=len(walls),
        separates=int(separates),
        rulers=_initialiser(law.lattice),
    )
    yield _part(
        "formulas.c",
        slack=COMPARISON_SLACK,
        assignments=_assignments("f", problem.drift, walls)
        + _assignments("g", problem.input_matrix, problem.controlled_axes)
        + _assignments("q", problem.linear_cost, range(len(problem.controls))),
    )
    numbers = _control_set_numbers(solution)
    for name in _projection_parts(law.control_set.kind, bool(walls)):
        yield _part(name, **numbers)
    if walls:
        yield _part("walls.c", wall_axes=", ".join(map(str, walls)), drift_rounding=DRIFT_ROUNDING)
    if problem.controlled_axes:
        yield _part(
            "gradient.c",
            controlled_axes=", ".join(map(str, problem.controlled_axes)),
            length=law.gradient.size,
        )
    yield _part("feedback.c", prefix=words["prefix"])
    if problem.controlled_axes:
        yield from _gradient_table(law.gradient)


def _projection_parts(kind: int, has_walls: bool) -> list[str]:
    by_kind = {
        records.BALL: ["ball.c"],
        records.POLYTOPE: ["polyhedron.c", "polytope.c"],
        records.BOX: ["polyhedron.c", "box.c"],
    }
    if kind != records.INTERVALS:
        return ["faces.c", *by_kind[kind], "minimise.c"]
    return ["intervals.c", *(_projection_parts(records.BOX, has_walls) if has_walls else [])]


def _control_set_numbers(solution: Solution) -> dict[str, Any]:
    packed, size = solution.law.control_set, len(solution.controls)
    weight, principal_axes = packed.table[records.WEIGHT :][: 2 * size].reshape(2, size, size)
    normals, offsets = unit_inequalities(solution.problem.control_set, size)
    if not len(offsets):  # C has no empty arrays
        normals, offsets = np.zeros((1, size)), np.ones(1)
    with np.errstate(divide="ignore"):
        responses = -0.5 / np.diag(weight)
    arrays = {
        "weight": weight,
        "principal_axes": principal_axes,
        "curvatures": packed.table[records.CURVATURES],
        "responses": responses,
        "lower": packed.table[records.LOWER],
        "upper": packed.table[records.UPPER],
        "center": packed.table[records.CENTER],
        "normals": normals,
        "offsets": offsets,
        "radius": packed.radius,
        "tie_size": packed.tie_size,
        "rounding": faces.ROUNDING,
        "dependence": faces.DEPENDENCE,
        "tie_break": faces.TIE_BREAK,
    }
    return {name: _initialiser(values) for name, values in arrays.items()} | {"sides": len(offsets)}


def _part(name: str, /, **words: Any) -> str:
    text = resources.files("hjbpi.export").joinpath("c", name).read_text(encoding="utf-8")
    return Template(text).substitute(words) + "\n"


def _initialiser(values: Any) -> str:
    return "{" + ", ".join(map(_initialiser, values)) + "}" if np.ndim(values) else c_number(values)


def _assignments(name: str, formulas: Sequence[Any], rows: Sequence[int]) -> str:
    """Statements for the entries in these rows that are not zero."""
    return "".join(
        f"    {name}{''.join(f'[{i}]' for i in index)} = {c_formula(formula)};\n"
        for index, formula in np.ndenumerate(np.array(formulas, dtype=object))
        if index[0] in rows and not formula.is_zero
    )


def _gradient_table(gradient: Floats) -> Iterator[str]:
    yield f"static const double gradient[{gradient.size}] = {{\n"
    for start in range(0, gradient.size, _NUMBERS_A_LINE):
        yield ",".join(map(c_number, gradient[start : start + _NUMBERS_A_LINE].tolist())) + ",\n"
    yield "};\n"
