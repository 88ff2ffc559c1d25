"""Frames that are cheap only when decoded many at a time: chunked, compressed or transposed.

A slab is the part of an array that is decoded at once: all features, of some frames of some trajectories.
"""

from abc import abstractmethod
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..io.cache import LruCache
from ..io.files import OpenFiles
from ..trajectory import Trajectory

# Bytes. Data that would need a larger slab is decoded more than once instead.
LARGEST_SLAB = 1 << 26
# Bytes of slabs that a thread keeps, since each read overlaps the one before by the lag.
_KEPT = 1 << 24

INFLATE_COST = 5.0  # Nanoseconds per byte.


def fitting_slab(rows: int, frames: int, frame_bytes: int, limit: int) -> tuple[int, int]:
    """The largest (trajectories, frames) within both `rows` × `frames` and `limit` bytes."""
    frames = max(1, min(frames, limit // frame_bytes))
    return max(1, min(rows, limit // (frames * frame_bytes))), frames


@dataclass(frozen=True, kw_only=True, eq=False)
class SlabTrajectory(Trajectory):
    """Trajectory `row` of a (trajectories, frames, features) array that is decoded a slab at a time.

    Attributes:
        slab: The number of trajectories and of frames in one slab.
    """

    row: int
    slab: tuple[int, int]

    @property
    @abstractmethod
    def array_key(self) -> Hashable:
        """Identifies the array, so that its trajectories share their slabs."""

    @abstractmethod
    def decode(self, rows: slice, frames: slice, files: OpenFiles) -> NDArray:
        """That part of the array, in any type and layout. The slices may reach past its end."""

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        length = self.slab[1]
        pieces = [
            self._slab_from(first, files)[max(start - first, 0) : stop - first]
            for first in range(start - start % length, stop, length)
        ]
        if len(pieces) == 1:
            return np.ascontiguousarray(pieces[0], self.dtype)
        return np.concatenate(pieces, out=np.empty((stop - start, self.n_features), self.dtype))

    def _slab_from(self, first: int, files: OpenFiles) -> NDArray:
        depth, length = self.slab
        top = self.row - self.row % depth
        recent: LruCache[NDArray] = files.get(
            "slabs", lambda: nullcontext(LruCache(_KEPT, lambda slab: slab.nbytes))
        )
        slab = recent.get(
            (self.array_key, top, first),
            lambda: self.decode(slice(top, top + depth), slice(first, first + length), files),
        )
        return slab[self.row - top]
