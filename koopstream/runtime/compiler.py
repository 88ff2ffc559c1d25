"""From a loop in Python to an object file, by way of numba.

numba would make machine code of each function that another one calls, which doubles the wait, and a wrapper
that cannot run without numba. Leaving these out needs private names: `tests/runtime/test_jit.py` checks each.
"""

import ctypes
import os
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from ..errors import ResourceError
from .machine import collector_paused
from .machine_code import ENTRY, LANES, Code, Kinds, target_machine

_SCALARS = {ctypes.c_bool: types.boolean, ctypes.c_int64: types.int64, ctypes.c_double: types.float64}
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
# An array as NumPy's C interface has it: the object's head, the data, the number of axes, shape and strides.
_NUMPY_ARRAY = ir.LiteralStructType(
    [ir.ArrayType(_BYTE, object.__basicsize__), _BYTE.as_pointer(), ir.IntType(32), *[_WORD.as_pointer()] * 2]
)
_target_machine = cache(target_machine)
_Tuple: Any = types.BaseTuple  # Its stub does not say that it can be iterated.
_parts: list[CPUDispatcher] = []  # numba's types hold them only weakly.


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(f"koopstream.Vector{lanes}")
        self.lanes = lanes


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


_OPERANDS = {
    None: types.none,
    "integer": types.int64,
    "real": types.float64,
    "vector": _VectorType(LANES),
    "quad": _VectorType(4 * LANES),
}


def function_type(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What numba knows a loop as. It allocates nothing, so it needs no reference counts."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise ResourceError("koopstream's inner loops have to be compiled. Unset NUMBA_DISABLE_JIT.")
    options = _OPTIONS | {"_nrt": False} | options
    part = _Part(function, targetoptions=options, pipeline_class=_Compiler)
    _parts.append(part)
    return types.Dispatcher(part)


def intrinsic_type(generate: Callable[..., Any]) -> Any:
    """What numba knows an intrinsic as. The annotations give the types that its operands are cast to."""
    _, *annotations = generate.__annotations__.values()
    *parameters, result = (annotation and annotation.__metadata__[0] for annotation in annotations)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        return generate(builder, *operands)

    @wraps(generate)
    def define(typing: Any, *given: Any) -> Any:
        pairs = list(zip(parameters, given, strict=True))
        known = dict(pairs) | _OPERANDS  # All "lanes" get the type of the last that was given.
        return known[result](*(kind if name == "array" else known[name] for name, kind in pairs)), emit

    operation = extending.intrinsic(define)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(operation)


def check_bounds(builder: Any, array: Any, index: Any) -> None:
    """In an intrinsic, check a flat index if NUMBA_BOUNDSCHECK is set."""
    if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        cgutils.do_boundscheck(cpu_target.target_context, builder, index, array.nitems)


def machine_code(function: Any, kinds: Kinds) -> Code:
    """The code of a function that `function_type` gave, for arguments of these kinds."""
    with global_compiler_lock, collector_paused():
        arguments = _numba_type(kinds).types
        function.dispatcher.compile(arguments)
        part = function.dispatcher.overloads[arguments]
        library = _library(part.target_context, ENTRY)
        result = _write_entry(module := library.create_ir_module(ENTRY), part)
        library.add_ir_module(module)
        library.add_linking_library(part.library)
        library.finalize()
        final, c_library = library._final_module, ctypes.CDLL(None)
        called = (each.name for each in final.functions if each.is_declaration)
        foreign = any(not name.startswith("llvm.") and not hasattr(c_library, name) for name in called)
        addresses = any(each.name.startswith("numba.dynamic") for each in final.global_variables)
        # A program or a file may have changed a setting, which the name in the cache would not show.
        usual = {"BOUNDSCHECK": None, "OPT": 3}.items()
        changed = any(
            getattr(numba.config, k) != value and f"NUMBA_{k}" not in os.environ for k, value in usual
        )
        cacheable = not (foreign or addresses or changed)
        return Code(_target_machine().emit_object(final), result, cacheable)


def _numba_type(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return types.none if kind is None else _SCALARS[kind]
    if isinstance(kind[0], np.dtype):
        dtype, ndim, contiguous, writeable, aligned = kind
        layout: Any = "C" if contiguous else "A"
        return types.Array(numba.from_dtype(dtype), ndim, layout, readonly=not writeable, aligned=aligned)
    return _Tuple.from_types([_numba_type(member) for member in kind[1:]], kind[0])


def _parameters(kind: Any) -> Iterator[Any]:
    """The types in which the entry gets an argument."""
    if isinstance(kind, _Tuple):
        for member in kind:
            yield from _parameters(member)
    elif isinstance(kind, types.Array):
        yield _NUMPY_ARRAY.as_pointer()
    elif kind != types.none:
        yield cpu_target.target_context.get_data_type(kind)


def _write_entry(module: Any, part: Any) -> str:
    """Write the C function that calls a compiled part. Gives the layout of its result."""
    context, signature = part.target_context, part.signature
    parameters = [_WORD.as_pointer(), *(each for kind in signature.args for each in _parameters(kind))]
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), parameters), ENTRY)
    builder, given = ir.IRBuilder(entry.append_basic_block()), iter(entry.args[1:])

    def argument(kind: Any) -> Any:
        if isinstance(kind, _Tuple):
            return context.make_tuple(builder, kind, [argument(member) for member in kind])
        if isinstance(kind, types.Array):
            return _array(context, builder, kind, builder.load(next(given)))
        if kind == types.none:
            return context.get_dummy_value()
        return context.data_model_manager[kind].from_data(builder, next(given))

    values, returned = [argument(kind) for kind in signature.args], signature.return_type
    callee = context.declare_function(module, part.fndesc)
    status, result = context.call_conv.call_function(builder, callee, returned, signature.args, values)
    if isinstance(returned, _Tuple):
        numbers = [(kind, builder.extract_value(result, i)) for i, kind in enumerate(returned)]
    else:
        numbers = [] if returned == types.none else [(returned, result)]
    layout = ""
    for kind, number in numbers:
        wide, letter = (types.float64, "d") if isinstance(kind, types.Float) else (types.int64, "q")
        word = builder.bitcast(context.cast(builder, number, kind, wide), _WORD)
        builder.store(word, builder.gep(entry.args[0], [_WORD(len(layout))]), align=1)
        layout += letter
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return layout


