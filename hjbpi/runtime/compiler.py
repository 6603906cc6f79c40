"""Compiles a kernel, with all that it calls, to one object file.

Left to itself Numba optimises each function, generates its code and wraps it for Python, and then optimises
it again inside every caller. Here it only translates them, and LLVM does the rest once.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
import numba.extending
import numpy as np
from numba import types

from hjbpi.errors import InputError
from hjbpi.runtime.entry_point import write_entry
from hjbpi.runtime.linker import ENTRY, MachineCode
from hjbpi.runtime.numba_internals import known_options, relying_on_internals, replaced
from hjbpi.runtime.signatures import Array, Group, Kind, Number, Pointer

with relying_on_internals():
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.targetconfig import ConfigStack

    from hjbpi.runtime.lean_translation import lean_translation


def make_dispatcher(function: Callable[..., Any], *, is_fused: bool, is_inline: bool) -> Any:
    """It serves other kernels, and cannot be called from Python."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and hjbpi's kernels work only when compiled. Unset it and start again."
        )
    # An option left open would be inherited from whichever caller happens to come first.
    lean = known_options(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=is_inline)
    return numba.njit(error_model="numpy", fastmath={"contract"} if is_fused else False, **lean)(function)


def caller_is_fused() -> bool:
    """Of the kernel that is being translated."""
    flags = ConfigStack.top_or_none()
    return flags is not None and bool(flags.fastmath)


def intrinsic_type(definition: Callable[..., Any]) -> Any:
    registered = numba.extending.intrinsic(definition)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(registered)


def compile_kernel(dispatcher: Any, kinds: tuple[Kind, ...]) -> MachineCode:
    signature = tuple(map(_numba_type, kinds))
    with global_compiler_lock, relying_on_internals():
        context = dispatcher.targetctx
        with _translating_only(context):
            dispatcher.compile(signature)
        translated = dispatcher.overloads[signature]
        whole = _Whole(context.codegen(), ENTRY)
        module = whole.create_ir_module(ENTRY)
        write_entry(context, module, translated.fndesc)
        whole.add_ir_module(module)
        whole.take_in(translated.library)
        return whole.machine_code(translated.fndesc.llvm_func_name)


def _numba_type(kind: Kind) -> Any:
    match kind:
        case Number(dtype):
            return numba.from_dtype(np.dtype(dtype))
        case Array(dtype, dimensions, layout, is_writable):
            return types.Array(_numba_type(Number(dtype)), dimensions, layout, readonly=not is_writable)
        case Group(python_class, members):
            return types.BaseTuple.from_types(list(map(_numba_type, members)), python_class)
        case Pointer(dtype):
            return types.CPointer(_numba_type(Number(dtype)))
    return types.none


@contextmanager
def _translating_only(context: Any) -> Iterator[None]:
    """Other users of Numba in this process wait for its lock meanwhile."""
    context.refresh()  # compiles Numba's own runtime, which must be left as it is
    with replaced(context.codegen(), _library_class=_Part, set_env=lambda *_: None), lean_translation():
        yield


class _Part(JITCodeLibrary):
    """The LLVM code of one function, as it was translated. It never enters Numba's execution engine."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        """For a function of the user's that shares one of Numba's helpers, such as `min`, with a kernel."""
        whole = _Whole(self._codegen, self.name)
        whole.take_in(self)
        whole._finalized = True
        return JITCodeLibrary._get_module_for_linking(whole)


class _Whole(_Part):
    def take_in(self, library: Any) -> None:
        """With all that it calls."""
        libraries = [library]
        for each in libraries:
            if isinstance(each, _Part):
                libraries += [
                    other for other in dict.fromkeys(each._linking_libraries) if other not in libraries
                ]
        # Numba's own libraries give only what is wanted by the time that they are linked.
        for each in sorted(libraries, key=lambda each: not isinstance(each, _Part)):
            module = each._final_module if isinstance(each, _Part) else each._get_module_for_linking()
            self._final_module.link_in(module, preserve=True)

    def machine_code(self, function: str) -> MachineCode:
        module = self._final_module
        for each in module.functions:
            if not each.is_declaration and each.name not in (ENTRY, function):
                each.linkage = llvm.Linkage.internal
        self._optimise()
        module.verify()
        symbols = [*module.functions, *module.global_variables]
        names = [each.name for each in symbols if each.is_declaration and not each.name.startswith("llvm.")]
        return MachineCode(self._codegen._tm.emit_object(module), function, tuple(names))

    def _optimise(self) -> None:
        self._codegen._check_llvm_bugs()
        if hasattr(self._codegen, "_pass_builder"):
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)
        else:  # an older Numba, whose passes cannot be had singly
            JITCodeLibrary._optimize_functions(self, self._final_module)
            self._optimize_final_module()
