"""A kernel computes what its Python function does, whatever kinds of arguments it has seen before."""

import pickle
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from hjbpi import InputError
from hjbpi.runtime import compiler, kernel_cache, numba_internals
from hjbpi.runtime.bound_calls import bind_calls, make_calls
from hjbpi.runtime.jit import fused_kernel, inline_kernel, kernel, use_widest_vectors


class Forward(NamedTuple):
    first: int
    second: int


class Backward(NamedTuple):
    second: int
    first: int


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: None)


def corner(table):
    return table[1, -1], table.shape, table.size, table.strides


def same(item):
    return item


def double(x):
    use_widest_vectors()
    return 2 * x


def test_each_layout_and_type_of_array_gets_its_own_code():
    compiled, table = kernel(corner), np.arange(-6.0, 6).reshape(3, 4)
    frozen = np.broadcast_to(table, table.shape)
    tables = [table, table.T, table[::-1, ::2], frozen, table.astype(np.float32), table.astype(np.int8)]
    for each in [*tables, *tables, pickle.loads(pickle.dumps(table))]:
        assert compiled(each) == corner(each)


def test_numbers_and_tuples_come_back_as_they_went():
    compiled = kernel(same)
    items = [None, True, np.False_, -(2**63), np.uint64(2**64 - 1), np.int8(-3), 0.1, np.float32(0.5)]
    for item in [*items, *items, (1, (0.5, None)), (1, 2), (1, 2, 3)]:
        assert compiled(item) == item
    with pytest.raises(OverflowError):
        compiled(2**63)


def test_fields_are_found_by_name_and_defaults_are_filled_in():
    @kernel
    def first(pair, offset=10):
        return pair.first + offset

    assert [first(Forward(1, 2)), first(Backward(1, 2)), first(Forward(1, 2), offset=0)] == [11, 12, 1]


@pytest.mark.parametrize(
    "wrong", [[1.0], "text", np.ones((2, 2), complex), np.ones((2, 2), np.dtype(float).newbyteorder())]
)
def test_what_a_kernel_cannot_read_is_refused(wrong):
    compiled = kernel(corner)
    compiled(np.ones((2, 2)))
    with pytest.raises(TypeError, match="A kernel takes"):
        compiled(wrong)


def test_an_error_in_a_kernel_is_raised(uncached):
    @kernel
    def count(step):
        return len(range(0, 10, step))

    assert count(5) == 2
    with pytest.raises(RuntimeError, match="count raised an error"):
        count(0)


def test_calls_keep_no_references():
    compiled, table = kernel(corner), np.ones((2, 2))
    compiled(table)
    before = sys.getrefcount(table)
    result = compiled(table)
    assert (sys.getrefcount(table), sys.getrefcount(result)) == (before, 2)


def test_rounding_does_not_depend_on_which_caller_was_compiled_first(uncached):
    @inline_kernel
    def error(x, square):
        return x * x - square

    def caller(x, square):
        return error(x, square)

    fused_kernel(caller)(0.1, 0.1 * 0.1)
    assert kernel(caller)(0.1, 0.1 * 0.1) == 0


def test_the_users_own_use_of_numba_is_undisturbed(uncached):
    def least(numbers):
        return min(numbers[0], numbers[1])

    assert kernel(least)(np.array([3, 2], np.int16)) == 2
    for options in ({}, {"_nrt": False, "error_model": "numpy"}):
        assert numba.njit(**options)(least)(np.array([3, 2], np.int16)) == 2
    assert numba.njit(lambda n: np.arange(n)[1:].sum())(4) == 6


def test_kernels_work_without_the_attribute_for_wide_vectors(uncached, monkeypatch):
    assert numba_internals._takes_valued_attributes()
    monkeypatch.setattr(numba_internals, "_WIDEST_VECTORS", "no longer understood")
    monkeypatch.setattr(
        numba_internals, "_takes_valued_attributes", numba_internals._takes_valued_attributes.__wrapped__
    )
    assert kernel(double)(3) == 6


def test_a_numba_with_other_internals_is_named(uncached, monkeypatch):
    monkeypatch.delattr(compiler.cpu_target.target_context.codegen(), "_tm")
    with pytest.raises(InputError, match=r"does not work with Numba .*pip install"):
        kernel(same)(1)


def test_a_disabled_compiler_is_named(uncached, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT is set"):
        kernel(double)(1)


def test_bound_calls_keep_their_arguments_and_are_made_in_order():
    @kernel
    def append(digits, total):
        total[0] = 10 * total[0] + digits[0][1, 1] + digits[1]

    @kernel
    def twice(calls):
        make_calls(calls, 0)
        make_calls(calls, 0)

    total = np.zeros(1)
    calls = bind_calls([(append, tuple(((np.full((2, 2), digit), 1), total) for digit in (0.0, 1.0, 2.0)))])
    litter = [np.full((2, 2), np.nan) for _ in range(10)]  # it would take the place of what was freed
    assert total[0] == 0
    twice(calls)
    assert (total[0], len(litter)) == (123123, 10)
