"""Opening HDF5 files for reading, and putting the library's failures into words."""

from __future__ import annotations

import errno
import os
from typing import Any

from ...errors import InputError, cannot_read
from ...runtime.late import h5py
from .files import reporting_damage as reporting_damage

# A file that this process has open already opens again only in the same way, and some network file
# systems have no locks.
_WAYS: tuple[dict[str, Any], ...] = (
    {},
    {"locking": False},
    {"locking": True},
    {"locking": "best-effort"},
    {"swmr": True},
)


def open_file(path: str) -> h5py.File:
    """The file, read-only."""
    for way in _WAYS:
        try:
            return h5py.File(path, "r", **way)
        except OSError as error:
            failure = error
            if _has_writer(error) or not any(word in str(error) for word in ("lock", "SWMR")):
                break
    if failure.errno and not _has_writer(failure):
        raise cannot_read(path, failure) from failure
    raise InputError(f"{path} {_diagnosis(path, failure)}") from failure


def _has_writer(error: OSError) -> bool:
    return error.errno == errno.EAGAIN or "already open for write" in str(error)


def _diagnosis(path: str, error: OSError) -> str:
    if _has_writer(error):
        return (
            "is open for writing in another program, or its writer was killed. "
            "Wait until it is closed; after a crash, run `h5clear -s` on a copy."
        )
    if os.path.getsize(path) == 0:
        return "is empty. Check the job that wrote it."
    if "signature not found" in str(error):
        return "is not an HDF5 file. Check its contents and its extension."
    state = "is cut short" if "truncated file" in str(error) else "is damaged"
    return f"{state}: {error}. Copy or write it again."
