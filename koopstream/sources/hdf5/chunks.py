"""Chunked datasets, read and inflated outside the lock that h5py holds around every call."""

import math
import operator
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from io import FileIO
from itertools import pairwise
from typing import Any

import numpy as np
from h5py import h5d, h5s, h5z
from numpy.typing import NDArray

from ..arrays.shapes import extent
from ..arrays.slabs import LARGEST_SLAB, SlabTrajectory, fitting_slab
from ..io.files import OpenFiles, Stamp, bytes_of, fill, open_bytes
from ..io.hdf5_files import reporting_damage
from . import filters
from .access import LiveStamp, OpenStore
from .dataset import StoredDataset

# Each thread lists the chunks of a dataset before it reads it, at 4 µs and 24 bytes each.
_MOST_CHUNKS = 1 << 18
# A list this short travels with the trajectory, which is then read without the library altogether.
_FEW_CHUNKS = 64
# Bytes. Small chunks are gathered into slabs of this size, and large slabs are decoded in such batches.
_BATCH = 1 << 20

# The address, the size and the skipped filters of each chunk, by its (trajectory, frame, feature) block.
Table = NDArray[np.int64]


def direct_reading(dataset: StoredDataset, opened: h5d.DatasetID) -> dict[str, Any] | None:
    """The `slab` and `table` of its `ChunkedTrajectory`, or None if h5py must read the dataset."""
    storage, holder = dataset.storage, dataset.place.holder
    if not storage.chunks or not dataset.plain or isinstance(holder, LiveStamp):
        return None
    if storage.filters and not {h5z.FILTER_DEFLATE} <= set(storage.filters) <= filters.KNOWN:
        return None
    # Some versions of HDF5 list wrong addresses after a user block, and wrong corners for sideways growth.
    if not hasattr(opened, "chunk_iter") or _has_user_block(holder) or _grows_sideways(opened):
        return None
    count, slab = math.prod(storage.grid(dataset.shape)), _slab(dataset)
    if not 0 < count <= _MOST_CHUNKS or slab is None or _has_unfiltered_edge(dataset, opened):
        return None
    return {"slab": slab, "table": _list_chunks(dataset, opened) if count <= _FEW_CHUNKS else None}


@lru_cache(maxsize=1)
def _has_user_block(stamp: Stamp) -> bool:
    with open_bytes(stamp) as file:
        return file.read(4) != b"\x89HDF"


def _grows_sideways(opened: h5d.DatasetID) -> bool:
    """Whether the dataset's one unlimited axis is not the first."""
    limits = opened.get_space().get_simple_extent_dims(True)
    return limits.count(h5s.UNLIMITED) == 1 and limits[0] != h5s.UNLIMITED


