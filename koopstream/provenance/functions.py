"""Digests of a user's function, for where its behaviour cannot tell, and for files of release 0.1.0."""

import argparse
import contextlib
import dis
import functools
import hashlib
import inspect
import site
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def qualified_name(function: object) -> str:
    """The name without the module, which is `__main__` or not depending on how a script was started."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__qualname__", getattr(function, "__name__", type(function).__qualname__))


def fingerprint(function: object, deep: bool = False) -> str:
    """A fingerprint of a function's code and of the values it uses, the same in every process.

    It starts with the Python version, such as "3.12:", since bytecode can be compared only within one.

    Args:
        deep: Follow classes, decorators and the user's other modules too. Release 0.1.0 did not, and its
            files hold such fingerprints, so those must stay as they are.
    """
    text = "\n".join(_describe(function, {}, _deep_parts if deep else _parts))
    described = text.encode(errors="backslashreplace")
    return f"{sys.version_info[0]}.{sys.version_info[1]}:{hashlib.sha256(described).hexdigest()[:16]}"


def same_code(ours: str, theirs: str) -> bool:
    """Whether two fingerprints agree. Those of different versions of Python are taken on trust."""
    return ours == theirs or ours.partition(":")[0] != theirs.partition(":")[0]


def _describe(
    value: Any, seen: dict[int, tuple[int, object]], parts_of: Callable[[Any], Sequence[object]]
) -> Iterator[str]:
    """Text that determines `value`, free of addresses, file names, line numbers and hash order."""
    if value is None or isinstance(value, int | float | complex | str | bytes | range | slice | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_describe(item, dict(seen), parts_of)) for item in value)
    elif id(value) in seen:
        yield f"as object {seen[id(value)][0]}"
    else:
        if not isinstance(value, tuple):  # Equal tuples may or may not be one object.
            seen[id(value)] = len(seen), value
        parts = parts_of(value)
        yield f"{qualified_name(value)} {len(parts)}"
        for part in parts:
            yield from _describe(part, seen, parts_of)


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


def _deep_parts(value: Any) -> Sequence[object]:
    if isinstance(value, types.FunctionType) and _is_users(value):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_captured(value, deep=True)
    if isinstance(value, type) and _is_users(value):
        members = [each for each in vars(value).items() if each[0][:2] != "__" or inspect.isfunction(each[1])]
        return *value.__bases__, *members
    if isinstance(value, property):
        return (value.fget,)
    if inspect.getattr_static(value, "__wrapped__", None) is not None and not isinstance(value, type):
        return (value.__wrapped__,)
    if isinstance(value, types.FunctionType):  # A library's code counts by its name.
        return ()
    return *_parts(value), *([type(value)] if _is_users(type(value)) else [])


def _is_users(value: Any) -> bool:
    """Whether a function, class or module is not part of Python or of an installed library."""
    name = value.__name__ if isinstance(value, types.ModuleType) else str(value.__module__)
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_known = name.partition(".")[0] in {*sys.stdlib_module_names, "koopstream"}
    return not is_known and not file.startswith(_LIBRARIES)


def _captured(function: types.FunctionType, deep: bool = False) -> Iterator[object]:
    """The values that a function takes from around it."""
    names, attributes, codes = set[str](), set[str](), [function.__code__]
    for code in codes:
        names.update(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
        attributes.update(code.co_names)
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]

    def used(value: object) -> object:
        """Of a module or of parsed arguments, only what the function names."""
        is_module = isinstance(value, types.ModuleType) and _is_users(value)
        if deep and (is_module or isinstance(value, argparse.Namespace)):
            return sorted((name, each) for name, each in vars(value).items() if name in attributes) or value
        return value

    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            yield used(cell.cell_contents)
    for name in sorted(names):
        value = function.__globals__.get(name)
        foreign = inspect.isfunction(value) and value.__module__ != function.__module__
        yield name if foreign and not deep else used(value)
