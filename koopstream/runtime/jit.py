"""The inner loops: compiled for the host's vector instructions, free of the GIL, and cached on disk.

numba turns a loop into a plain C function, and ctypes calls that. So numba is imported only if the cache
lacks a loop, which makes later runs start sooner.

A loop takes arrays, numbers, None and tuples of these, by position. Numbers become 64 bits wide. It allocates
nothing, and returns None, an int or a float, or a tuple of several numbers.
"""

import ctypes
import struct
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from .code_cache import CodeCache
from .machine_code import SCALARS, Code, Kinds, link

Function = TypeVar("Function", bound=Callable[..., Any])

# The annotations of an intrinsic. Each is a value of LLVM's, and an array has them as `data` and `shape`.
Array = Annotated[Any, "array"]
Integer = Annotated[Any, "integer"]
Real = Annotated[Any, "real"]
Vector = Annotated[Any, "vector"]  # As many float64 values as fill a register.
Quad = Annotated[Any, "quad"]  # Four vectors, end to end.
Lanes = Annotated[Any, "lanes"]  # Either of these, and the same throughout one call.

# The command line adds to these, to compile in a second process as well.
before_first_compilation: list[Callable[[], None]] = []

_lock = threading.RLock()


def compiled(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(**options)`. The function is compiled at its first call."""

    def decorate(function: Function) -> Function:
        return cast(Function, _Loop(function, options))

    return decorate


kernel = compiled()
inlined = compiled(forceinline=True)


def intrinsic(generate: Callable[..., Any]) -> Callable[..., Any]:
    """An operation for loops, which `generate(builder, *operands)` writes in LLVM's instructions."""
    return cast(Any, _Intrinsic(generate))


class _Intrinsic:
    def __init__(self, generate: Callable[..., Any]) -> None:
        self._generate = generate

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when a loop uses the operation."""
        from .compiler import intrinsic_type

        return intrinsic_type(self._generate)


class _Loop:
    """A function with a version in machine code for each kind of arguments."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options, self._cache = function, options, CodeCache(function)
        self._versions: dict[Kinds, tuple[Callable[..., int], struct.Struct]] = {}

    def __call__(self, *arguments: object) -> Any:
        values: list[object] = []
        kinds = _flatten(arguments, values)
        entry, layout = self._versions.get(kinds) or self._load(kinds, values)
        result = ctypes.create_string_buffer(layout.size)
        if entry(result, *values):
            raise RuntimeError(f"The compiled loop {self._function.__qualname__} has raised an exception.")
        if not (numbers := layout.unpack(result)):
            return None
        return numbers if len(numbers) > 1 else numbers[0]

    def _load(self, kinds: Kinds, values: list[object]) -> tuple[Callable[..., int], struct.Struct]:
        with _lock:
            if kinds not in self._versions:
                code = self._cache.load(kinds) or self._compile(kinds)
                self._versions[kinds] = link(code, values), struct.Struct(code.result)
            return self._versions[kinds]

    def _compile(self, kinds: Kinds) -> Code:
        _announce()
        from .compiler import machine_code

        code = machine_code(self._numba_type_, kinds)
        self._cache.save(kinds, code)
        return code

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when another loop calls this one."""
        from .compiler import function_type

        return function_type(self._function, self._options)


def _flatten(arguments: tuple[object, ...], values: list[object]) -> Kinds:
    """Append the arrays and numbers to `values`. Gives the kinds of the arguments."""
    kinds: list[object] = [type(arguments)]
    for value in arguments:
        if isinstance(value, np.ndarray):
            flags = value.flags
            kinds.append((value.dtype, value.ndim, flags.c_contiguous, flags.writeable, flags.aligned))
            values.append(value)
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, values))
        elif value is None:
            kinds.append(None)
        else:
            number = value.item() if isinstance(value, np.generic) else value
            kinds.append(SCALARS[type(number)])
            values.append(number)
    return tuple(kinds)


@cache
def _announce() -> None:
    """Explain the wait, once in each process."""
    if sys.stderr and sys.stderr.isatty():
        print("\rkoopstream: compiling for this processor, which takes a few seconds", file=sys.stderr)
    for call in before_first_compilation:
        call()
