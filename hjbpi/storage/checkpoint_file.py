"""checkpoint.h5: the state of an unfinished solve. Only the release that wrote it reads it."""

import os
from pathlib import Path

import numpy as np

from hjbpi._version import __version__
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.solver.records import Checkpoint
from hjbpi.storage import names
from hjbpi.storage.ownership import is_ours, own_path
from hjbpi.storage.reading import opening, read_array, read_config, read_group, read_text
from hjbpi.storage.writing import creating, write_array

_REMEDY = "Leave out --resume to start afresh."


def checkpoint_path(config: Config, folder: Path) -> Path:
    """checkpoint.h5, unless that is another problem's or the user's. Then a name of this problem's own."""
    usual = folder / names.CHECKPOINT
    own = own_path(usual.with_stem(f"{usual.stem}-{_identity(config)[:10]}"))
    if own.exists():
        return own
    return usual if not os.path.lexists(usual) or _is_checkpoint_of(config, usual) else own


def _is_checkpoint_of(config: Config, path: Path) -> bool:
    try:
        with opening(path, _REMEDY) as file:
            return is_ours(path) and _identity(read_config(file)) == _identity(config)
    except InputError:
        return False


def write_checkpoint(config: Config, checkpoint: Checkpoint, path: Path) -> None:
    with creating(path, config, expendable=True) as file:
        state = file.create_group("state")
        for name, array in checkpoint.items():
            write_array(state, name, np.expand_dims(array, 0))  # a scalar could have no checksum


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
        return {name: read_array(state, name)[0, ...] for name in state}


def _identity(config: Config) -> str:
    """When to stop has no bearing on the next iterate, so it may change between the runs."""
    stops = {"solver.tolerance": None, "solver.max_iterations": None, "solver.max_nodes": None}
    return config.updated(stops | {"solver.accuracy": config.accuracy and 0.5}).fingerprint()
