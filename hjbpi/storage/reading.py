"""Opens stored HDF5 files as untrusted data, and says what is wrong with those that it cannot use."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from hjbpi.config import Config, parse_config
from hjbpi.errors import InputError
from hjbpi.formulas.table import Data
from hjbpi.runtime.memory import available_bytes, format_bytes
from hjbpi.storage.names import DATA, FORMAT_VERSION, TEXTS
from hjbpi.storage.old_formats import has_sound_text, has_whole_chunks


class DamagedError(Exception):
    """Part of an open file is not as hjbpi writes it. `opening` adds the file's name and the remedy."""


@contextmanager
def opening(path: Path, remedy: str) -> Iterator[h5py.File]:
    """The file, if it is hjbpi's and of a known format. `remedy` is a sentence on how to get a new one."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. {remedy}")
    try:
        # Given a path, HDF5 would want locks, and refuse a file that this process has open in another way.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            _check_format(file, path, remedy)
            if _is_old(file) and not has_sound_text(path):
                raise DamagedError("its checksum does not match, or its text is garbled")
            yield file
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied. Ask its owner for access.") from error
    except InputError:
        raise
    except DamagedError as error:
        raise InputError(f"{path} is damaged or holds something else: {error}. {remedy}") from error
    except (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is truncated, damaged or not an HDF5 file. {remedy}") from error


def _check_format(file: h5py.File, path: Path, remedy: str) -> None:
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{path} is an HDF5 file that hjbpi did not write. {remedy}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this hjbpi reads "
            f"({FORMAT_VERSION}). Upgrade hjbpi to open it."
        )


def _is_old(file: h5py.File) -> bool:
    return bool(file.attrs["format_version"] < 3)


def read_config(file: h5py.File) -> Config:
    try:
        return parse_config(read_text(file, "config"), data=list(_read_data(file)))
    except InputError as error:
        raise DamagedError(f"its config is not valid ({error})") from error


def _read_data(file: h5py.File) -> Iterator[Data]:
    for name in read_group(file, DATA) if file.get(DATA, getlink=True) else ():
        group = read_group(file[DATA], name)
        output = read_array(group, "output", dtype=float)
        inputs = [read_array(group, f"input-{k}", (size,), float) for k, size in enumerate(output.shape, 1)]
        is_sound = all(len(x) > 1 and np.isfinite(x).all() and (np.diff(x) > 0).all() for x in inputs)
        if not (is_sound and inputs and np.isfinite(output).all()):
            raise DamagedError(f"the table '{name}' has a gap, or is out of order")
        yield Data(inputs, output)


def check_same_problem(file: h5py.File, config: Config) -> None:
    if read_config(file).fingerprint() != config.fingerprint():
        raise DamagedError("it belongs to another problem than the solution beside it")


def read_text(file: h5py.File, name: str) -> str:
    if not _is_old(file):
        return read_array(read_group(file, TEXTS), name, (None,)).tobytes().decode()
    text = file.attrs.get(name)
    if not isinstance(text, str | bytes):
        raise DamagedError(f"the attribute '{name}' is missing")
    return text.decode() if isinstance(text, bytes) else text


def read_number(file: h5py.File, name: str) -> float:
    number = file.attrs.get(name)
    if not isinstance(number, np.integer | np.floating):
        raise DamagedError(f"the attribute '{name}' is missing")
    return float(number)


def read_group(parent: h5py.Group, name: str) -> h5py.Group:
    return _member(parent, name, h5py.Group)


def read_array(
    group: h5py.Group, name: str, shape: tuple[int | None, ...] | None = None, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """A numeric dataset, checked before it is loaded. None in `shape` stands for any length."""
    dataset = _checked_dataset(group, name, shape)
    if dataset.nbytes > available_bytes():
        raise InputError(
            f"The stored array '{name}' takes {format_bytes(dataset.nbytes)}, and only "
            f"{format_bytes(available_bytes())} of memory is free. Open it on a larger machine."
        )
    _check_chunks(dataset, name)
    return np.asarray(dataset[...], dtype=dtype)


def read_part(
    group: h5py.Group, name: str, shape: tuple[int, ...], indices: Sequence[NDArray[Any]]
) -> NDArray[Any]:
    """A dataset at these indices along each axis. One layer of the first is in memory at a time."""
    dataset = _checked_dataset(group, name, shape)
    _check_chunks(dataset, name)
    first, *others = indices
    part = np.empty([len(each) for each in indices], dataset.dtype)
    for number, layer in enumerate(first):
        part[number] = dataset[layer][np.ix_(*others)]
    return part


def _checked_dataset(group: h5py.Group, name: str, shape: tuple[int | None, ...] | None) -> h5py.Dataset:
    dataset = _member(group, name, h5py.Dataset)
    if dataset.is_virtual or dataset.external:
        raise DamagedError(f"'{name}' refers to another file")
    if dataset.dtype.kind not in "biuf":
        raise DamagedError(f"'{name}' does not hold numbers")
    if shape is not None and not _has_shape(dataset, shape):
        raise DamagedError(f"'{name}' has the shape {dataset.shape}, which does not fit the rest")
    return dataset


def _check_chunks(dataset: h5py.Dataset, name: str) -> None:
    if _is_old(dataset.file) and not has_whole_chunks(dataset):
        raise DamagedError(f"part of '{name}' is lost")


def _has_shape(dataset: h5py.Dataset, shape: tuple[int | None, ...]) -> bool:
    if dataset.ndim != len(shape):
        return False
    return all(wanted in (None, length) for wanted, length in zip(shape, dataset.shape, strict=True))


def _member(group: h5py.Group, name: str, kind: type) -> Any:
    link = group.get(name, getlink=True)
    if link is not None and not isinstance(link, h5py.HardLink):
        raise DamagedError(f"'{name}' is a link, which is not followed")
    if link is None or not isinstance(group[name], kind):
        raise DamagedError(f"'{name}' is missing")
    return group[name]
