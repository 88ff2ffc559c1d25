"""Decoding the files of a study once, also when the workers are other processes."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine.options import Options, PassOptions
from ..engine.runner import decoded_once
from ..errors import warn
from ..estimation.mapping import featurize
from ..runtime.machine import is_in_memory
from ..sources.collection import Source
from ..sources.io.files import OpenFiles
from ..sources.source import source
from ..sources.trajectory import Excerpt, Trajectory
from ..units import show_bytes


@contextmanager
def decoded_for_workers(data: Source, given: PassOptions) -> Iterator[tuple[Source, PassOptions]]:
    """As `decoded_once`. The workers of an executor get a store in the scratch folder, if they see that."""
    options = Options.of(given)
    costly = all(each.decode_cost and each.stamps and not each.n_labels for each in data.compact)
    if options.executor is None or options.scratch is False or not costly:
        with decoded_once(data, given) as cached:
            yield cached
        return
    size = data.n_features * sum(each.n_frames * each.dtype.itemsize for each in data.trajectories)
    with tempfile.TemporaryDirectory(prefix="koopstream-", dir=options.scratch) as name:
        folder = os.path.abspath(name)
        room = min(0.8 * shutil.disk_usage(folder).free, options.budget / 4 if is_in_memory(folder) else size)
        if size <= room and options.executor.submit(os.path.isdir, folder).result():
            featurize(data, path := os.path.join(folder, "features.h5"), **given | {"checkpoint": None})
            pairs = zip(data.trajectories, source(path, check=False).trajectories, strict=True)
            stored = [_Stored(**own.described(), inner=own, copy=copy, path=path) for own, copy in pairs]
            data = Source(stored, data.space)
        else:
            warn(
                f"The files are decoded again in each pass, because {os.path.dirname(folder)} "
                f"{'is too small' if size > room else 'is not shared with the workers'}. To save that time, "
                f"give a shared folder with room for {show_bytes(size)} as scratch (--scratch)."
            )
        yield data, given


@dataclass(frozen=True, kw_only=True, eq=False)
class _Stored(Trajectory):
    """Known to results and checkpoints as `inner`, but read from its `copy` in the store at `path`."""

    inner: Trajectory
    copy: Trajectory
    path: str

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return self._nearest.read(start, stop, files).astype(self.dtype, copy=False)

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        return self._nearest.take(frames, files).astype(self.dtype, copy=False)

    def excerpts(self) -> list[Excerpt]:
        return self.inner.excerpts()

    @property
    def _nearest(self) -> Trajectory:
        """That one worker sees the folder does not mean that all do."""
        return self.copy if os.path.exists(self.path) else self.inner
