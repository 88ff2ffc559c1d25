"""The shape, type, position and attributes of datasets, at a few microseconds each."""

import os
import struct
from io import FileIO
from typing import NamedTuple

import numpy as np
from h5py import h5d, h5t

from ..arrays.shapes import Shape
from .attributes import Attributes, attributes_of

_LONGEST = 1024  # Bytes of header that are compared.
_LAYOUT = struct.Struct("<BBQQ")  # Version 3, class 1 (contiguous), address, size.


class DatasetHeader(NamedTuple):
    """The description of a dataset. `plain` means that its stored bytes are those of NumPy's `dtype`."""

    shape: Shape
    dtype: np.dtype
    plain: bool
    attributes: Attributes


_types: dict[bytes, tuple[np.dtype, bool]] = {}


def stored_type(dataset: h5d.DatasetID) -> tuple[np.dtype, bool]:
    """The dataset's NumPy type, and whether it needs no conversion. HDF5 also has 12-bit integers."""
    stored = dataset.get_type()
    key = stored.encode()
    if key not in _types:
        try:
            dtype = stored.dtype
        except (TypeError, ValueError):
            dtype = np.dtype("V1")
        _types[key] = dtype, dtype.kind in "fiub" and stored.equal(h5t.py_create(dtype))
    return _types[key]


def read_header(dataset: h5d.DatasetID) -> tuple[DatasetHeader, int | None]:
    """The header, and the position of the values in the file if they lie there plainly and in one piece."""
    header = DatasetHeader(dataset.shape or (), *stored_type(dataset), attributes_of(dataset))
    # With a user block, a dataset that was never written has a meaningless offset rather than none.
    written = header.plain and dataset.get_storage_size() > 0
    return header, dataset.get_offset() if written else None


class KnownHeaders:
    """Recognises the datasets of one file whose header repeats an earlier one's, but for the position.

    The library takes 30 µs to describe a dataset, which for thousands of short trajectories is longer
    than the arithmetic. Headers are compared as bytes, so anything unusual is left to the library.
    """

    def __init__(self, file: FileIO) -> None:
        self._file = file.fileno()
        self._size = os.fstat(self._file).st_size
        # By where the position stands in the header, and then by the rest of the header.
        self._known: dict[int, dict[bytes, tuple[DatasetHeader, int]]] = {}

    def recognise(self, address: int) -> tuple[DatasetHeader, int] | None:
        """What `read_header` would give for the object at `address`, if one like it is known."""
        block = self._block(address) if self._known else b""
        for at, known in self._known.items():
            if found := known.get(block[:at] + block[at + 8 :]):
                header, size = found
                offset = int.from_bytes(block[at : at + 8], "little")
                return (header, offset) if offset + size <= self._size else None
        return None

    def learn(self, address: int, header: DatasetHeader, offset: int, size: int) -> None:
        block, layout = self._block(address), _LAYOUT.pack(3, 1, offset, size)
        if block.count(layout) == 1:
            at = block.index(layout) + 2
            self._known.setdefault(at, {})[block[:at] + block[at + 8 :]] = header, size

    def _block(self, address: int) -> bytes:
        """A whole header of version 1, or nothing. Later versions have a checksum to be verified."""
        block = os.pread(self._file, _LONGEST, address) if address < self._size else b""
        length = 16 + int.from_bytes(block[8:12], "little")
        return block[:length] if length <= len(block) and block[0] == 1 else b""
