"""Compilation of the inner loops: for the host's vector instructions, free of the GIL, cached on disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """numba's cache, which would otherwise end the run when a quota is full or a file is not ours to read."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        with suppress(OSError, EOFError, UnpicklingError):
            yield


def compiled(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(**options)`. The function is compiled at its first call."""

    def decorate(function: Function) -> Function:
        loop = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # If neither the installation nor the home folder can be written, each process compiles anew.
        with suppress(RuntimeError, OSError):
            loop._cache = _OptionalCache(function)
        return cast(Function, loop)

    return decorate
