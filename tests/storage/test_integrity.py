"""A stored file is read right or refused, whoever else has it open and whatever has befallen it."""

import dataclasses
import faulthandler
import re
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from hjbpi import InputError, load_solution, save_solution

UNSEALED = Path(__file__).parents[1] / "format_1" / "solution.h5"


@pytest.fixture(scope="module")
def solution():
    return load_solution(UNSEALED)


@pytest.fixture
def sealed(solution, tmp_path):
    return save_solution(solution, tmp_path)


@pytest.fixture(autouse=True)
def deadline():
    """A loop inside HDF5 can be ended in no other way."""
    faulthandler.dump_traceback_later(600, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def assert_right_or_refused(solution, path, content, position, byte):
    path.write_bytes(content[:position] + bytes([byte]) + content[position + 1 :])
    with suppress(InputError):
        loaded = load_solution(path)
        assert loaded.config == solution.config
        np.testing.assert_equal(dataclasses.asdict(loaded.result), dataclasses.asdict(solution.result))


@pytest.mark.parametrize(
    "open_file",
    [
        h5py.File,
        lambda path: h5py.File(path, "r+"),
        lambda path: xarray.open_dataset(path, engine="h5netcdf"),
    ],
    ids=["h5py", "h5py for writing", "xarray"],
)
def test_a_file_loads_while_another_library_has_it_open(solution, sealed, open_file):
    with open_file(sealed) as file:
        np.testing.assert_array_equal(load_solution(sealed).node_values, solution.node_values)
        np.testing.assert_array_equal(file["value"], solution.node_values)


def test_a_changed_digit_in_the_config_is_refused(sealed):
    content = sealed.read_bytes()
    changed = re.sub(rb"discount: \d", b"discount: 7", content)
    assert changed != content
    sealed.write_bytes(changed)
    with pytest.raises(InputError, match="checksum"):
        load_solution(sealed)


def test_no_changed_byte_goes_unnoticed(solution, sealed):
    content = sealed.read_bytes()
    for position in [*range(0, len(content), 101), *range(len(content) - 20, len(content))]:
        assert_right_or_refused(solution, sealed, content, position, content[position] ^ 1 << position % 8)


@pytest.mark.parametrize("edit", [lambda file: file.attrs.create("mine", 1), lambda file: file.update(z=[1])])
def test_a_file_that_its_owner_added_to_still_loads(solution, sealed, edit):
    with h5py.File(sealed, "r+") as file:
        edit(file)
    np.testing.assert_array_equal(load_solution(sealed).node_values, solution.node_values)


def test_a_heap_without_an_end_is_refused_in_a_file_without_a_seal(tmp_path):
    content = bytearray(UNSEALED.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    (tmp_path / "solution.h5").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_solution(tmp_path)


def test_a_damaged_index_of_chunks_is_refused_in_a_file_without_a_seal(solution, tmp_path):
    path, content = Path(shutil.copy(UNSEALED, tmp_path)), UNSEALED.read_bytes()
    with h5py.File(path) as file:
        address = file["value"].id.get_chunk_info(0).byte_offset
    index = content.rindex(b"TREE", 0, content.index(address.to_bytes(8, "little")))
    # The count of chunks; the chunk's size, skipped filters and corner.
    for offset in (6, 24, 25, 28, 32, 40, 48):
        for byte in (0, 1, 2, 117):
            assert_right_or_refused(solution, path, content, index + offset, byte)
