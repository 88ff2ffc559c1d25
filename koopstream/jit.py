"""Compilation of the inner loops: for the host's vector instructions, free of the GIL, cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(**options)`. The function is compiled at its first call."""

    def decorate(function: Function) -> Function:
        loop = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # If neither the installation nor the home folder can be written, each process compiles anew.
        with suppress(RuntimeError):
            loop.enable_caching()
        return cast(Function, loop)

    return decorate
