"""Finds damage in the parts of a file that HDF5 has no checksum for: its text and its index of chunks.

A file ends in a seal, the checksum of all before it. HDF5 ignores the seal on reading, and cuts it off on
editing. A file without one gets the checks of structure that are still possible.
"""

import io
import math
import os
import struct
import zlib
from typing import Any

import h5py

_SEAL = struct.Struct("<12sI")
_MARK = b"hjbpi-crc32:"
_SUPERBLOCK_BYTES = 48  # left out: it has its own checksum, and changes when opened for writing
_BLOCK_BYTES = 2**22
_FLETCHER_BYTES = 4

# From the HDF5 file format specification, "Global Heap". The heap and each object have a header of this
# length, which ends in a size.
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_HEADER = struct.Struct("<H6xQ")


class DamagedError(Exception):
    """Part of an open file is not as hjbpi writes it. `opening` adds the file's name and the remedy."""


def seal(stream: io.FileIO) -> None:
    stream.write(_SEAL.pack(_MARK, _checksum(stream, stream.seek(0, os.SEEK_END))))


def check_seal(stream: io.FileIO) -> None:
    length = stream.seek(max(stream.seek(0, os.SEEK_END) - _SEAL.size, 0))
    mark, checksum = _SEAL.unpack(stream.read(_SEAL.size).ljust(_SEAL.size))
    if mark == _MARK and checksum != _checksum(stream, length):
        raise DamagedError("its checksum does not match")


def _checksum(stream: io.FileIO, length: int) -> int:
    """Up to this length, where it leaves the stream."""
    checksum = 0
    stream.seek(min(_SUPERBLOCK_BYTES, length))
    while block := stream.read(min(_BLOCK_BYTES, length - stream.tell())):
        checksum = zlib.crc32(block, checksum)
    return checksum


class HeapCheckingFile(io.FileIO):
    """Keeps a damaged heap of text from HDF5, which would walk it for ever."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if bytes(memoryview(buffer)[: len(_HEAP_SIGNATURE)]) == _HEAP_SIGNATURE:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        end = start + self._header(start)[1]
        position = start + _HEAP_HEADER.size
        while position + _HEAP_HEADER.size <= end:
            number, size = self._header(position)
            # Object 0 is the free space, whose size includes its header. The others are padded to 8 bytes.
            step = _HEAP_HEADER.size + -(-size // 8) * 8 if number else size
            position += step
            if step < _HEAP_HEADER.size or position > end:
                raise DamagedError("its text is garbled")

    def _header(self, position: int) -> tuple[int, ...]:
        self.seek(position)
        return _HEAP_HEADER.unpack(self.read(_HEAP_HEADER.size).ljust(_HEAP_HEADER.size, b"\0"))


def has_whole_chunks(dataset: h5py.Dataset) -> bool:
    """HDF5 believes its index: it reads zeros for a lost chunk, pads a short one, and skips checksums."""
    if not dataset.fletcher32 or dataset.compression or not dataset.size:
        return True  # not laid out by hjbpi
    corners = [tuple(part.start for part in region) for region in dataset.iter_chunks()]
    chunk_bytes = dataset.dtype.itemsize * math.prod(dataset.chunks) + _FLETCHER_BYTES
    if dataset.id.get_storage_size() != len(corners) * chunk_bytes:
        return False
    # This looks each chunk up as a read does, and raises if it is not found.
    return not any(skipped_filters for skipped_filters, _ in map(dataset.id.read_direct_chunk, corners))
