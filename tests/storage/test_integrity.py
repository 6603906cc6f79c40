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
from hjbpi.storage import old_formats, reading

OLDEST = Path(__file__).parents[1] / "format_1" / "solution.h5"


@pytest.fixture(scope="module")
def solution():
    return load_solution(OLDEST)


@pytest.fixture
def stored(solution, tmp_path):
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
        np.testing.assert_equal(loaded.estimate, solution.estimate)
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
def test_a_file_loads_while_another_library_has_it_open(solution, stored, open_file):
    with open_file(stored) as file:
        np.testing.assert_array_equal(load_solution(stored).node_values, solution.node_values)
        np.testing.assert_array_equal(file["value"], solution.node_values)


def test_a_changed_letter_is_never_read(solution, tmp_path):
    noted = solution.changed(result=dataclasses.replace(solution.result, notes=("θ is marked",)))
    path = save_solution(noted, tmp_path)
    assert load_solution(path).notes == noted.notes
    content = path.read_bytes()
    for match in re.finditer(b"marked", content):
        assert_right_or_refused(noted, path, content, match.start(), ord("b"))


def test_a_changed_digit_in_the_config_of_format_2_is_refused(tmp_path):
    content = (OLDEST.parents[1] / "format_2/long_run/solution.h5").read_bytes()
    (tmp_path / "solution.h5").write_bytes(content.replace(b"tolerance: 1", b"tolerance: 2"))
    with pytest.raises(InputError, match="checksum"):
        load_solution(tmp_path)


def test_no_changed_byte_goes_unnoticed(solution, stored):
    content = stored.read_bytes()
    for position in [*range(0, len(content), 101), *range(len(content) - 20, len(content))]:
        assert_right_or_refused(solution, stored, content, position, content[position] ^ 1 << position % 8)


@pytest.mark.parametrize("edit", [lambda file: file.attrs.create("mine", 1), lambda file: file.update(z=[1])])
def test_a_file_that_its_owner_added_to_still_loads(solution, stored, edit):
    with h5py.File(stored, "r+") as file:
        edit(file)
    np.testing.assert_array_equal(load_solution(stored).node_values, solution.node_values)


def test_a_heap_without_an_end_is_refused_in_format_1(tmp_path, monkeypatch):
    monkeypatch.setattr(old_formats, "_SECONDS_TO_READ_TEXT", 1)
    content = bytearray(OLDEST.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    (tmp_path / "solution.h5").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_solution(tmp_path)


def test_a_damaged_index_of_chunks_is_refused_in_format_1(solution, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "has_sound_text", lambda path: True)  # only to save time
    path, content = Path(shutil.copy(OLDEST, tmp_path)), OLDEST.read_bytes()
    with h5py.File(path) as file:
        address = file["value"].id.get_chunk_info(0).byte_offset
    index = content.rindex(b"TREE", 0, content.index(address.to_bytes(8, "little")))
    # The count of chunks; the chunk's size, skipped filters and corner.
    for offset in (6, 24, 25, 28, 32, 40, 48):
        for byte in (0, 1, 2, 117):
            assert_right_or_refused(solution, path, content, index + offset, byte)
