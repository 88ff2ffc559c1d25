"""Writing HDF5 so that a full disk is an ordinary error."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from ..runtime.late import h5py

# This range of HDF5's own formats has checksums on all metadata, and attributes of any size.
_FORMATS = ("v110", "v110")


class _Deferring:
    """A file whose failed writes are remembered, not raised: HDF5 cannot close cleanly after one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._file, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except (OSError, KeyboardInterrupt, SystemExit) as error:
                self.error = self.error or error
                return 0

        return call


@contextmanager
def open_for_writing(file: BinaryIO) -> Iterator[h5py.File]:
    deferring = _Deferring(file)
    try:
        with h5py.File(deferring, "w", libver=_FORMATS) as root:
            yield root
    finally:
        if deferring.error:
            raise deferring.error
