"""Finding a dataset again when it is read, in the version of the file that was scanned."""

import os
from typing import Any, NamedTuple

from h5py import h5d, h5f, h5i

from ...errors import InputError
from ..arrays.shapes import Shape
from ..io.files import OpenFiles, Stamp
from ..io.hdf5_files import open_file


class LiveStamp(Stamp):
    """A file that this process has open for writing.

    Its bytes lag behind the library's buffers, so only the library may read it. It changes on disk
    whenever a handle is closed, so its version cannot be checked. As with an array in memory, the
    user must not change it during a pass.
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