def _has_unfiltered_edge(dataset: StoredDataset, opened: h5d.DatasetID) -> bool:
    """HDF5 can be told not to filter chunks that reach past the edge. In h5py only their size shows it."""
    shape, chunks = dataset.shape, dataset.storage.chunks
    if not dataset.storage.filters or not any(map(operator.mod, shape, chunks)):
        return False
    corner = tuple((length - 1) // chunk * chunk for length, chunk in zip(shape, chunks, strict=True))
    return bool(opened.get_chunk_info_by_coord(corner).size == math.prod(chunks) * dataset.dtype.itemsize)


def _slab(dataset: StoredDataset) -> tuple[int, int] | None:
    """The (trajectories, frames) to decode at a time: whole rows of chunks, where memory allows."""
    depth, length, width = extent(dataset.storage.chunks)
    frame_bytes = extent(dataset.shape)[2] * dataset.dtype.itemsize
    row_bytes = depth * length * frame_bytes
    if row_bytes <= LARGEST_SLAB:
        return depth, length * max(1, _BATCH // row_bytes)
    if not dataset.storage.filters:
        return None  # The library reads part of an unfiltered chunk without the rest.
    # One compressed chunk has to be held whole anyway.
    limit = max(LARGEST_SLAB, depth * length * width * dataset.dtype.itemsize)
    return fitting_slab(depth, length, frame_bytes, limit)


def _list_chunks(dataset: StoredDataset, opened: h5d.DatasetID) -> Table:
    grid, chunks = dataset.storage.grid(dataset.shape), dataset.storage.chunks
    table = np.zeros((*grid, 3), np.int64)

    def note(chunk: h5d.StoreInfo) -> None:
        block = tuple(map(operator.floordiv, chunk.chunk_offset, chunks))
        if all(map(operator.lt, block, grid)) and chunk.byte_offset + chunk.size <= dataset.place.holder.size:
            table[block] = chunk.byte_offset, chunk.size, chunk.filter_mask

    opened.chunk_iter(note)
    if not table[..., 1].all():
        raise ValueError("a chunk is missing or lies outside the file")
    return table.reshape(*extent(grid), 3)


@dataclass(frozen=True, kw_only=True, eq=False)
class ChunkedTrajectory(SlabTrajectory):
    """A trajectory of a dataset whose chunks are unfiltered or compressed with gzip."""

    dataset: StoredDataset
    table: Table | None

    @property
    def array_key(self) -> Hashable:
        return self.dataset.place

    def decode(self, rows: slice, frames: slice, files: OpenFiles) -> NDArray:
        _, _, width = chunk = extent(self.dataset.storage.chunks)
        # The chunks that the slab touches, and where it lies in them.
        (deep, rows), (long, frames) = _locate(rows, chunk[0]), _locate(frames, chunk[1])
        with reporting_damage(self.name):
            table, file = self._open(files)
            table = table[deep, long]
            step = max(1, 4 * _BATCH // (math.prod(table.shape[:2] + chunk) * self.dataset.dtype.itemsize))
            if step >= table.shape[2]:
                return self._assemble(table, file)[rows, frames, : self.n_features]
            size = len(range(table.shape[0] * chunk[0])[rows]), len(range(table.shape[1] * chunk[1])[frames])
            slab = np.empty((*size, self.n_features), self.dataset.dtype)
            for column in range(0, table.shape[2], step):
                part = slab[:, :, column * width : (column + step) * width]
                assembled = self._assemble(table[:, :, column : column + step], file)
                part[...] = assembled[rows, frames, : part.shape[2]]
            return slab

    def _open(self, files: OpenFiles) -> tuple[Table, FileIO]:
        dataset, place = self.dataset, self.dataset.place
        if self.table is not None:
            return self.table, bytes_of(place.holder, files)
        store = OpenStore.of(place, files)
        table = store.get(
            place, lambda: nullcontext(_list_chunks(dataset, store.dataset(place, dataset.shape)))
        )
        return table, bytes_of(place.holder, store)

    def _assemble(self, table: Table, file: FileIO) -> NDArray:
        """A block of whole chunks as one (trajectories, frames, features) array."""
        dtype, storage = self.dataset.dtype, self.dataset.storage
        depth, length, width = extent(storage.chunks)
        addresses, sizes, skipped = table.reshape(-1, 3).T
        data, bounds = _gather(file, addresses, sizes)
        if storage.filters:
            size = depth * length * width * dtype.itemsize
            chunks = [
                filters.unfilter(data[start:stop], storage.filters, mask, dtype.itemsize, size)
                for (start, stop), mask in zip(pairwise(bounds), skipped.tolist(), strict=True)
            ]
            data = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
        # Move a chunk's share of a frame as one item: NumPy is slow over a short last axis.
        items = data.view(f"V{width * dtype.itemsize}").reshape(*table.shape[:3], depth, length)
        joined = np.ascontiguousarray(items.transpose(0, 3, 1, 4, 2))
        return joined.reshape(-1).view(dtype).reshape(table.shape[0] * depth, table.shape[1] * length, -1)


def _locate(wanted: slice, chunk: int) -> tuple[slice, slice]:
    """Along one axis: the chunks that hold `wanted`, and its position counted from the first of them."""
    first, skip = divmod(wanted.start, chunk)
    return slice(first, -(-wanted.stop // chunk)), slice(skip, skip + wanted.stop - wanted.start)


def _gather(file: FileIO, addresses: NDArray, sizes: NDArray) -> tuple[NDArray[np.uint8], list[int]]:
    """The stored chunks end to end, and their bounds. Neighbours in the file are read in one call."""
    bounds = [0, *np.cumsum(sizes).tolist()]
    data = np.empty(bounds[-1], np.uint8)
    breaks = np.flatnonzero(addresses[1:] != (addresses + sizes)[:-1]) + 1
    for first, end in pairwise([0, *breaks.tolist(), len(sizes)]):
        fill(data[bounds[first] : bounds[end]], file, int(addresses[first]))
    return data, bounds
