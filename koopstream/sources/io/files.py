"""Input files: which version was seen, and which are open."""

import os
import re
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, NamedTuple, Self, TypeVar

from ...errors import InputError, cannot_read

Handle = TypeVar("Handle")

_DIGITS = re.compile(r"(\d+)")


class Stamp(NamedTuple):
    """One version of a file. `path` is absolute, with links resolved."""

    path: str
    size: int
    modified: int

    @classmethod
    def of(cls, path: str) -> Self:
        return cls(os.path.realpath(path), *_version(path))

    def check(self) -> None:
        """Refuse a file that is no longer this version."""
        if _version(self.path) != (self.size, self.modified):
            raise InputError(
                f"{self.path} has changed since it was opened, so a result would mix two versions. "
                "Wait until it is complete, or work on a copy, and start again."
            )


def _version(path: str) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError as error:
        raise cannot_read(path, error) from error
    return status.st_size, status.st_mtime_ns


@contextmanager
def unchanged(stamps: Collection[Stamp]) -> Iterator[None]:
    """On exit, raise InputError if any file changed. It replaces an error that the change has caused."""
    try:
        yield
    finally:
        for stamp in stamps:
            stamp.check()


class OpenFiles:
    """The few handles that one thread keeps open between reads. The least recently used is closed first."""

    LIMIT = 4

    def __init__(self) -> None:
        self._open: dict[Hashable, tuple[object, ExitStack]] = {}

    def get(self, key: Hashable, opener: Callable[[], AbstractContextManager[Handle]]) -> Handle:
        """The handle kept under `key`, entered from `opener()` if there is none."""
        entry = self._open.pop(key, None)
        if entry is None:
            if len(self._open) == self.LIMIT:
                self._close_oldest()
            stack = ExitStack()
            entry = stack.enter_context(opener()), stack
        self._open[key] = entry
        return entry[0]  # type: ignore[return-value]

    def _close_oldest(self) -> None:
        self._open.pop(next(iter(self._open)))[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._open:
            self._close_oldest()


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts `traj2` before `traj10`."""
    runs: list[Any] = _DIGITS.split(name)
    runs[1::2] = map(int, runs[1::2])
    return runs, name
