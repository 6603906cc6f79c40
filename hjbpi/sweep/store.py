"""The folder of one point. Its record is written last, and so marks the point as finished."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import replacing, write_text
from hjbpi.storage.folder import claim
from hjbpi.storage.names import HORIZON_PLOTS, RUN_PLOTS, SOLUTION_PLOTS
from hjbpi.storage.solution_file import read_header
from hjbpi.sweep.points import Point
from hjbpi.sweep.records import Delivery, Outcome

_PENDING = Outcome(status="pending")


class _Record(BaseModel):
    config: str
    outcome: Outcome


def earlier_outcome(point: Point, folder: Path) -> Outcome:
    """What an earlier sweep found, if it converged with this very config and its files are still there."""
    try:
        record = _Record.model_validate_json((folder / names.SWEEP_POINT).read_bytes())
        stored = read_header(folder / names.SOLUTION)
    except (OSError, ValidationError, InputError):
        return _PENDING
    is_same = record.config == point.config.to_yaml() == stored.request.to_yaml()
    is_whole = not record.outcome.costs or (folder / names.TRAJECTORIES).is_file()
    return record.outcome if is_same and is_whole else _PENDING


def store(point: Point, delivery: Delivery, path: Path) -> None:
    if not delivery.files:
        return
    with claim(path) as folder:
        target = folder.place_for_solution(converged=delivery.outcome.converged)
        with replacing(target, obsolete=folder.outdated_by(target)) as temporary:
            temporary.write_bytes(delivery.files[names.SOLUTION])
        if target.name != names.SOLUTION:
            return
        # Going by our own names keeps a worker from writing anywhere else.
        for file in (
            path / names.TRAJECTORIES,
            *folder.images([*SOLUTION_PLOTS, *HORIZON_PLOTS, *RUN_PLOTS]),
        ):
            if file.name in delivery.files:
                with replacing(file) as temporary:
                    temporary.write_bytes(delivery.files[file.name])
        if delivery.outcome.converged:
            record = _Record(config=point.config.to_yaml(), outcome=delivery.outcome)
            write_text(path / names.SWEEP_POINT, record.model_dump_json(indent=1))
