"""Chunked datasets, read and inflated outside the lock that h5py holds around every call."""

import math
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from io import FileIO
from itertools import pairwise

import numpy as np
from h5py import h5d, h5i, h5z
from numpy.typing import NDArray

from ..files import OpenFiles
from ..raw.bands import LARGEST_BAND, BandedTrajectory, fitting_band
from ..raw.plain import bytes_of, fill
from ..raw.shapes import extent
from . import filters
from .access import LiveStamp, OpenStore, reporting_damage
from .dataset import StoredDataset, grows_sideways
from .headers import stored_type

# Each thread lists the chunks of a dataset before it reads it, at 3 µs and 24 bytes each.
_MOST_CHUNKS = 1 << 18
# Bytes. Small chunks are gathered into bands of this size, and large bands are decoded in such batches.
_BATCH = 1 << 20


def direct_band(dataset: StoredDataset, opened: h5d.DatasetID) -> tuple[int, int] | None:
    """The (trajectories, frames) to decode at a time, or None if the dataset is one for the library."""
    storage = dataset.storage
    if not storage.chunks or not stored_type(opened)[1] or isinstance(dataset.place.holder, LiveStamp):
        return None
    if storage.filters and not {h5z.FILTER_DEFLATE} <= set(storage.filters) <= filters.KNOWN:
        return None
    # Some versions of HDF5 list wrong addresses after a user block, and wrong corners for sideways growth.
    if h5i.get_file_id(opened).get_create_plist().get_userblock() or grows_sideways(opened):
        return None
    if math.prod(storage.grid(dataset.shape)) > _MOST_CHUNKS or not hasattr(opened, "chunk_iter"):
        return None
    depth, length, _ = extent(storage.chunks)
    frame_bytes = extent(dataset.shape)[2] * dataset.dtype.itemsize
    row_bytes = depth * length * frame_bytes
    if row_bytes <= LARGEST_BAND:
        return depth, length * max(1, _BATCH // row_bytes)
    if not storage.filters:
        return None  # The library reads part of an unfiltered chunk without the rest.
    # One compressed chunk has to be held whole anyway.
    limit = max(LARGEST_BAND, math.prod(storage.chunks) * dataset.dtype.itemsize)
    return fitting_band(depth, length, frame_bytes, limit)


@dataclass(frozen=True, kw_only=True, eq=False)
class ChunkedTrajectory(BandedTrajectory):
    """A trajectory of a dataset whose chunks are unfiltered or compressed with gzip."""

    dataset: StoredDataset

    @property
    def array_key(self) -> Hashable:
        return self.dataset.place

    def decode(self, rows: slice, frames: slice, files: OpenFiles) -> NDArray:
        place, chunk = self.dataset.place, extent(self.dataset.storage.chunks)
        store = OpenStore.of(place, files)
        with reporting_damage(self.name):
            table = store.get((ChunkedTrajectory, place), lambda: nullcontext(self._list_chunks(store)))
            file = bytes_of(place.holder, store)
            # The chunks that the band touches, and where it lies in them.
            (deep, rows), (long, frames) = _locate(rows, chunk[0]), _locate(frames, chunk[1])
            table = table[deep, long]
            step = max(1, 4 * _BATCH // (math.prod(table.shape[:2] + chunk) * self.dataset.dtype.itemsize))
            if step >= table.shape[2]:
                return self._assemble(table, file)[rows, frames, : self.n_features]
            band = None
            for column in range(0, table.shape[2], step):
                first = column * chunk[2]
                part = self._assemble(table[:, :, column : column + step], file)
                part = part[rows, frames, : self.n_features - first]
                if band is None:
                    band = np.empty((*part.shape[:2], self.n_features), part.dtype)
                band[:, :, first : first + part.shape[2]] = part
            return np.asarray(band)

    def _list_chunks(self, store: OpenStore) -> NDArray[np.int64]:
        """The address, size and skipped filters of each chunk, by (trajectory, frame, feature) block."""
        dataset = self.dataset
        listed: list[int] = []
        store.dataset(dataset.place, dataset.shape).chunk_iter(
            lambda chunk: listed.extend(
                (chunk.byte_offset, chunk.size, chunk.filter_mask, *chunk.chunk_offset)
            )
        )
        found = np.array(listed, np.int64).reshape(-1, 3 + len(dataset.shape))
        found = found[(found[:, 3:] < dataset.shape).all(axis=1)]
        grid = dataset.storage.grid(dataset.shape)
        table = np.zeros((*grid, 3), np.int64)
        table[tuple((found[:, 3:] // dataset.storage.chunks).T)] = found[:, :3]
        if table[..., 1].min() <= 0 or (table[..., 0] + table[..., 1]).max() > dataset.place.holder.size:
            raise ValueError("a chunk is missing or lies outside the file")
        return table.reshape(*extent(grid), 3)

    def _assemble(self, table: NDArray[np.int64], file: FileIO) -> NDArray:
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
