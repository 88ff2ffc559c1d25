"""Opening HDF5 files for reading, and putting the library's failures into words."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import h5py
from h5py import h5d, h5f, h5i

from ...errors import InputError, KoopstreamError
from ..files import OpenFiles, Stamp
from ..raw.shapes import Shape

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
    failures: list[OSError] = []
    for way in _WAYS:
        try:
            return h5py.File(path, "r", **way)
        except OSError as error:
            failures.append(error)
            if _has_writer(error) or not any(word in str(error) for word in ("lock", "SWMR")):
                break
    raise InputError(f"{path} {_diagnosis(path, failures[-1])}") from failures[-1]


def _has_writer(error: OSError) -> bool:
    return error.errno == errno.EAGAIN or "already open for write" in str(error)


def _diagnosis(path: str, error: OSError) -> str:
    if _has_writer(error):
        return (
            "is open for writing in another program, or its writer was killed. "
            "Wait until it is closed; after a crash, run `h5clear -s` on a copy."
        )
    if error.errno:
        return f"cannot be read: {os.strerror(error.errno)}. Check the path and its permissions."
    if os.path.getsize(path) == 0:
        return "is empty. Check the job that wrote it."
    if "signature not found" in str(error):
        return "is not an HDF5 file. Check its contents and its extension."
    state = "is cut short" if "truncated file" in str(error) else "is damaged"
    return f"{state}: {error}. Copy or write it again."


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Turn whatever h5py raises on a damaged file into an error that names the place."""
    try:
        yield
    except KoopstreamError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} is damaged: {error}. Copy or write it again.") from error


class LiveStamp(Stamp):
    """A file that this process has open for writing.

    Its bytes lag behind the library's buffers, so only the library may read it. It changes on disk
    whenever a handle is closed, so, like an array in memory, it is its owner's to keep still.
    """

    def check(self) -> None:
        Stamp.of(self.path)


def stamp_of(item: Any) -> Stamp:
    """The version of the file that holds a low-level h5py object."""
    file = h5i.get_file_id(item)
    return (LiveStamp if file.get_intent() & h5f.ACC_RDWR else Stamp).of(os.fsdecode(file.name))


class Place(NamedTuple):
    """The way to a dataset: open `file`, which has `stamp`, and follow `path`, which ends in `holder`.

    `file` is absolute but may be a symbolic link, since external links are relative to that.
    """

    file: str
    stamp: Stamp
    path: bytes
    holder: Stamp

    def __str__(self) -> str:
        return f"{self.file}:/{self.path.decode(errors='replace').lstrip('/')}"


class OpenStore(OpenFiles):
    """An HDF5 file that one thread reads, with the handles that belong to it."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        place.stamp.check()
        self._file = open_file(place.file)

    @staticmethod
    def of(place: Place, files: OpenFiles) -> "OpenStore":
        return files.get((OpenStore, place.file, place.stamp), lambda: OpenStore(place))

    def dataset(self, place: Place, shape: Shape, access: Any = None) -> h5d.DatasetID:
        """The dataset at `place`, if the links on the way still lead to the one that was seen."""
        dataset = h5d.open(self._file.id, place.path, access)
        linked = place.holder.path != place.stamp.path
        if linked:
            place.holder.check()
        if dataset.shape != shape or (linked and stamp_of(dataset).path != place.holder.path):
            raise InputError(f"{place} has changed since it was opened. Start again when it is complete.")
        return dataset

    def __exit__(self, *exception: object) -> None:
        super().__exit__(*exception)
        self._file.close()
