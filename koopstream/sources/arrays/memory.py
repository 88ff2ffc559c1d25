"""Arrays in memory, and whatever can be sliced like an array."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..instances import is_instance
from ..io.files import OpenFiles
from ..trajectory import Trajectory, float_type
from .shapes import check_array, extent, row_parts
from .slabs import INFLATE_COST


@dataclass(frozen=True, kw_only=True, eq=False)
class SlicedTrajectory(Trajectory):
    """The frames `values[*row, :]` of any array, fetched when they are read."""

    values: Any
    row: tuple[int, ...] = ()

    @property
    def is_stored(self) -> bool:
        """Whether the frames exist already. An unknown kind of array may compute them, at any cost."""
        kinds = ("numpy", "ndarray"), ("zarr", "Array"), ("h5py", "Dataset")
        return any(is_instance(self.values, *kind) for kind in kinds)

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values[(*self.row, slice(start, stop)) if self.row else slice(start, stop)]

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        block = self._fetch(start, stop)
        if type(block) is not np.ndarray:
            block = self._dense(block, start)
        if len(block) != stop - start:
            raise InputError(f"{self.name} has shrunk since it was opened. Start again when it is complete.")
        return np.require(block, self.dtype, ("C", "A")).reshape(stop - start, self.n_features)

    def _dense(self, block: Any, start: int) -> NDArray:
        block = np.asanyarray(block.toarray() if hasattr(block, "toarray") else block)
        if np.ma.is_masked(block):
            frame, feature = np.argwhere(block.mask.reshape(len(block), -1))[0]
            raise InputError(
                f"{self.name} has a masked value at frame {start + frame:,}, feature {feature}. "
                "Fill the masked values, or split the trajectory where frames are missing."
            )
        return np.asarray(block)


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTrajectory(SlicedTrajectory):
    """A NumPy array that begins at frame `first`."""

    first: int = 0

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values[start - self.first : stop - self.first]

    def window(self, start: int, stop: int) -> Self:
        """The same trajectory, holding (and so pickling) only frames `start` to `stop`."""
        return replace(self, values=self._fetch(start, stop), first=start)


def from_array(value: Any, label: str) -> list[Trajectory] | None:
    """The trajectories in `value`, or None if it is no array.

    The shape is (frames,), (frames, features) or (trajectories, frames, features).
    """
    if isinstance(value, np.ndarray):
        return _from_numpy(value, label)
    if not (hasattr(value, "shape") and hasattr(value, "__getitem__")):
        return None
    if hasattr(value, "columns"):
        raise InputError(f"{label} is a table, but not one of pandas. Convert it, as with .to_pandas().")
    return from_sliceable(value, label) if hasattr(value, "dtype") else None


def _from_numpy(array: NDArray, label: str) -> list[Trajectory]:
    check_array(label, array.shape, array.dtype)
    # A `matrix` or a `memmap` becomes a plain array. A masked array keeps its mask.
    array = array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    _, frames, width = extent(array.shape)
    dtype = float_type(array.dtype)
    return [
        ArrayTrajectory(label=label, part=part, n_frames=frames, n_features=width, dtype=dtype, values=values)
        for part, values in zip(row_parts(array.shape), array if array.ndim == 3 else [array], strict=True)
    ]


def from_sliceable(array: Any, label: str, **described: Any) -> list[Trajectory]:
    array = array.tocsr() if hasattr(array, "tocsr") else array  # The sparse format whose rows slice.
    try:
        shape = tuple(map(int, array.shape))
        stored = array.dtype if isinstance(array.dtype, np.dtype) else np.asarray(array[:0]).dtype
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"{label} cannot be read as an array: {error}. Convert it to NumPy.") from error
    check_array(label, shape, stored)
    _, frames, width = extent(shape)
    compressed = getattr(array, "compressors", None) or getattr(array, "compression", None)
    return [
        SlicedTrajectory(
            label=label,
            part=part,
            n_frames=frames,
            n_features=width,
            dtype=float_type(stored),
            decode_cost=INFLATE_COST * width * stored.itemsize if compressed else 0.0,
            values=array,
            row=(row,) if part else (),
            **described,
        )
        for row, part in enumerate(row_parts(shape))
    ]
