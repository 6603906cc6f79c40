"""Writes the function through which Python calls a kernel: `entry(classes, calls, board)`.

`calls` is a tuple of tuples of arguments, and it returns a tuple of results. More than one call needs the
board of a `team`. It returns NotImplemented unless all arguments have the kinds that the kernel was compiled
for, and exactly these `signatures.classes_in`. Unlike Numba's wrapper it needs nothing of Numba's when it
runs. It reads tuples and arrays by their C layouts, which are part of the ABI of CPython and of NumPy.
"""

import ctypes
import itertools
import sys
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from hjbpi.runtime.linker import ENTRY, ERROR

_OBJECT, _WORD, _INT, _BYTE = cgutils.voidptr_t, cgutils.intp_t, cgutils.int32_t, cgutils.int8_t
_LONG, _DOUBLE = ir.IntType(64), ir.DoubleType()
_POINTER_BYTES = ctypes.sizeof(ctypes.c_void_p)

# Offsets in bytes. An object's head ends in its class.
_HEAD, _ITEMS = object.__basicsize__, tuple.__basicsize__
_CLASS, _LENGTH = _HEAD - _POINTER_BYTES, _HEAD
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _, _DTYPE, _FLAGS = (_HEAD + k * _POINTER_BYTES for k in range(7))
_BYTE_ORDER = _HEAD + _POINTER_BYTES + 2  # of a dtype

_C, _F, _WRITABLE = 0x1, 0x2, 0x400
_LAYOUTS = {"C": (_C, _C), "F": (_C | _F, _F), "A": (_C | _F, 0)}  # the flags that matter, and those set
_FOREIGN_ORDER = ord(">" if sys.byteorder == "little" else "<")

_ARGUMENTS, _RESULT, _HAS_FAILED = range(3)  # the fields of a job, which is one call


def write_entry(context: Any, module: ir.Module, description: Any) -> None:
    """`description` is Numba's, of the compiled function."""
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT] * 3), ENTRY)
    writer, (_, calls, board) = _Writer(context, function), function.args
    builder, kinds, result_kind = writer.builder, description.argtypes, description.restype
    arguments_type = ir.LiteralStructType(map(context.get_value_type, kinds))
    job_type = ir.LiteralStructType([arguments_type, context.get_value_type(result_kind), cgutils.bool_t])
    count = writer.length(calls)
    jobs = builder.alloca(job_type, count)

    def field(number: Any, *place: int) -> Any:
        return builder.gep(jobs, [number, *map(_INT, place)])

    with cgutils.for_range(builder, count) as loop:
        for place, argument in enumerate(writer.arguments(writer.item(calls, loop.index), kinds)):
            builder.store(argument, field(loop.index, _ARGUMENTS, place))
        builder.store(cgutils.false_bit, field(loop.index, _HAS_FAILED))
    writer.raise_unless(cgutils.is_null(builder, writer.python("PyErr_Occurred", _OBJECT)))

    thread = writer.python("PyEval_SaveThread", _OBJECT)
    _run_jobs(context, builder, _write_runner(context, module, description, job_type), jobs, count, board)
    writer.python("PyEval_RestoreThread", ir.VoidType(), thread)

    with (
        cgutils.for_range(builder, count) as loop,
        builder.if_then(builder.load(field(loop.index, _HAS_FAILED)), likely=False),
    ):
        message = context.insert_const_string(module, f"The kernel {description.qualname} raised an error.")
        writer.python("PyErr_SetString", ir.VoidType(), writer.runtime_error(), message)
        builder.ret(_OBJECT(None))
    results = writer.new_tuple(count)
    with cgutils.for_range(builder, count) as loop:
        writer.put(results, loop.index, builder.load(field(loop.index, _RESULT)), result_kind)
    builder.ret(results)


