"""A digest of what a user's function computes, which is the same in every process."""

import contextlib
import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

_PLAIN = (type(None), type(...), int, float, complex, str, bytes, range, slice, np.generic)


def qualified_name(function: object) -> str:
    """The name without the module, which is `__main__` or not depending on how a script was started."""
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__qualname__", type(function).__qualname__)


def code_digest(function: Callable) -> str:
    """16 hexadecimal digits that follow the function's bytecode, but not its comments or its place.

    They also follow the plain data and the functions of its own module that it refers to, since
    `cutoff = 0.5` above a function is as much a part of it as the same line inside.
    """
    home = getattr(function.func if isinstance(function, partial) else function, "__module__", None)
    words = _Description(home).of(function)
    return hashlib.sha256("\0".join(words).encode(errors="backslashreplace")).hexdigest()[:16]


class _Description:
    """Spells out values without their addresses. Code from outside the module `home` is only named."""

    def __init__(self, home: str | None) -> None:
        self.home = home
        self.open: set[int] = set()

    def of(self, *values: object) -> Iterator[str]:
        for value in values:
            if id(value) not in self.open:  # A recursive function contains itself.
                self.open.add(id(value))
                yield from ("(", *self._parts(value), ")")
                self.open.remove(id(value))

    def _parts(self, value: object) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, list | tuple):
            yield from self.of(*value)
        elif isinstance(value, dict):
            yield from self.of(*value.items())
        elif isinstance(value, set | frozenset):  # Their order changes with the hash seed.
            yield from sorted("".join(self.of(member)) for member in value)
        elif isinstance(value, partial):
            yield from self.of(value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            yield from self.of(value.__func__, value.__self__)
        elif isinstance(value, CodeType):
            yield from self.of(value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, FunctionType) and value.__module__ == self.home:
            yield from self.of(value.__code__, value.__defaults__, value.__kwdefaults__, *_referents(value))
        elif type(value).__module__ == self.home:
            methods = [member for member in vars(type(value)).values() if inspect.isfunction(member)]
            yield from self.of(methods, getattr(value, "__dict__", None))
        else:
            yield qualified_name(value)
            yield from self.of(getattr(value, "__wrapped__", None) if callable(value) else None)


def _referents(function: FunctionType) -> Iterator[object]:
    """The values that a function takes from enclosing functions and from its module."""
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable is not assigned yet.
            yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:
        codes.extend(inner for inner in code.co_consts if isinstance(inner, CodeType))
        loads = (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
        yield from (function.__globals__.get(name) for name in dict.fromkeys(loads))
