"""Writes V, its error and the controls as a VTK image, or rectilinear grid, of up to three dimensions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.errors import InputError
from hjbpi.export.destination import prepare_destination
from hjbpi.export.records import Export
from hjbpi.grid.sections import Section, choose_sections
from hjbpi.gridless.solution import need_grid
from hjbpi.solution import GridSolution
from hjbpi.solution.labelled import action_fields
from hjbpi.solver.records import ADVERSARY_STOPS, CONTROLLER_STOPS, GOES_ON
from hjbpi.storage.atomic import replacing


@dataclass(frozen=True)
class _Image:
    shape: tuple[int, ...]  # these four have an entry for each of x, y and z
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    nodes: tuple[Floats, ...]
    is_graded: bool
    fields: dict[str, Floats]  # `value` comes first
    warnings: tuple[str, ...]

    def binary(self, name: str, byte_order: str) -> bytes:
        return np.asarray(self.fields[name], dtype=f"{byte_order}f8").tobytes(order="F")  # x varies fastest


def export_vtk(
    solution: GridSolution, path: str | Path, *, slice_at: Mapping[str, float] | None = None, time: float = 0
) -> Export:
    """Write a .vti or .vtr (XML) or a .vtk (legacy) file. A .vti cannot hold a graded axis.

    The states in `slice_at` are held at the nearest node. The first three others become x, y and z, and
    any that remain are held at the node nearest to the equilibrium.
    """
    need_grid(solution.config, "A VTK file", "Export the law as C instead.")
    if not solution.problem.grid.continuous_axes:
        raise InputError("A VTK file needs a continuous state. Read the arrays in solution.h5 instead.")
    file, section = Path(path), _choose_section(solution, slice_at or {})
    time, problem = solution.checked_time(time), solution.problem
    is_graded = any(axis.grading for axis in section.axes)
    if is_graded and file.suffix.lower() == ".vti":
        raise InputError("A .vti file cannot hold an axis with `uniform_in`. End the name in .vtr or .vtk.")
    prepare_destination(file, list(_FORMATS))
    solution.warn_before_use()
    coordinates = [section.cut(np.broadcast_to(mesh, section.grid.shape)) for mesh in section.grid.mesh()]
    points, values = np.stack(coordinates, axis=-1), section.cut(solution.evaluator.node_values(time))
    fields = {"value": problem.sign * values, "residual": section.cut(solution.node_residuals)}
    fields["error-estimate"] = section.cut(solution.estimate.errors)
    controls = np.concatenate([solution.control(points, time), solution.adversary_control(points, time)], -1)
    fields |= zip(solution.controls + solution.adversary_controls, np.moveaxis(controls, -1, 0), strict=True)
    if problem.stopping_costs:
        ours = np.where(solution.stops(points, time), CONTROLLER_STOPS, GOES_ON)
        fields["stopping-region"] = (
            np.where(solution.adversary_stops(points, time), ADVERSARY_STOPS, ours) * 1.0
        )
    for name, array in action_fields(solution, points.reshape(-1, points.shape[-1]), [time]).items():
        fields[name] = array.reshape(values.shape) * 1.0
    extents = [(axis.points, axis.lower, axis.spacing, axis.nodes) for axis in section.axes]
    shape, origin, spacing, nodes = zip(
        *extents, *[(1, 0.0, 1.0, np.zeros(1))] * (3 - len(extents)), strict=True
    )
    doubts = solution.warnings if solution.converged else (*solution.notes, *solution.warnings)
    image = _Image(shape, origin, spacing, nodes, is_graded, fields, tuple(dict.fromkeys(doubts)))
    with replacing(file) as temporary, temporary.open("wb") as stream:
        stream.writelines(_FORMATS[file.suffix.lower()](image))
    shown = ", ".join(f"{letter} is {axis.name}" for letter, axis in zip("XYZ", section.axes, strict=False))
    places = [f"{solution.states[k]} = {coordinates[k].flat[0]:g}" for k in section.hidden]
    held = ", ".join(places if problem.horizon is None else [*places, f"t = {time:g}"])
    note = f"{shown}; sliced at {held}." if held else f"{shown}."
    return Export((file,), sum(field.nbytes for field in fields.values()), (note,))


def _choose_section(solution: GridSolution, slice_at: Mapping[str, float]) -> Section:
    point = choose_sections(solution.problem, slice_at)[0].point
    free = [k for k, name in enumerate(solution.config.drifts) if name not in slice_at]
    if not free:
        raise InputError(
            "The slice holds every state, so nothing is left to export. Leave one to three free."
        )
    return Section(solution.problem.grid, tuple(free[:3]), point)


def _xml(image: _Image, rectilinear: bool = False) -> Iterator[bytes]:
    extent = _spaced(end for points in image.shape for end in (0, points - 1))
    length = image.fields["value"].size * 8
    arrays = "".join(
        f'<DataArray type="Float64" Name={quoteattr(name)} format="appended" offset="{i * (8 + length)}"/>\n'
        for i, name in enumerate(image.fields)
    )
    warnings = ""
    if image.warnings:
        warnings = (
            f'<FieldData>\n<Array type="String" Name="warnings" NumberOfTuples="{len(image.warnings)}" '
            f'format="appended" offset="{len(image.fields) * (8 + length)}"/>\n</FieldData>\n'
        )
    kind, placing = "ImageData", f' Origin="{_spaced(image.origin)}" Spacing="{_spaced(image.spacing)}"'
    coordinates = ""
    if rectilinear:
        lists = (f'<DataArray type="Float64" format="ascii">{_spaced(x)}</DataArray>\n' for x in image.nodes)
        kind, placing, coordinates = "RectilinearGrid", "", f"<Coordinates>\n{''.join(lists)}</Coordinates>\n"
    yield (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<{kind} WholeExtent="{extent}"{placing}>\n{warnings}'
        f'<Piece Extent="{extent}">\n<PointData Scalars="value">\n{arrays}</PointData>\n'
        f'{coordinates}</Piece>\n</{kind}>\n<AppendedData encoding="raw">_'
    ).encode()
    for name in image.fields:
        yield length.to_bytes(8, "little")
        yield image.binary(name, "<")
    if text := "".join(f"{warning}\0" for warning in image.warnings).encode():
        yield len(text).to_bytes(8, "little") + text
    yield b"\n</AppendedData>\n</VTKFile>\n"


def _legacy(image: _Image) -> Iterator[bytes]:
    """Readers skip all but the first SCALARS unless told otherwise, so the others go in a FIELD."""
    first, *others = image.fields
    count = image.fields[first].size
    kind = "RECTILINEAR_GRID" if image.is_graded else "STRUCTURED_POINTS"
    header = f"# vtk DataFile Version 3.0\nhjbpi\nBINARY\nDATASET {kind}\nDIMENSIONS {_spaced(image.shape)}\n"
    yield header.encode()
    if image.is_graded:
        for letter, nodes in zip("XYZ", image.nodes, strict=True):
            yield (
                f"{letter}_COORDINATES {len(nodes)} double\n".encode() + nodes.astype(">f8").tobytes() + b"\n"
            )
    else:
        yield f"ORIGIN {_spaced(image.origin)}\nSPACING {_spaced(image.spacing)}\n".encode()
    if image.warnings:
        yield f"FIELD notes 1\nwarnings 1 {len(image.warnings)} string\n".encode()
        for text in map(str.encode, image.warnings):
            yield (1 << 30 | len(text)).to_bytes(4, "big") + text  # the leading 01 announces a 4-byte length
        yield b"\n"
    yield f"POINT_DATA {count}\nSCALARS {first} double\nLOOKUP_TABLE default\n".encode()
    yield image.binary(first, ">")
    yield f"\nFIELD fields {len(others)}\n".encode()
    for name in others:
        yield f"{quote(name)} 1 {count} double\n".encode() + image.binary(name, ">") + b"\n"


def _spaced(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))


_FORMATS: dict[str, Callable[[_Image], Iterator[bytes]]] = {
    ".vti": _xml,
    ".vtr": partial(_xml, rectilinear=True),
    ".vtk": _legacy,
}