def _write_runner(context: Any, module: ir.Module, description: Any, job_type: ir.Type) -> ir.Function:
    """A function that does the job at an address, and that any thread can call as if it were a kernel."""
    convention, kinds, result_kind = context.call_conv, description.argtypes, description.restype
    runner = ir.Function(module, convention.get_function_type(types.none, [types.int64]), "hjbpi_runner")
    callee = ir.Function(module, convention.get_function_type(result_kind, kinds), description.llvm_func_name)
    builder = ir.IRBuilder(runner.append_basic_block())
    job = builder.inttoptr(runner.args[-1], job_type.as_pointer())
    arguments = [
        builder.load(cgutils.gep_inbounds(builder, job, 0, _ARGUMENTS, place)) for place in range(len(kinds))
    ]
    status, result = convention.call_function(
        builder, callee, result_kind, kinds, arguments, attrs=("noinline",)
    )
    builder.store(result, cgutils.gep_inbounds(builder, job, 0, _RESULT))
    builder.store(status.is_error, cgutils.gep_inbounds(builder, job, 0, _HAS_FAILED))
    convention.return_native_none(builder)
    return runner


def _run_jobs(context: Any, builder: Any, runner: ir.Function, jobs: Any, count: Any, board: Any) -> None:
    def call(function: Any, *words: Any) -> None:
        kinds = [types.int64] * len(words)
        context.call_conv.call_function(builder, function, types.none, kinds, words, attrs=("noinline",))

    first, second = (builder.ptrtoint(builder.gep(jobs, [_WORD(number)]), _LONG) for number in (0, 1))
    with builder.if_else(cgutils.is_null(builder, board)) as (alone, in_team):
        with alone:
            call(runner, first)
        with in_team:
            lead_type = context.call_conv.get_function_type(types.none, [types.int64] * 5)
            lead = builder.load(builder.bitcast(board, lead_type.as_pointer().as_pointer()))
            addresses = [builder.ptrtoint(each, _LONG) for each in (board, runner)]
            call(lead, *addresses, first, builder.sub(second, first), count)


