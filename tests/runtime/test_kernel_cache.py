"""The cache may cost time, but never stops a run and never serves other code than the source describes."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hjbpi.runtime import kernel_cache
from hjbpi.runtime.jit import kernel, on_compilation, use_widest_vectors

PARTS = """
from typing import NamedTuple
from hjbpi.runtime.jit import inline_kernel

FACTOR = 2
OFFSET = 100

class Pair(NamedTuple):
    first: int
    second: int

@inline_kernel
def scaled(x):
    return FACTOR * x
"""
WHOLE = """
import cached_parts
from cached_parts import scaled
from hjbpi.runtime.jit import kernel

@kernel
def combine(pair):
    return scaled(pair.first) + cached_parts.OFFSET
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path / "cache")
    kernel_cache._report.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def run_sources(tmp_path, monkeypatch):
    """Imports the two modules afresh. Gives the kernel's result, and whether anything was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(parts=PARTS):
        for name, text in (("cached_parts", parts), ("cached_whole", WHOLE)):
            (tmp_path / f"{name}.py").write_text(text)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        whole = importlib.import_module("cached_whole")
        return call(whole.combine, whole.cached_parts.Pair(first=1, second=5))

    return run


def call(function, *arguments):
    compiled = []
    with on_compilation(lambda: compiled.append(True)):
        return function(*arguments), bool(compiled)


def double(x):
    use_widest_vectors()
    return 2 * x


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FACTOR = 2", "# A remark\nFACTOR = 2", (102, False)),
        ("FACTOR = 2", "FACTOR = 3", (103, True)),
        ("OFFSET = 100", "OFFSET = 200", (202, True)),
        ("FACTOR * x", "FACTOR - x", (101, True)),
        ("first: int\n    second: int", "second: int\n    first: int", (102, True)),
    ],
)
def test_an_edit_in_another_module_compiles_anew_if_it_changes_the_code(run_sources, old, new, expected):
    assert run_sources() == (102, True)
    assert run_sources(PARTS.replace(old, new)) == expected


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda stored: stored[:-50], lambda stored: stored.replace(b"\0", b"\1", 99)]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    kernel(double)(1)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert call(kernel(double), 4) == (8, True)
    assert call(kernel(double), 4) == (8, False)


def test_an_entry_is_never_served_for_another_signature(folder):
    assert (kernel(double)(1), kernel(double)(0.25)) == (2, 0.5)
    first, second = folder.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert [call(kernel(double), x) for x in (1, 0.25)] == [(2, True), (0.5, True)]


def test_each_processor_has_entries_of_its_own(monkeypatch):
    kernel(double)(1)
    with monkeypatch.context() as patch:
        patch.setattr(kernel_cache, "processor", lambda: ("another", "processor", ""))
        assert call(kernel(double), 1) == (2, True)
    assert call(kernel(double), 1) == (2, False)


def test_a_full_disk_costs_only_a_warning(folder, monkeypatch, caplog):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert (kernel(double)(1), kernel(double)(0.25)) == (2, 0.5)
    assert caplog.text.count("No space left") == 1
    assert not list(folder.iterdir())


SHARING = """
import sys
from hjbpi.runtime.jit import kernel, on_compilation

def adding(offset):
    @kernel
    def total(numbers):
        return numbers[-1] + offset
    @kernel
    def outer(numbers):
        return total(numbers)
    return outer

with on_compilation(lambda: print("compiled", file=sys.stderr)):
    for offset in map(int, sys.argv[1:]):
        print(*(adding(offset)(tuple(range(length + offset))) for length in (1, 2, 3)))
assert ("numba" in sys.modules) == (len(sys.argv) == 2), "only compiling needs Numba"
"""


def test_processes_that_compile_at_once_share_one_folder(tmp_path):
    def start(*offsets):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", SHARING, *offsets]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    assert [cold.communicate()[0] for cold in [start("0"), start("1")]] == [b"0 1 2\n", b"2 3 4\n"]
    assert start("0", "1").communicate() == (b"0 1 2\n2 3 4\n", b"")
