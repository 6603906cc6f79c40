"""checkpoint.h5: the state of an unfinished solve. Only the release that wrote it reads it."""

from pathlib import Path

from hjbpi._version import __version__
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.solver.records import Checkpoint
from hjbpi.storage.reading import opening, read_array, read_config, read_group, read_text
from hjbpi.storage.writing import creating, write_array

_REMEDY = "Leave out --resume to start afresh."


def write_checkpoint(config: Config, checkpoint: Checkpoint, path: Path) -> None:
    with creating(path, config) as file:
        state = file.create_group("state")
        for name, array in checkpoint.items():
            write_array(state, name, array)


def read_checkpoint(config: Config, path: Path) -> Checkpoint:
    with opening(path, _REMEDY) as file:
        if read_text(file, "hjbpi_version") != __version__:
            raise InputError(f"{path} was written by another release of hjbpi. {_REMEDY}")
        if _identity(read_config(file)) != _identity(config):
            raise InputError(
                f"{path} is the checkpoint of a different problem. "
                f"Give the config and the --set options of the run that wrote it. {_REMEDY}"
            )
        state = read_group(file, "state")
        return {name: read_array(state, name) for name in state}


def _identity(config: Config) -> str:
    """When to stop has no bearing on the next iterate, so it may change between the runs."""
    stops = {"solver.tolerance": None, "solver.max_iterations": None, "solver.max_nodes": None}
    return config.updated(stops | {"solver.accuracy": config.solver.accuracy and 0.5}).fingerprint()
