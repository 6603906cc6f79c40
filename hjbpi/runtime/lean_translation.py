"""Spares Numba work whose result would only be thrown away again. It bears on speed alone.

Numba copies an array's description to the stack for each use, and stores and clears every variable, however
large a tuple it is. That was most of the code, and so most of the time to compile.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from numba.core import analysis, compiler, ir, lowering, postproc, transforms, typed_passes, types
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction
from numba.core.typing.npydecl import NumpyRulesArrayOperator
from numba.np import arrayobj

from hjbpi.runtime.numba_internals import replaced

_make_array, _type_operator = arrayobj.make_array, NumpyRulesArrayOperator.generic
_post_process, _type_call = postproc.PostProcessor.run, BaseFunction.get_call_type


@contextmanager
def lean_translation() -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(replaced(typed_passes.NativeLowering, lowering_class=_Lower))
        stack.enter_context(replaced(arrayobj, make_array=_array_maker))
        stack.enter_context(replaced(NumpyRulesArrayOperator, generic=_type_array_operator))
        stack.enter_context(replaced(postproc.PostProcessor, run=_post_process_lazily))
        stack.enter_context(replaced(BaseFunction, get_call_type=_type_call_once))
        if getattr(compiler.Flags(), "_values", None) == {}:
            # It lists all the flags, slowly, whenever it looks up an operator.
            defaults = compiler.Flags().values()
            stack.enter_context(replaced(compiler.Flags, values=lambda flags: defaults | flags._values))
        yield


def _post_process_lazily(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """Numba lists the live variables after each of its passes, and needs them only in a generator."""
    function = processor.func_ir
    if emit_dels or function.is_generator:
        _post_process(processor, emit_dels, extend_lifetimes)
    else:
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function.variable_lifetime, function.generator_info = postproc.VariableLifetime(function.blocks), None


_typed_calls: dict[object, tuple[Any, Any]] = {}


def _type_call_once(function: Any, context: Any, arguments: Any, named: Any) -> Any:
    """Numba tries all its templates anew for each `+`. What it finds may depend on the compiler's flags."""
    flags = ConfigStack.top_or_none()
    if named or flags is None:
        return _type_call(function, context, arguments, named)
    key = (function, tuple(arguments), flags.nrt, bool(flags.fastmath), flags.forceinline)
    if key not in _typed_calls:
        signature = _type_call(function, context, arguments, named)
        _typed_calls[key] = signature, function.get_impl_key(signature)
    signature, function._impl_keys[signature.args] = _typed_calls[key]
    return signature


def _type_array_operator(template: Any, arguments: Any, named: Any) -> Any:
    """Numba searches NumPy's loops for every operator, and only then sees that it has no array."""
    has_array = any(isinstance(each, types.ArrayCompatible) for each in arguments)
    return _type_operator(template, arguments, named) if has_array else None


class _Lower(lowering.Lower):
    def lower_inst(self, inst: Any) -> None:
        if self.context.enable_nrt or not isinstance(inst, ir.Del):  # there is nothing to release
            super().lower_inst(inst)

    def _find_singly_assigned_variable(self) -> None:
        """Numba keeps those off the stack that stay within one block. This adds those set before all uses."""
        super()._find_singly_assigned_variable()
        if self.context.enable_nrt:
            return
        blocks = self.func_ir.blocks
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        uses = analysis.compute_use_defs(blocks).usemap
        targets = [
            (each.target.name, label) for label in blocks for each in blocks[label].find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in targets)
        homes = {name: label for name, label in targets if counts[name] == 1}
        for label, names in uses.items():
            for name in names & homes.keys():  # blocks are translated in the order of their labels
                if not (homes[name] < label and homes[name] in dominators.get(label, ())):
                    del homes[name]
        self._singly_assigned_vars |= homes.keys() - analysis.must_use_alloca(blocks)


@cache
def _array_maker(kind: Any) -> Any:
    on_stack = _make_array(kind)

    def make(context: Any, builder: Any, value: Any = None, ref: Any = None) -> Any:
        if value is None or ref is not None or context.enable_nrt or type(kind) is not types.Array:
            return on_stack(context, builder, value, ref)
        return _GivenArray(context.data_model_manager[kind], builder, value, partial(on_stack, context))

    return make


class _GivenArray:
    """Reads the fields of an array where they are. It has no room for setting any."""

    __slots__ = ("_builder", "_model", "_on_stack", "_value")

    def __init__(self, model: Any, builder: Any, value: Any, on_stack: Any) -> None:
        self._model, self._builder, self._value, self._on_stack = model, builder, value, on_stack

    def __getattr__(self, field: str) -> Any:
        if field.startswith("_"):  # a method that takes an address
            return getattr(self._on_stack(self._builder, self._value), field)
        return self._builder.extract_value(self._value, self._model.get_field_position(field))

    def _getvalue(self) -> Any:
        return self._value
