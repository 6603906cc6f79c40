"""The folder of one point. Its record is written last, and so marks the point as finished."""

from pathlib import Path

from pydantic import BaseModel, ValidationError

from hjbpi._version import __version__
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.storage import names
from hjbpi.storage.atomic import replacing, write_text
from hjbpi.storage.folder import claim
from hjbpi.storage.names import HORIZON_PLOTS, RUN_PLOTS, SOLUTION_PLOTS
from hjbpi.storage.ownership import own_path, place_for
from hjbpi.storage.solution_file import read_header
from hjbpi.sweep.points import Point
from hjbpi.sweep.records import Delivery, Outcome

_PENDING = Outcome(status="pending")


class _Record(BaseModel):
    config: str
    outcome: Outcome


def earlier_outcome(config: Config, folder: Path) -> Outcome:
    """What an earlier sweep found, if it converged with this config and release and its files remain."""
    try:
        record = _Record.model_validate_json(own_path(folder / names.SWEEP_POINT).read_bytes())
        stored = read_header(folder / names.SOLUTION)
    except (OSError, ValidationError, InputError):
        return _PENDING
    is_same = record.config == config.to_yaml() == stored.request.to_yaml() and stored.release == __version__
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
            *folder.images(
                [
                    *SOLUTION_PLOTS,
                    *names.GRIDLESS_PLOTS,
                    *HORIZON_PLOTS,
                    *RUN_PLOTS,
                    *names.TABLE_PLOTS,
                    *names.DEFINITION_PLOTS,
                ]
            ),
        ):
            if file.name in delivery.files:
                with replacing(place_for(file)) as temporary:
                    temporary.write_bytes(delivery.files[file.name])
        if delivery.outcome.converged:
            record = _Record(config=point.config.to_yaml(), outcome=delivery.outcome)
            write_text(place_for(path / names.SWEEP_POINT), record.model_dump_json(indent=1))
