"""A task: some segments, read block by block and handed to a job."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from threading import Event
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..moments.batches import Pairs, consecutive_pairs
from ..moments.counts import Frames, OneHot
from ..moments.frames import all_finite, as_block, check_finite
from ..runtime.arrays import Integers
from ..runtime.machine import blas_threads, keep_freed_blocks
from ..sources.io.files import OpenFiles, unchanged
from ..sources.trajectory import Trajectory
from .plan import Segments, divide, n_frames

Value = TypeVar("Value")

# Up to this many frames, one read of them all is cheaper than working out which are needed.
_FEW_FRAMES = 256


@dataclass(frozen=True, eq=False)
class Block:
    """The frames of some segments, stacked.

    Attributes:
        frames: Of the data: (rows, features), finite and read-only.
        aligned: The same rows of each of the plan's other sources.
        rows: The row at which each segment begins, and the end of the last.
        scattered: The frame numbers of those segments whose rows are not consecutive frames.
    """

    frames: Frames
    aligned: tuple[Frames, ...]
    segments: Segments
    stride: int
    rows: Integers
    scattered: dict[int, Integers]
    _pairs: dict[int, Pairs] = field(default_factory=dict)
    _units: dict[int, Integers] = field(default_factory=dict)

    def pairs(self, lag: int) -> Pairs:
        """The rows of the pairs, unweighted. Callers share the arrays, and must not change them."""
        if lag not in self._pairs:
            self._pairs[lag] = self._find_pairs(lag)
        return self._pairs[lag]

    def units(self, lag: int) -> Integers:
        """The unit that each pair belongs to."""
        if lag not in self._units:
            self._units[lag] = np.repeat(self.segments.unit, self.segments.n_pairs(self.stride, lag))
        return self._units[lag]

    def locate(self, row: int) -> tuple[int, int]:
        """The trajectory and the frame in a row."""
        k = int(np.searchsorted(self.rows, row, side="right")) - 1
        offset = row - self.rows[k]
        frame = self.scattered[k][offset] if k in self.scattered else self.segments.start[k] + offset
        return int(self.segments.trajectory[k]), int(frame)

    def _find_pairs(self, lag: int) -> Pairs:
        counts = self.segments.n_pairs(self.stride, lag)
        if len(counts) == 1 and not self.scattered:
            return consecutive_pairs(int(counts[0]), lag)
        offsets = np.append(0, np.cumsum(counts))
        first = (np.arange(offsets[-1]) + np.repeat((self.rows - offsets)[:-1], counts)).astype(np.int32)
        second = first + np.int32(lag)
        for k, frames in self.scattered.items():
            starts = self.segments.start[k] + self.stride * np.arange(counts[k])
            own = slice(*offsets[k : k + 2])
            first[own], second[own] = self.rows[k] + np.searchsorted(frames, [starts, starts + lag])
        return Pairs(first, second)


@dataclass(frozen=True)
class Cost:
    """What a job needs, roughly.

    Attributes:
        per_start: Nanoseconds of arithmetic for each frame that starts pairs.
        per_task: Nanoseconds to set up, finish and merge one value.
        working: Bytes while a task runs, without its blocks.
        value: Bytes of a task's value, which does not grow with its frames...
        value_per_start: ...and bytes that do.
        labels: Whether it uses the labels of indicator functions, and never makes an array of these.
    """

    per_start: float = 0.0
    per_task: float = 0.0
    working: int = 0
    value: int = 0
    value_per_start: int = 0
    labels: bool = False


class Job(ABC, Generic[Value]):
    """What a pass computes. It is sent to the workers, so it holds no more than they need."""

    @property
    def cost(self) -> Cost:
        return Cost()

    @abstractmethod
    def __call__(self, blocks: Iterator[Block]) -> Value:
        """The value of one task, which has at least one block."""

    @abstractmethod
    def merge(self, total: Value, value: Value) -> Value:
        """Both values as one. It may reuse the memory of `value`, but leaves `total` as it is."""


class BlockJob(Job[Value]):
    """A job that carries nothing over from one block to the next."""

    @abstractmethod
    def value(self, block: Block) -> Value: ...

    def __call__(self, blocks: Iterator[Block]) -> Value:
        return reduce(self.merge, map(self.value, blocks))


class Stopped(Exception):
    """A task was given up, because the pass has ended."""


@dataclass(frozen=True, eq=False)
class Task:
    """Segments, with the trajectories that they lie in: by number, for each source of the plan."""

    segments: Segments
    sources: tuple[dict[int, Trajectory], ...]
    lags: tuple[int, ...]
    stride: int
    block_size: int

    def run(self, job: Job[Value], stop: Event | None = None) -> Value:
        stamps = set().union(*{each.stamps for source in self.sources for each in source.values()})
        keep_freed_blocks()
        with blas_threads(1), OpenFiles() as files, unchanged(stamps):
            return job(self._blocks(files, stop))

    def portable(self) -> Self:
        """The task for another process, without the frames in memory that it does not read."""
        numbers = self.segments.trajectory.tolist()
        first = dict(zip(numbers[::-1], self.segments.start[::-1].tolist(), strict=True))
        last = dict(zip(numbers, self._ends(self.segments).tolist(), strict=True))
        windows = (
            {i: each.window(first[i], last[i]) for i, each in source.items()} for source in self.sources
        )
        return replace(self, sources=tuple(windows))

    def _blocks(self, files: OpenFiles, stop: Event | None) -> Iterator[Block]:
        n_blocks = -(-n_frames(self.segments, self.stride, self.lags) // self.block_size)
        for segments in divide(self.segments, n_blocks, self.stride, self.lags):
            if stop is not None and stop.is_set():
                raise Stopped
            if segments:
                yield self._read(segments, files)

    def _ends(self, segments: Segments) -> Integers:
        """Past the last frame that each segment's pairs reach."""
        return np.minimum(segments.stop + self.lags[-1], segments.length)

    def _read(self, segments: Segments, files: OpenFiles) -> Block:
        numbers, starts, ends = segments.trajectory.tolist(), segments.start, self._ends(segments)
        # All frames between are read, unless a stride or a long lag leaves large gaps.
        gapped = ends - starts > np.maximum(_FEW_FRAMES, (segments.stop - starts) * (len(self.lags) + 1))
        scattered = {
            k: self._needed(segments, k) for k in np.flatnonzero(gapped | (self.stride > 1)).tolist()
        }
        sizes = ends - starts
        sizes[list(scattered)] = [len(frames) for frames in scattered.values()]

        arrays = []
        for source in self.sources:
            trajectories = [source[i] for i in numbers]
            if not scattered:
                arrays.append(trajectories[0].read_stacked(trajectories, starts, ends, files))
                continue
            pieces = [
                each.take(scattered[k], files)
                if k in scattered
                else each.read(int(starts[k]), int(ends[k]), files)
                for k, each in enumerate(trajectories)
            ]
            arrays.append(np.concatenate(pieces))
        frames, *aligned = map(_as_frames, arrays, (source[numbers[0]] for source in self.sources))
        rows = np.append(0, np.cumsum(sizes))
        block = Block(frames, tuple(aligned), segments, self.stride, rows, scattered)
        for source, array in zip(self.sources, arrays, strict=True):
            if not all_finite(array):
                row = int(np.argmin(np.isfinite(array).all(axis=1)))
                number, frame = block.locate(row)
                each = source[number]
                in_file = each.skipped + each.every * frame
                check_finite(array[row : row + 1], each.name, [in_file], each.feature_names or ())
        return block

    def _needed(self, segments: Segments, k: int) -> Integers:
        """The frames of one segment's pairs."""
        starts = np.arange(segments.start[k], segments.stop[k], self.stride)
        frames = np.sort(np.concatenate([starts + lag for lag in {0, *self.lags}]), kind="stable")
        return frames[np.append(True, frames[1:] != frames[:-1]) & (frames < segments.length[k])]


def _as_frames(values: NDArray, trajectory: Trajectory) -> Frames:
    if not trajectory.n_labels:
        return as_block(values)
    with np.errstate(invalid="ignore"):  # The caller reports NaN.
        return OneHot(values[:, 0].astype(np.intp), trajectory.n_labels)
