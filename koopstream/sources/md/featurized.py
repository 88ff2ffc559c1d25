"""A run of MD frames as a trajectory of features."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...features.definition import Featurizer
from ..io.files import OpenFiles
from ..timeline import Run
from ..trajectory import Excerpt, Trajectory
from .reader import Indices, Reader
from .recording import Recording, read_checked

# Frames are decoded and featurized this many bytes at a time, so that the positions stay in the cache.
_PIECE_BYTES = 1 << 21


@dataclass(frozen=True, kw_only=True, eq=False)
class FeaturizedRun(Trajectory):
    reader: Reader
    run: Run
    featurizer: Featurizer
    recording: Recording | None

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
        return replace(self, reader=self.reader.window(first, last + 1), recording=None)

    def excerpts(self) -> list[Excerpt]:
        ends = [self.run.start - 1, *self.run.repeated.tolist(), self.run.stop]
        return [Excerpt(self.recording, range(a + 1, b)) for a, b in pairwise(ends) if a + 1 < b]

    def _featurize(self, frames: Indices, files: OpenFiles) -> NDArray:
        return self.featurizer(*read_checked(self.reader, self.label, frames, self.featurizer.atoms, files))
