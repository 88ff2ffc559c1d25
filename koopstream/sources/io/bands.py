"""Frames that are cheap only when decoded many at a time: chunked, compressed or transposed."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..trajectory import Trajectory
from .files import OpenFiles

# Bytes. Data that would need a larger band is decoded more than once instead.
LARGEST_BAND = 1 << 26
# Bytes of bands that a thread keeps, since each read overlaps the one before by the lag.
_KEPT = 1 << 24

INFLATE_COST = 5.0  # Nanoseconds per byte.


def fitting_band(rows: int, frames: int, frame_bytes: int, limit: int) -> tuple[int, int]:
    """The largest (trajectories, frames) within both `rows` × `frames` and `limit` bytes."""
    frames = max(1, min(frames, limit // frame_bytes))
    return max(1, min(rows, limit // (frames * frame_bytes))), frames


class _Recent:
    """The bands that one thread used last."""

    def __init__(self) -> None:
        self._bands: dict[Hashable, NDArray] = {}
        self._bytes = 0

    def get(self, key: Hashable, decode: Callable[[], NDArray]) -> NDArray:
        band = self._bands.pop(key, None)
        if band is None:
            while self._bytes > _KEPT and len(self._bands) > 1:
                self._bytes -= self._bands.pop(next(iter(self._bands))).nbytes
            band = decode()
            self._bytes += band.nbytes
        self._bands[key] = band
        return band


@dataclass(frozen=True, kw_only=True, eq=False)
class BandedTrajectory(Trajectory):
    """Trajectory `row` of a (trajectories, frames, features) array that is decoded a band at a time.

    Attributes:
        band: The trajectories and the frames in one band, which spans all features.
    """

    row: int
    band: tuple[int, int]

    @property
    @abstractmethod
    def array_key(self) -> Hashable:
        """Identifies the array, so that its trajectories share their bands."""

    @abstractmethod
    def decode(self, rows: slice, frames: slice, files: OpenFiles) -> NDArray:
        """That part of the array, in any type and layout. The slices may reach past its end."""

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        length = self.band[1]
        pieces = [
            self._band_from(first, files)[max(start - first, 0) : stop - first]
            for first in range(start - start % length, stop, length)
        ]
        if len(pieces) == 1:
            return np.ascontiguousarray(pieces[0], self.dtype)
        return np.concatenate(pieces, out=np.empty((stop - start, self.n_features), self.dtype))

    def _band_from(self, first: int, files: OpenFiles) -> NDArray:
        depth, length = self.band
        top = self.row - self.row % depth
        recent = files.get(_Recent, lambda: nullcontext(_Recent()))
        band = recent.get(
            (self.array_key, top, first),
            lambda: self.decode(slice(top, top + depth), slice(first, first + length), files),
        )
        return band[self.row - top]
