"""Kernels and their intrinsics, against NumPy."""

import re
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import hjbpi
from hjbpi.runtime import jit
from hjbpi.runtime.intrinsics import borrowed, call_address, pointer_to
from hjbpi.runtime.jit import address_of, inline_kernel, kernel


@pytest.fixture(autouse=True)
def uncached(monkeypatch):
    monkeypatch.setattr(jit, "cached", lambda key, compile_it: compile_it(False))


@kernel
def corner(table):
    return table[1, 2]


def test_each_layout_and_type_of_array_gets_its_own_code():
    table = np.arange(24.0).reshape(4, 6)
    frozen = table.copy()
    frozen.flags.writeable = False
    for variant in (table, table.T, table[::2, ::2], table.astype(np.float32), table.astype(int), frozen):
        assert corner(variant) == variant[1, 2]


def test_pointers_reach_the_entries_that_indices_do():
    @kernel
    def read(table, mask):
        table, mask = borrowed((table, mask))
        return pointer_to(table, 2)[1], pointer_to(pointer_to(table, (1, 3)), 2)[-1], pointer_to(mask, 1)[0]

    table = np.arange(24.0).reshape(4, 6)
    assert read(table, np.array([False, True])) == (table[2, 1], table[1, 4], 1)


class Task(NamedTuple):
    numbers: np.ndarray
    factor: float


def test_a_callee_is_found_by_its_address():
    @inline_kernel
    def scale(task):
        task.numbers[0] *= task.factor
        return task.numbers[0] > 5

    @kernel
    def call(address, task):
        return call_address(address, (task,))

    numbers = np.array([2.0])
    tasks = [Task(numbers, 2), Task(numbers, 1.5)]
    assert [call(address_of(scale, [task]), task) for task in tasks] == [False, True]
    assert numbers[0] == 6


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(hjbpi.InputError, match="NUMBA_DISABLE_JIT"):
        kernel(lambda x: x)(1)


def test_only_numbas_documented_modules_are_imported():
    source = "".join(path.read_text("utf-8") for path in Path(hjbpi.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"(?m)^ *from (numba\.\S+ import \w+)", source)) <= {
        "numba.core import cgutils",
        "numba.extending import intrinsic",
        "numba.extending import overload",
    }
