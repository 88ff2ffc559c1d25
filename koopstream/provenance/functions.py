"""Recognising a user's function again, since saved files hold no code."""

import contextlib
import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def qualified_name(function: object) -> str:
    """The name without the module, which is `__main__` or not depending on how a script was started."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__qualname__", getattr(function, "__name__", type(function).__qualname__))


def fingerprint(function: object) -> str:
    """A fingerprint of a function's code and of the values it uses, the same in every process.

    It starts with the Python version, such as "3.12:", since bytecode can be compared only within one.
    """
    described = "\n".join(_describe(function, {})).encode(errors="backslashreplace")
    return f"{sys.version_info[0]}.{sys.version_info[1]}:{hashlib.sha256(described).hexdigest()[:16]}"


def _describe(value: Any, seen: dict[int, object]) -> Iterator[str]:
    """Text that determines `value`, free of addresses, file names, line numbers and hash order."""
    if value is None or isinstance(value, int | float | complex | str | bytes | range | slice | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_describe(item, dict(seen))) for item in value)
    elif id(value) in seen:
        yield f"as object {list(seen).index(id(value))}"
    else:
        if not isinstance(value, tuple):  # Equal tuples may or may not be one object.
            seen[id(value)] = value
        parts = _parts(value)
        yield f"{qualified_name(value)} {len(parts)}"
        for part in parts:
            yield from _describe(part, seen)


def _parts(value: Any) -> Sequence[object]:
    """What decides the behaviour of `value`, apart from its name."""
    match value:
        case tuple() | list():
            return value
        case dict():
            return list(value.items())
        case functools.partial():
            return value.func, value.args, value.keywords
        case types.MethodType():
            return value.__func__, value.__self__
        case types.CodeType():
            return value.co_code, value.co_consts, value.co_names
        case types.FunctionType():
            return value.__code__, value.__defaults__, value.__kwdefaults__, *_captured(value)
        case _ if hasattr(value, "py_func"):  # Compiled by numba, whose own attributes differ in each run.
            return (value.py_func,)
    call = type(value).__call__ if callable(value) else None
    try:
        # What pickle would store: the parameters of a fitted transformer, without its caches and handles.
        return value.__reduce_ex__(4)[1:3], call
    except Exception:
        return ()  # Modules, classes and open files count by their name alone.


def _captured(function: types.FunctionType) -> Iterator[object]:
    """The values that a function takes from around it, without following it into other modules' code."""
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents
    names, codes = set[str](), [function.__code__]
    for code in codes:
        names.update(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    for name in sorted(names):
        value = function.__globals__.get(name)
        foreign = inspect.isfunction(value) and value.__module__ != function.__module__
        yield name if foreign else value