def _array(context: Any, builder: Any, kind: Any, fields: Any) -> Any:
    """numba's form of a NumPy array."""
    _head, data, _axes, shape, strides = (builder.extract_value(fields, field) for field in range(5))
    shape, strides = (
        [builder.load(builder.gep(each, [_WORD(axis)])) for axis in range(kind.ndim)]
        for each in (shape, strides)
    )
    array = context.make_array(kind)(context, builder)
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def _library(context: Any, name: str) -> Any:
    """A library of numba's that does not load its code, nor optimize it just to drop reference counts."""
    library = context.codegen().create_library(name)
    library._optimize_functions = lambda module: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return library


class _Part(CPUDispatcher):
    """A function that is optimized and turned into machine code only as a part of its callers."""

    def _compilation_chain_init_hook(self) -> None:
        """numba would search all installed packages for extensions here, which these loops do not use."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile one more version for each constant that is passed.
        return super().get_call_template([types.unliteral(each) for each in args], kws)

    def add_overload(self, cres: Any) -> None:
        key = object()  # It stands for the machine code, by which numba looks a function up.
        self.targetctx.insert_user_function(key, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=key)


class _Compiler(compiler.Compiler):
    """numba's compiler, without the steps whose results are not used."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _library(self.state.targetctx, func.__qualname__)
        self.state.library._optimize_final_module = lambda: None
        return super().compile_extra(func)

    # Python maps and unmaps memory each time that its stack crosses the end of a small chunk, which numba's
    # deep calls may do a hundred thousand times. A large frame brings a large chunk, with room for them all.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=1 << 15)
