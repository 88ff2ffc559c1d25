"""A run of MD frames as a trajectory of features."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, reading
from ...features.definition import Featurizer
from ..io.files import OpenFiles
from ..timeline import Run
from ..trajectory import Trajectory
from .reader import Indices, Reader

# Frames are decoded and featurized this many bytes at a time, so that the positions stay in the cache.
_PIECE_BYTES = 1 << 21
# No system is a metre wide: such a value is random bits, or NetCDF's filler for what was never written.
_LARGEST_NM = 1e9
# This many atoms exactly at the origin are a hole in the file, which reads as zeros.
_BLANK_ATOMS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class FeaturizedRun(Trajectory):
    reader: Reader
    run: Run
    featurizer: Featurizer

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return self.take(np.arange(start, stop), files)

    def take(self, frames: Indices, files: OpenFiles) -> NDArray:
        frames = self.run.in_file(frames)
        frame_bytes = 12 * self.reader.atoms_touched(self.featurizer.atoms) + 4 * self.n_features
        piece = max(1, _PIECE_BYTES // frame_bytes)
        features = np.empty((len(frames), self.n_features), self.dtype)
        for start in range(0, len(frames), piece):
            features[start : start + piece] = self._featurize(frames[start : start + piece], files)
        return features

    def window(self, start: int, stop: int) -> Self:
        first, last = self.run.in_file(np.array([start, stop - 1])).tolist()
        return replace(self, reader=self.reader.window(first, last + 1))

    def _featurize(self, frames: Indices, files: OpenFiles) -> NDArray:
        # Damaged numbers overflow, and are reported below.
        with reading(f"{self.label}, near frame {frames[0]:,},"), np.errstate(all="ignore"):
            xyz, box = self.reader.read(frames, self.featurizer.atoms, files)
            xyz = np.ascontiguousarray(xyz, np.float32)
            box = None if box is None else np.ascontiguousarray(box, np.float32)
        self._check(frames, xyz, box)
        return self.featurizer(xyz, box)

    def _check(self, frames: Indices, xyz: NDArray, box: NDArray | None) -> None:
        """Refuse what no simulation gives. Most formats have no checksum, so damage shows only here."""
        for name, values in (("positions", xyz), ("box vectors", box)):
            if values is not None and not -_LARGEST_NM < values.min() <= values.max() < _LARGEST_NM:
                sound = (np.abs(values) < _LARGEST_NM).all(axis=(1, 2))
                raise self._damaged(frames[sound.argmin()], f"its {name} are huge or not numbers")
        rows, atoms = np.divmod(np.flatnonzero(xyz[:, :, 0] == 0), xyz.shape[1])
        at_origin = np.bincount(rows[~xyz[rows, atoms].any(axis=1)], minlength=1)
        if (blank := at_origin >= np.clip(xyz.shape[1], 2, _BLANK_ATOMS)).any():
            raise self._damaged(frames[blank.argmax()], "atoms lie together at zero, as if never written")

    def _damaged(self, frame: int, cause: str) -> InputError:
        return InputError(
            f"{self.label} is damaged at frame {frame:,}: {cause}. Restore it, or leave it out."
        )
