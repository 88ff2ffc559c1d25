"""Datasets that are not plain bytes: the check that all of one is there, and reading through h5py."""

import math
from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5p, h5z
from numpy.typing import NDArray

from ...errors import InputError, ResourceError, optional_import
from ..arrays.shapes import Shape, extent
from ..arrays.slabs import INFLATE_COST, LARGEST_SLAB
from ..io.files import OpenFiles, Stamp
from ..io.hdf5_files import reporting_damage
from ..trajectory import Trajectory
from .access import OpenStore, Place

Box = tuple[range, ...]


@dataclass(frozen=True)
class Dataset(ABC):
    """A dataset whose every value has been written."""

    shape: Shape
    dtype: np.dtype
    place: Place

    @property
    def stamps(self) -> tuple[Stamp, ...]:
        """The files that its values depend on."""
        return self.place.stamp, self.place.holder

    @property
    @abstractmethod
    def compressed(self) -> bool: ...

    @abstractmethod
    def read(self, box: Box, files: OpenFiles) -> NDArray:
        """The values in one range per axis."""

    def by_row(self) -> list["Dataset"]:
        """For each trajectory, a dataset that suffices to read it."""
        return [self] * extent(self.shape)[0]

    @property
    def decode_cost(self) -> float:
        return INFLATE_COST * extent(self.shape)[2] * self.dtype.itemsize if self.compressed else 0.0


@dataclass(frozen=True)
class Storage:
    """How values are stored: in `chunks` (empty if not) that pass through `filters`, in writing order."""

    chunks: Shape
    filters: tuple[int, ...]

    def grid(self, shape: Shape) -> Shape:
        """The number of chunks along each axis."""
        return tuple(-(-length // chunk) for length, chunk in zip(shape, self.chunks, strict=True))


@dataclass(frozen=True)
class StoredDataset(Dataset):
    """A dataset that is not virtual. If it is `plain`, its unfiltered bytes are those of `dtype`."""

    storage: Storage
    plain: bool

    @property
    def compressed(self) -> bool:
        return bool(set(self.storage.filters) - {h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32})

    def read(self, box: Box, files: OpenFiles) -> NDArray:
        store = OpenStore.of(self.place, files)
        with reporting_damage(str(self.place)):
            dataset = store.get((h5py.Dataset, self.place), lambda: nullcontext(self._open(store)))
            return dataset[tuple(slice(axis.start, axis.stop, axis.step) for axis in box)]

    def _open(self, store: OpenStore) -> h5py.Dataset:
        load_filters(self.storage.filters, str(self.place))  # Each worker process needs them anew.
        access = h5p.create(h5p.DATASET_ACCESS)
        if self.storage.filters:
            # Threads share the cache of a dataset, so it holds several rows of chunks.
            chunk = math.prod(self.storage.chunks) * self.dtype.itemsize
            row = chunk * self.storage.grid(self.shape)[-1] if len(self.shape) > 1 else chunk
            size = max(chunk, min(max(8 * row, 1 << 23), LARGEST_SLAB))
            access.set_chunk_cache(min(10 * size // chunk, 1 << 17) | 1, size, 0.75)
        return h5py.Dataset(store.dataset(self.place, self.shape, access), readonly=True)


def checked_storage(dataset: h5d.DatasetID, creation: Any, name: str) -> Storage:
    """How a dataset is stored. HDF5 reads as zeros whatever was never written, so that is refused."""
    shape = dataset.shape
    if creation.get_external_count():
        raise InputError(
            f"{name} keeps its values in raw files outside the store, which cannot be checked. "
            "Copy them into an ordinary dataset."
        )
    if creation.get_layout() != h5d.CHUNKED:
        if math.prod(shape) and not dataset.get_storage_size():
            raise InputError(
                f"{name} was created but never written. Write it, or leave it out with datasets=."
            )
        return Storage((), ())
    filters = tuple(creation.get_filter(i)[0] for i in range(creation.get_nfilters()))
    storage = Storage(creation.get_chunk(), filters)
    expected, written = math.prod(storage.grid(shape)), dataset.get_num_chunks()
    if written < expected:
        raise InputError(
            f"{name} is incomplete: {expected - written:,} of its {expected:,} chunks were never written. "
            "Write them, resize it to the frames that exist, or leave it out with datasets=."
        )
    load_filters(filters, name)
    return storage


def load_filters(filters: tuple[int, ...], name: str) -> None:
    for code in filters:
        if not h5z.filter_avail(code):
            optional_import(
                "hdf5plugin", f"{name} is compressed with HDF5 filter {code}, and so", "hdf5plugin"
            )
        if not h5z.filter_avail(code):
            raise ResourceError(
                f"{name} is compressed with HDF5 filter {code}, which hdf5plugin does not have. "
                "Set HDF5_PLUGIN_PATH to the filter's folder, or write the store with gzip."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class DatasetTrajectory(Trajectory):
    """Trajectory `row` of a dataset that the library decodes."""

    dataset: Dataset
    row: int

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        rows, frames, features = range(self.row, self.row + 1), range(start, stop), range(self.n_features)
        box = ((frames,), (frames, features), (rows, frames, features))[len(self.dataset.shape) - 1]
        return np.ascontiguousarray(self.dataset.read(box, files), self.dtype).reshape(stop - start, -1)
