"""Links a kernel's machine code into this process. That needs LLVM, but not Numba."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

ENTRY = "hjbpi_entry"
ERROR = "hjbpi_error"  # not `PyExc_RuntimeError`, to which importing Numba gives another meaning

_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object, ctypes.c_void_p)


class MachineCode(NamedTuple):
    object_file: bytes
    function: str  # the symbol of the kernel itself
    imports: tuple[str, ...]  # the symbols that it needs from the process


class Linked(NamedTuple):
    entry: Callable[[tuple[type, ...], tuple[Any, ...], int | None], Any]  # see `entry_point`
    address: int  # of the kernel itself


_engines: list[object] = []  # they own the code, whose addresses may be anywhere by now


@cache
def _llvm() -> Any:
    llvm = import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.add_symbol(ERROR, id(RuntimeError))
    return llvm


@cache
def processor() -> tuple[str, ...]:
    llvm, features = _llvm(), ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def link(code: MachineCode) -> Linked:
    """Each kernel has an engine of its own, so that their symbols cannot clash."""
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    _engines.append(engine)
    for name in code.imports:
        _provide(name)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    entry, address = map(engine.get_function_address, (ENTRY, code.function))
    return Linked(_ENTRY_TYPE(entry), address)


@cache
def _provide(name: str) -> None:
    """LLVM would end the process over a symbol that it cannot find."""
    llvm = _llvm()
    if not llvm.address_of_symbol(name) and hasattr(ctypes.pythonapi, name):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
    if not llvm.address_of_symbol(name):  # then it is one of Numba's helpers
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    if not llvm.address_of_symbol(name):
        raise NotImplementedError(f"A kernel calls {name}, which this process does not have.")
