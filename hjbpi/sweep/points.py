"""The points of a sweep, each validated before any of them runs."""

import hashlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hjbpi.accuracy.preparing import solver_options
from hjbpi.config import Config, load_config
from hjbpi.errors import InputError
from hjbpi.grid.problem import grid_problem
from hjbpi.preflight import check_run
from hjbpi.runtime.memory import available_bytes
from hjbpi.solver.memory import bytes_needed

_LONGEST_NAME = 80
# Beyond a solve: Dask, the plots and the simulation's compilation. configs/lorenz.yaml, compiled afresh,
# peaks 260 MB above what `hjbpi check` prints.
WORKER_BYTES = 350_000_000


@dataclass(frozen=True, eq=False)
class Point:
    settings: dict[str, str]  # each varied key with its value, as typed
    name: str  # of its folder
    config: Config
    bytes_needed: int  # by the whole worker process

    @cached_property
    def problem(self) -> str:
        """The same for points that differ only in what is simulated, and so share one solve."""
        return self.config.fingerprint()


def plan(
    path: Path, overrides: Sequence[str], variations: Mapping[str, Sequence[str]], *, remote: bool
) -> Iterator[Point]:
    """Every combination, with the last key changing fastest."""
    for values in itertools.product(*variations.values()):
        settings = dict(zip(variations, values, strict=True))
        assignments = [f"{key}={value}" for key, value in settings.items()]
        try:
            config = load_config(path, [*overrides, *assignments])
            needed = _check(config, remote)
        except InputError as error:
            raise InputError(f"With {', '.join(assignments)}: {error}") from error
        yield Point(settings, _folder_name(assignments), config, needed + WORKER_BYTES)


def _check(config: Config, remote: bool) -> int:
    """The bytes needed. A grid that only a remote worker can hold is checked there."""
    if remote and not config.is_gridless:
        with config.located_errors():
            needed = bytes_needed(grid_problem(config), solver_options(config))
        if needed > available_bytes():
            return needed
    return check_run(config)[1]


def _folder_name(assignments: Sequence[str]) -> str:
    """Readable, safe on any file system, and the same whatever other points there are."""
    exact = ",".join(assignments)
    safe = re.sub(r"[^a-z0-9_.,=+-]+", "_", exact.lower())[:_LONGEST_NAME].strip(".-")
    return safe if safe == exact else f"{safe}-{hashlib.sha256(exact.encode()).hexdigest()[:10]}"
