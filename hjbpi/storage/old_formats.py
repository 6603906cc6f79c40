"""Finds damage in files of formats 1 and 2, where HDF5 has no checksum for the text or the chunks' index."""

import math
import mmap
import subprocess
import sys
import zlib
from pathlib import Path

import h5py

_CRC_MARK, _CRC_BYTES = b"hjbpi-crc32:", 4
_SUPERBLOCK_BYTES = 48
_SECONDS_TO_READ_TEXT = 20
_READ_TEXT = "import h5py, sys; dict(h5py.File(open(sys.argv[1], 'rb')).attrs)"


def has_sound_text(path: Path) -> bool:
    """Most of these files end in a CRC-32 of all that follows the superblock.

    In the others, damaged text can make HDF5 loop for ever, so a process that can be stopped reads it first.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = len(content) - len(_CRC_MARK) - _CRC_BYTES
        if content[end:-_CRC_BYTES] == _CRC_MARK:
            checksum = zlib.crc32(memoryview(content)[_SUPERBLOCK_BYTES:end])
            return checksum == int.from_bytes(content[-_CRC_BYTES:], "little")
    try:
        command = [sys.executable, "-P", "-c", _READ_TEXT, str(path)]
        subprocess.run(command, capture_output=True, timeout=_SECONDS_TO_READ_TEXT, check=False)
    except subprocess.TimeoutExpired:
        return False
    return True


def has_whole_chunks(dataset: h5py.Dataset) -> bool:
    """HDF5 believes its index: it reads zeros for a lost chunk, pads a short one, and skips checksums."""
    if not dataset.fletcher32 or dataset.compression or not dataset.size:
        return True  # not laid out by hjbpi
    corners = [tuple(part.start for part in region) for region in dataset.iter_chunks()]
    chunk_bytes = dataset.dtype.itemsize * math.prod(dataset.chunks) + _CRC_BYTES
    if dataset.id.get_storage_size() != len(corners) * chunk_bytes:
        return False
    # This looks each chunk up as a read does, and raises if it is not found.
    return not any(skipped_filters for skipped_filters, _ in map(dataset.id.read_direct_chunk, corners))