class _Writer:
    def __init__(self, context: Any, function: ir.Function) -> None:
        self.context, self.builder = context, ir.IRBuilder(function.append_basic_block())
        self._classes, self._numbers = function.args[0], itertools.count()
        self._mismatch = function.append_basic_block()
        with self.builder.goto_block(self._mismatch):
            self.builder.ret(self._singleton("_Py_NotImplementedStruct"))

    def arguments(self, call: Any, kinds: Any) -> list[Any]:
        self._require_class(call)
        return self._members(call, kinds)

    def length(self, group: Any) -> Any:
        return self._field(group, _LENGTH, _WORD)

    def item(self, group: Any, number: Any) -> Any:
        offset = self.builder.mul(number, _WORD(_POINTER_BYTES))
        return self._field(self.builder.gep(group, [offset]), _ITEMS, _OBJECT)

    def _members(self, group: Any, kinds: Any) -> list[Any]:
        self._require_equal(self.length(group), len(kinds))
        return [self._unbox(self._item(group, number), kind) for number, kind in enumerate(kinds)]

    def _unbox(self, item: Any, kind: Any) -> Any:
        self._require_class(item)
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, self._members(item, tuple(cast(Any, kind))))
        if isinstance(kind, types.Array):
            return self._array(item, kind)
        if isinstance(kind, types.Boolean):
            return cgutils.is_not_null(self.builder, self.python("PyObject_IsTrue", _INT, item))
        if isinstance(kind, types.Float):
            return self._cast(self.python("PyFloat_AsDouble", _DOUBLE, item), types.float64, kind)
        if isinstance(kind, types.Integer):
            reader = "PyLong_AsLongLong" if cast(Any, kind).signed else "PyLong_AsUnsignedLongLongMask"
            return self._cast(self.python(reader, _LONG, item), types.int64, kind)
        return self.context.get_constant_null(kind)

    def _array(self, item: Any, kind: Any) -> Any:
        builder, dtype = self.builder, self._field(item, _DTYPE, _OBJECT)
        self._require_class(dtype)
        self._require(
            builder.icmp_signed("!=", self._field(dtype, _BYTE_ORDER, _BYTE), _BYTE(_FOREIGN_ORDER))
        )
        self._require_equal(self._field(item, _DIMENSIONS, _INT), kind.ndim)
        mask, flags = _LAYOUTS[kind.layout]
        given = builder.and_(self._field(item, _FLAGS, _INT), _INT(mask | _WRITABLE))
        self._require_equal(given, flags | (_WRITABLE if kind.mutable else 0))

        array = self.context.make_array(kind)(self.context, builder)
        shape, strides = (
            [self._field(row, k * _POINTER_BYTES, _WORD) for k in range(kind.ndim)]
            for row in (self._field(item, _SHAPE, _OBJECT), self._field(item, _STRIDES, _OBJECT))
        )
        data = self._field(item, _DATA, array.data.type)
        populate_array(array, data, shape, strides, np.dtype(kind.dtype.name).itemsize, meminfo=None)
        return array._getvalue()

    def _box(self, result: Any, kind: Any) -> Any:
        kind = types.unliteral(kind)
        if kind == types.none:
            return self._singleton("_Py_NoneStruct")
        if isinstance(kind, types.Boolean):
            return self.python("PyBool_FromLong", _OBJECT, self.builder.zext(result, _WORD))
        if isinstance(kind, types.Float):
            return self.python("PyFloat_FromDouble", _OBJECT, self._cast(result, kind, types.float64))
        if isinstance(kind, types.Integer):
            maker = "PyLong_FromLongLong" if cast(Any, kind).signed else "PyLong_FromUnsignedLongLong"
            return self.python(maker, _OBJECT, self._cast(result, kind, types.int64))
        if not isinstance(kind, types.Tuple | types.UniTuple):
            raise NotImplementedError(f"A kernel returns numbers and plain tuples to Python, but not {kind}.")
        group = self.new_tuple(_WORD(len(kind)))
        for number, member_kind in enumerate(tuple(kind)):
            self.put(group, _WORD(number), self.builder.extract_value(result, number), member_kind)
        return group

    def new_tuple(self, length: Any) -> Any:
        group = self.python("PyTuple_New", _OBJECT, length)
        self.raise_unless(cgutils.is_not_null(self.builder, group))
        return group

    def put(self, group: Any, number: Any, result: Any, kind: Any) -> None:
        member = self._box(result, kind)
        self.raise_unless(cgutils.is_not_null(self.builder, member))
        self.python("PyTuple_SetItem", _INT, group, number, member)

    def python(self, name: str, result: ir.Type, *arguments: Any) -> Any:
        """Calls a function of Python's C API."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def raise_unless(self, condition: Any) -> None:
        """For an error that Python has already set."""
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.builder.ret(_OBJECT(None))

    def runtime_error(self) -> Any:
        return self._symbol(ERROR)

    def _singleton(self, name: str) -> Any:
        self.python("Py_IncRef", ir.VoidType(), self._symbol(name))
        return self._symbol(name)

    def _symbol(self, name: str) -> Any:
        module = self.builder.module
        return module.globals.get(name) or ir.GlobalVariable(module, _BYTE, name)

    def _cast(self, number: Any, given: Any, wanted: Any) -> Any:
        return self.context.cast(self.builder, number, given, wanted)

    def _field(self, item: Any, offset: int, kind: ir.Type) -> Any:
        address = self.builder.gep(item, [_WORD(offset)])
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()))

    def _item(self, group: Any, number: int) -> Any:
        return self._field(group, _ITEMS + number * _POINTER_BYTES, _OBJECT)

    def _require_class(self, item: Any) -> None:
        wanted = self._item(self._classes, next(self._numbers))
        self._require(self.builder.icmp_unsigned("==", self._field(item, _CLASS, _OBJECT), wanted))

    def _require_equal(self, number: Any, wanted: int) -> None:
        self._require(self.builder.icmp_signed("==", number, number.type(wanted)))

    def _require(self, condition: Any) -> None:
        onwards = self.builder.append_basic_block()
        self.builder.cbranch(condition, onwards, self._mismatch)
        self.builder.position_at_end(onwards)
