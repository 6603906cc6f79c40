"""Creates HDF5 files that are also netCDF-4 files."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hjbpi._version import __version__
from hjbpi.config import Config
from hjbpi.runtime.interrupts import uninterrupted
from hjbpi.storage.atomic import replacing
from hjbpi.storage.names import DATA, FORMAT_VERSION, TEXTS

_CHUNK_ENTRIES = 2**16


class _ShieldedFile(io.FileIO):
    """Keeps a failed write from HDF5, which can crash the process when it meets a full disk."""

    failure: OSError | None = None

    def write(self, buffer: Any) -> int:
        content = memoryview(buffer).cast("B")
        written = 0
        with self._recording_failure():
            while self.failure is None and written < len(content):
                written += super().write(content[written:])
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        with self._recording_failure():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def creating(
    path: Path, config: Config, *, obsolete: Iterable[Path] = (), expendable: bool = False
) -> Iterator[h5py.File]:
    """A new file with the common root attributes. It appears at `path` whole or not at all."""
    with (
        uninterrupted(),
        replacing(path, obsolete=obsolete, expendable=expendable) as temporary,
        _ShieldedFile(temporary, "r+") as stream,
    ):
        try:
            # The layout of HDF5 1.10 is the first with checksums on all metadata, the chunks' index included.
            with h5py.File(stream, "w", libver=("v110", "v110"), track_order=True) as file:
                file.attrs["format_version"] = FORMAT_VERSION
                write_texts(file, hjbpi_version=__version__, config=config.to_yaml())
                for name, table in config.constants.tables.items():
                    group = file.require_group(DATA).create_group(name)
                    axes = [write_axis(group, f"input-{k}", x) for k, x in enumerate(table.data.inputs, 1)]
                    write_array(group, "output", table.data.output, axes)
                yield file
        finally:
            if stream.failure is not None:
                raise stream.failure


def write_texts(file: h5py.File, **texts: str) -> None:
    """Attributes for other programs. HDF5 has no checksum for their text, so hjbpi reads copies in arrays."""
    file.attrs.update(texts)
    for name, text in texts.items():
        write_axis(file.require_group(TEXTS), name, np.frombuffer(text.encode(), np.uint8))


def write_axis(group: h5py.Group, name: str, coordinates: NDArray[Any]) -> h5py.Dataset:
    axis = write_array(group, name, coordinates)
    axis.make_scale(name)
    return axis


def write_array(
    group: h5py.Group, name: str, array: NDArray[Any], axes: Sequence[h5py.Dataset] = ()
) -> h5py.Dataset:
    """With a checksum, so that a damaged file is refused rather than read as wrong numbers."""
    layout = {"chunks": _chunk_shape(array.shape), "fletcher32": True} if array.size else {}
    dataset = group.create_dataset(name, data=array, **layout)
    for position, axis in enumerate(axes):
        dataset.dims[position].attach_scale(axis)
    return dataset


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Contiguous blocks, which divide each axis evenly because a partly used chunk is stored in full."""
    chunk, room = [], _CHUNK_ENTRIES
    for length in reversed(shape):
        pieces = -(-length // room)
        chunk.append(-(-length // pieces))
        room = max(room // length, 1)
    return tuple(reversed(chunk))
