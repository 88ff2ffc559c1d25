"""Warnings that appear in the order of the files, whichever thread scans them and whenever it ends."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import TypeVar

from .. import errors

Value = TypeVar("Value")

_held: ContextVar[list[str]] = ContextVar("held")


def warn(message: str) -> None:
    """Like `errors.warn`, for code that may run under `start`."""
    if (held := _held.get(None)) is None:
        errors.warn(message)
    else:
        held.append(message)


def start(pool: Executor, work: Callable[[], Value]) -> Callable[[], Value]:
    """Begin `work` in a thread. Calling the result waits for it, and then warns, returns or raises for it."""
    held: list[str] = []

    def run() -> Value:
        _held.set(held)
        return work()

    def finish() -> Value:
        future.exception()
        for message in held:
            errors.warn(message)
        return future.result()

    future = pool.submit(run)
    return finish
