"""verification.json, the report, and verification.h5, from which its plots can be drawn again."""

import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hjbpi._version import __version__
from hjbpi.solution import GridSolution
from hjbpi.storage import names
from hjbpi.storage.atomic import write_text
from hjbpi.storage.ownership import place_for
from hjbpi.storage.reading import check_same_problem, opening, read_array, read_text
from hjbpi.storage.writing import creating, write_array, write_axis, write_texts
from hjbpi.verification.records import Failure, Samples, StartReport, Verification

# Variables share the root with the states. The hyphens keep them from taking one of their names.
_NODE_ARRAYS = {"node_errors": "error-estimate", "node_edge_shares": "edge-share"}


def write_verification(
    solution: GridSolution, verification: Verification, folder: Path, *, obsolete: Iterable[Path] = ()
) -> list[Path]:
    report, arrays = place_for(folder / names.VERIFICATION), place_for(folder / names.VERIFICATION_DATA)
    with creating(arrays, solution.config, obsolete=[report, *obsolete]) as file:
        axes = [write_axis(file, axis.name, axis.nodes) for axis in solution.problem.grid.axes]
        for field, name in _NODE_ARRAYS.items():
            write_array(file, name, getattr(verification, field), axes)
        # Unlike the report's strict JSON, this keeps infinity and NaN apart.
        rest = asdict(replace(verification, **dict.fromkeys(_NODE_ARRAYS)))  # type: ignore[arg-type]
        write_texts(file, record=json.dumps(rest, default=lambda array: array.tolist()))
    versions = {"format_version": names.FORMAT_VERSION, "hjbpi_version": __version__}
    write_text(report, json.dumps(versions | verification.as_dict(), allow_nan=False, indent=1) + "\n")
    return [report, arrays]


def read_verification(solution: GridSolution, path: Path) -> Verification:
    with opening(path, "Write a new one with `hjbpi verify`.") as file:
        check_same_problem(file, solution.config)
        record = json.loads(read_text(file, "record"))
        for field, name in _NODE_ARRAYS.items():
            record[field] = read_array(file, name, solution.problem.grid.shape, float)
        record["starts"] = tuple(map(_start, record["starts"]))
        record["samples"] = _samples(record["samples"], len(solution.states))
        return Verification(**record)


def _start(record: dict[str, Any]) -> StartReport:
    failures = tuple(Failure(**failure) for failure in record["failures"])
    return replace(StartReport(**record), state=tuple(record["state"]), failures=failures)


def _samples(record: dict[str, Any], dimension: int) -> Samples:
    return Samples(
        states=np.array(record["states"], float).reshape(-1, dimension),
        value=np.array(record["value"], float),
        cost={controller: np.array(cost, float) for controller, cost in dict(record["cost"]).items()},
        reached={controller: np.array(mask, bool) for controller, mask in dict(record["reached"]).items()},
    )
