"""Writes the function through which Python calls a kernel: `entry(classes, arguments)`.

It returns NotImplemented unless the arguments have the kinds that the kernel was compiled for, and exactly
these `signatures.classes_in`. Unlike Numba's wrapper it needs nothing of Numba's when it runs. It reads
tuples and arrays by their C layouts, which are part of the ABI of CPython and of NumPy.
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


def write_entry(context: Any, module: ir.Module, description: Any) -> None:
    """`description` is Numba's, of the compiled function."""
    function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), ENTRY)
    writer = _Writer(context, function)
    builder, kinds, result_kind = writer.builder, description.argtypes, description.restype
    arguments = writer.members(function.args[1], kinds)
    writer.raise_unless(cgutils.is_null(builder, writer.python("PyErr_Occurred", _OBJECT)))

    callee = ir.Function(
        module, context.call_conv.get_function_type(result_kind, kinds), description.llvm_func_name
    )
    thread = writer.python("PyEval_SaveThread", _OBJECT)
    status, result = context.call_conv.call_function(
        builder, callee, result_kind, kinds, arguments, attrs=("noinline",)
    )
    writer.python("PyEval_RestoreThread", ir.VoidType(), thread)
    with builder.if_then(status.is_error, likely=False):
        message = context.insert_const_string(module, f"The kernel {description.qualname} raised an error.")
        writer.python("PyErr_SetString", ir.VoidType(), writer.runtime_error(), message)
        builder.ret(_OBJECT(None))
    builder.ret(writer.box(result, result_kind))


class _Writer:
    def __init__(self, context: Any, function: ir.Function) -> None:
        self.context, self.builder = context, ir.IRBuilder(function.append_basic_block())
        self._classes, self._numbers = function.args[0], itertools.count()
        self._mismatch = function.append_basic_block()
        with self.builder.goto_block(self._mismatch):
            self.builder.ret(self._singleton("_Py_NotImplementedStruct"))
        self._require_class(function.args[1])

    def members(self, group: Any, kinds: Any) -> list[Any]:
        self._require_equal(self._field(group, _LENGTH, _WORD), len(kinds))
        return [self._unbox(self._item(group, number), kind) for number, kind in enumerate(kinds)]

    def _unbox(self, item: Any, kind: Any) -> Any:
        self._require_class(item)
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.builder, kind, self.members(item, tuple(cast(Any, kind))))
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

    def box(self, result: Any, kind: Any) -> Any:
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
        group = self.python("PyTuple_New", _OBJECT, _WORD(len(kind)))
        self.raise_unless(cgutils.is_not_null(self.builder, group))
        for number, member_kind in enumerate(tuple(kind)):
            member = self.box(self.builder.extract_value(result, number), member_kind)
            self.raise_unless(cgutils.is_not_null(self.builder, member))
            self.python("PyTuple_SetItem", _INT, group, _WORD(number), member)
        return group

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
