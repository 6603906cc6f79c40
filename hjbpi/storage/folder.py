"""A result folder: one run writes to it at a time, and all hjbpi's files in it belong to its solution."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hjbpi.errors import InputError
from hjbpi.gridless.solution import AnySolution
from hjbpi.simulation.records import Runs
from hjbpi.solution import GridSolution
from hjbpi.stationary.records import Density
from hjbpi.storage import names
from hjbpi.storage.atomic import discard, remove_leftovers
from hjbpi.storage.checkpoint_file import checkpoint_path
from hjbpi.storage.density_file import write_density
from hjbpi.storage.locking import exclusive
from hjbpi.storage.names import HORIZON_PLOTS, IMAGE_FORMATS, RUN_PLOTS, SOLUTION_PLOTS, VERIFICATION_PLOTS
from hjbpi.storage.ownership import is_ours, place_for
from hjbpi.storage.solution_file import read_header, write_solution
from hjbpi.storage.trajectory_file import write_runs
from hjbpi.storage.verification_file import write_verification
from hjbpi.verification.records import Verification


@dataclass(frozen=True)
class ResultFolder:
    """Get one from `claim`."""

    path: Path

    def save_solution(self, solution: AnySolution) -> Path:
        solution.ensure_estimate()  # which may find that it has failed
        path = self.place_for_solution(converged=solution.converged)
        write_solution(solution, path, obsolete=self.outdated_by(path))
        if solution.converged:
            discard([checkpoint_path(solution.request or solution.config, self.path)])
        return path

    def save_runs(self, solution: AnySolution, runs: Runs) -> Path:
        path = place_for(self.path / names.TRAJECTORIES)
        write_runs(
            solution,
            runs,
            path,
            obsolete=[self.path / names.SWEEP_POINT, *self.pictures([*RUN_PLOTS, *names.DEFINITION_PLOTS])],
        )
        return path

    def save_verification(self, solution: GridSolution, verification: Verification) -> list[Path]:
        return write_verification(
            solution, verification, self.path, obsolete=self.pictures(VERIFICATION_PLOTS)
        )

    def save_density(self, solution: GridSolution, law: Density) -> Path:
        path = place_for(self.path / names.DENSITY)
        write_density(solution, law, path, obsolete=self.pictures(names.DENSITY_PLOTS))
        return path

    def place_for_solution(self, *, converged: bool) -> Path:
        """An unconverged iterate takes the place of nothing but another one."""
        path = self.path / names.SOLUTION
        return place_for(path if converged or _is_expendable(path) else self.path / names.UNCONVERGED)

    def outdated_by(self, solution_path: Path) -> list[Path]:
        """The files that must go when a new solution is stored at this path."""
        if solution_path.name != names.SOLUTION:
            return []
        files = [
            names.SWEEP_POINT,
            names.TRAJECTORIES,
            names.VERIFICATION,
            names.VERIFICATION_DATA,
            names.DENSITY,
        ]
        plots = self.pictures(
            [
                *SOLUTION_PLOTS,
                *names.GRIDLESS_PLOTS,
                *HORIZON_PLOTS,
                *RUN_PLOTS,
                *names.TABLE_PLOTS,
                *names.DEFINITION_PLOTS,
                *VERIFICATION_PLOTS,
                *names.DENSITY_PLOTS,
            ]
        )
        return [*(self.path / name for name in files), *plots, self.path / names.UNCONVERGED]

    def pictures(self, stems: Sequence[str]) -> list[Path]:
        """These plots, and the report, which shows the same things."""
        return [*self.images(stems), self.path / names.REPORT]

    def images(self, stems: Sequence[str]) -> list[Path]:
        return [self.path / f"{stem}.{suffix}" for stem in stems for suffix in IMAGE_FORMATS]

    def check_accepts(self, solution: AnySolution) -> None:
        """Refuse to put what derives from this solution beside a different one."""
        path = self.path / names.SOLUTION
        if is_ours(path) and read_header(path).config.fingerprint() != solution.config.fingerprint():
            raise InputError(
                f"{self.path} holds the solution of a different problem, and their files must not mix. "
                "Give another folder with --out."
            )


def _is_expendable(path: Path) -> bool:
    try:
        return not path.exists() or not read_header(path).converged
    except InputError:
        return False  # it may be a good result of a newer release, or the user's own file


@contextmanager
def claim(path: Path) -> Iterator[ResultFolder]:
    """Create the folder, make sure that it is writable, and keep other runs out until the block ends."""
    with ExitStack() as holding:
        try:
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            is_locked = holding.enter_context(exclusive(path))
        except (OSError, UnicodeEncodeError) as error:
            raise InputError(
                f"Cannot write to the output folder {path} ({_reason(error)}). "
                "Give a writable folder with --out."
            ) from error
        if is_locked:
            remove_leftovers(path)
        yield ResultFolder(path)


def _reason(error: OSError | UnicodeEncodeError) -> str | None:
    if isinstance(error, UnicodeEncodeError):
        return f"the locale's encoding, {error.encoding}, cannot spell it"
    return "it is a file" if isinstance(error, FileExistsError) else error.strerror


def save_solution(solution: AnySolution, folder: str | os.PathLike[str]) -> Path:
    """Store the solution as `hjbpi solve` does, and return the path of its file."""
    with claim(Path(folder)) as claimed:
        return claimed.save_solution(solution)
