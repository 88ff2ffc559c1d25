"""Input files: which version was seen, which are open, and reading their bytes by position."""

import os
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from io import FileIO
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, KoopstreamError, cannot_read
from .cache import LruCache

Handle = TypeVar("Handle")

_SIGNS_OF_DAMAGE = (
    *(OSError, EOFError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, SyntaxError),
    *(tokenize.TokenError, zipfile.BadZipFile, zlib.error, struct.error),
)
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


@contextmanager
def reporting_damage(name: str, state: str = "is damaged") -> Iterator[None]:
    """Turn whatever h5py, NumPy or zipfile raise on a damaged file into an error that names the place."""
    try:
        yield
    except KoopstreamError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"{name} {state}: {error}. Copy or write it again.") from error


class OpenFiles:
    """The few handles that one thread keeps open between reads. The least recently used is closed first."""

    LIMIT = 4

    def __init__(self) -> None:
        self._open: LruCache[tuple[Any, ExitStack]] = LruCache(
            self.LIMIT, on_drop=lambda entry: entry[1].close()
        )

    def get(self, key: Hashable, opener: Callable[[], AbstractContextManager[Handle]]) -> Handle:
        """The handle kept under `key`, entered from `opener()` if there is none."""
        return self._open.get(key, lambda: ((stack := ExitStack()).enter_context(opener()), stack))[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._open.clear()


def open_bytes(stamp: Stamp) -> FileIO:
    """The file, unbuffered, if it is still the version that was seen."""
    stamp.check()
    try:
        return FileIO(stamp.path)
    except OSError as error:
        raise cannot_read(stamp.path, error) from error


def bytes_of(stamp: Stamp, files: OpenFiles) -> FileIO:
    """Like `open_bytes`, but kept open in `files`."""
    return files.get((FileIO, stamp), lambda: open_bytes(stamp))


def fill(values: NDArray, file: FileIO, offset: int) -> None:
    """Fill a C-contiguous array with the bytes at `offset`."""
    try:
        done = count = os.preadv(file.fileno(), [values.data], offset)
        while count and done < values.nbytes:  # One call moves at most 2 GB.
            count = os.preadv(file.fileno(), [values.reshape(-1).view(np.uint8)[done:].data], offset + done)
            done += count
    except OSError as error:
        raise cannot_read(file.name, error) from error
    if done < values.nbytes:
        raise InputError(f"{file.name} ends before its data does: it was cut short. Copy or write it again.")


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts `traj2` before `traj10`."""
    runs: list[Any] = _DIGITS.split(name)
    runs[1::2] = map(int, runs[1::2])
    return runs, name
