"""The cache may cost time, but never stops a run and never serves other code than the source describes."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hjbpi.runtime import jit, kernel_cache
from hjbpi.runtime.overhead import on_compilation

posix = pytest.mark.skipif(os.name != "posix", reason="modes and owners are POSIX's")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path / "cache")
    kernel_cache._report.cache_clear()
    return tmp_path / "cache"


def double(x):
    return 2 * x


def call(argument):
    """As in a new process. Gives the result, and whether anything was compiled."""
    jit._version.cache_clear()
    compiled = []
    with on_compilation(lambda: compiled.append(True)):
        return jit.kernel(double)(argument), bool(compiled)


@pytest.fixture(autouse=True)
def own_versions(monkeypatch):
    """Other tests' kernels stay loaded."""
    monkeypatch.setattr(jit, "_version", jit.cache(jit._version.__wrapped__))


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "sha256"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda stored: stored[:-9], lambda stored: stored[:-20] + b"\1" + stored[-19:]]
)
def test_a_damaged_entry_is_replaced(folder, pattern, damage):
    assert call(1) == (2, True)
    (file,) = folder.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [call(4), call(4)] == [(8, True), (8, False)]


def test_an_entry_is_never_served_for_another_signature(folder):
    assert [call(1), call(0.25)] == [(2, True), (0.5, True)]
    first, second = folder.iterdir()
    first.rename(folder / "swap"), second.rename(first), (folder / "swap").rename(second)
    assert [call(1), call(0.25)] == [(2, True), (0.5, True)]


def test_a_full_disk_costs_only_a_warning(folder, monkeypatch, caplog):
    def fill(path, content):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert [call(1), call(0.25)] == [(2, True), (0.5, True)]
    assert caplog.text.count("No space left") == 1
    assert not list(folder.iterdir())


def test_a_cache_that_has_turned_read_only_stops_nothing(folder, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    call(1)
    monkeypatch.setattr(kernel_cache.tempfile, "TemporaryFile", refuse)
    assert call(3) == (6, True)
    assert not list(Path(__file__).parent.rglob("*.nb?")), "Numba must not fall back on its own cache"


def test_only_the_latest_entries_are_kept(folder, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_KEPT_ENTRIES", 8)
    for age in range(12):
        (old := folder / f"{age:024}").mkdir()
        os.utime(old, (1000 - age,) * 2)
    call(1)
    assert {int(path.name) for path in folder.glob("00000*")} == set(range(8))


def test_the_users_own_cache_setting_is_left_alone(folder):
    before = jit.numba.config.CACHE_DIR
    call(np.float32(1))
    assert before == jit.numba.config.CACHE_DIR


@posix
@pytest.mark.parametrize("opened", ["parent", "folder", "link"])
def test_a_folder_that_others_can_write_to_is_passed_over(tmp_path, monkeypatch, opened):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(parent := tmp_path / "shared"))
    own = kernel_cache.cache_folder.__wrapped__()
    assert own.parent == parent.resolve()
    if opened == "link":
        own.rename(tmp_path / "elsewhere"), own.symlink_to(tmp_path / "elsewhere")
    else:
        (parent if opened == "parent" else own).chmod(0o777)
    assert kernel_cache.cache_folder.__wrapped__() != own


@posix
def test_another_users_folder_is_passed_over(tmp_path, monkeypatch):
    tmp_path.chmod(0o700)
    assert kernel_cache._is_private(tmp_path)
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not kernel_cache._is_private(tmp_path)


CONSTANTS = """
from typing import NamedTuple

FACTOR = 2

class Pair(NamedTuple):
    first: int
    second: int
"""
PARTS = """
from hjbpi.runtime.jit import inline_kernel
from cached_constants import FACTOR

@inline_kernel
def scaled(x):
    return FACTOR * x
"""
WHOLE = """
from cached_constants import Pair
from cached_parts import scaled
from hjbpi.runtime.overhead import on_compilation
from hjbpi.runtime.jit import kernel

@kernel
def combine(pair):
    return scaled(pair.first) + 100

with on_compilation(lambda: print("compiled")):
    print(combine(Pair(first=1, second=5)))
"""
SOURCES = {"cached_constants": CONSTANTS, "cached_parts": PARTS, "cached_whole": WHOLE}


def test_an_edit_in_another_module_is_seen(tmp_path):
    def run(old="", new=""):
        for name, text in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
        command, environment = (
            [sys.executable, "-B", tmp_path / "cached_whole.py"],
            {"NUMBA_CACHE_DIR": str(tmp_path)},
        )
        return subprocess.check_output(command, env=os.environ | environment, text=True).split()[-2:]

    assert run() == ["compiled", "102"]
    assert run("FACTOR = 2", "# A remark\nFACTOR = 2") == ["102"]
    assert run("FACTOR = 2", "FACTOR = 3") == ["compiled", "103"]
    assert run("FACTOR * x", "FACTOR - x") == ["compiled", "101"]
    assert run("first: int\n    second: int", "second: int\n    first: int") == ["compiled", "102"]


SHARING = """
import sys
from hjbpi.runtime.jit import kernel
from hjbpi.runtime.overhead import on_compilation

@kernel
def last(numbers):
    return numbers[-1]

with on_compilation(lambda: sys.stderr.write("compiled")):
    print(*(last(tuple(range(int(length)))) for length in sys.argv[1:]))
"""


def test_processes_that_compile_at_once_share_one_folder(tmp_path):
    (script := tmp_path / "sharing.py").write_text(SHARING)

    def start(*lengths):
        environment, pipe = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, subprocess.PIPE
        return subprocess.Popen([sys.executable, script, *lengths], env=environment, stdout=pipe, stderr=pipe)

    assert [cold.communicate()[0].split() for cold in [start("1", "2"), start("3", "1")]] == [
        [b"0", b"1"],
        [b"2", b"0"],
    ]
    assert start("1", "2", "3").communicate() == (b"0 1 2\n", b"")
