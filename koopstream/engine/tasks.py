"""A task: some segments, read block by block and handed to a job."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from threading import Event
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..machine import blas_threads, keep_freed_blocks
from ..moments.batches import Pairs, consecutive_pairs
from ..moments.frames import all_finite, as_block, check_finite
from ..sources.files import OpenFiles, unchanged
from ..sources.trajectory import Frames, Trajectory
from .plan import Segment, divide, n_frames

Value = TypeVar("Value")

# Up to this many frames, one read of them all is cheaper than working out which are needed.
_FEW_FRAMES = 256


class _Piece(NamedTuple):
    """Where a segment lies in a block: from `row` on, the frames `frames` of a trajectory of `length`."""

    segment: Segment
    length: int
    row: int
    frames: Frames


@dataclass(frozen=True, eq=False)
class Block:
    """The frames of some segments, stacked.

    Attributes:
        frames: Of the data: (rows, features), finite and read-only.
        aligned: The same rows of each of the plan's other sources.
    """

    frames: NDArray
    aligned: tuple[NDArray, ...]
    pieces: tuple[_Piece, ...]
    stride: int
    _pairs: dict[int, Pairs] = field(default_factory=dict)
    _units: dict[int, NDArray[np.intp]] = field(default_factory=dict)

    def pairs(self, lag: int) -> Pairs:
        """The rows of the pairs, unweighted. Callers share the arrays, and must not change them."""
        if lag not in self._pairs:
            self._pairs[lag] = self._find_pairs(lag)
        return self._pairs[lag]

    def units(self, lag: int) -> NDArray[np.intp]:
        """The unit that each pair belongs to."""
        if lag not in self._units:
            self._units[lag] = np.repeat([piece.segment.unit for piece in self.pieces], self._counts(lag))
        return self._units[lag]

    def locate(self, row: int) -> tuple[int, int]:
        """The trajectory and the frame in a row."""
        piece = next(piece for piece in reversed(self.pieces) if piece.row <= row)
        return piece.segment.trajectory, int(piece.frames[row - piece.row])

    def _counts(self, lag: int) -> list[int]:
        """The number of pairs in each piece."""
        return [
            len(range(segment.start, min(segment.stop, length - lag), self.stride))
            for segment, length, _, _ in self.pieces
        ]

    def _find_pairs(self, lag: int) -> Pairs:
        counts = self._counts(lag)
        if len(counts) == 1 and isinstance(self.pieces[0].frames, range):
            return consecutive_pairs(counts[0], lag)
        # Right for the pieces that are ranges of frames. The others are looked up below.
        offsets = np.cumsum([0, *counts])
        rows = [piece.row for piece in self.pieces] - offsets[:-1]
        first = (np.arange(offsets[-1]) + np.repeat(rows, counts)).astype(np.int32)
        second = first + np.int32(lag)
        for i, (segment, _, row, frames) in enumerate(self.pieces):
            if not isinstance(frames, range):
                starts, own = segment.start + self.stride * np.arange(counts[i]), slice(*offsets[i : i + 2])
                first[own], second[own] = row + np.searchsorted(frames, [starts, starts + lag])
        return Pairs(first, second)


class Cost(NamedTuple):
    """What a job needs, roughly.

    Attributes:
        per_start: Nanoseconds of arithmetic for each frame that starts pairs.
        per_task: Nanoseconds to set up, finish and merge one value.
        working: Bytes while a task runs, without its blocks.
        value: Bytes of a task's value, which does not grow with its frames...
        value_per_start: ...and bytes that do.
    """

    per_start: float = 0.0
    per_task: float = 0.0
    working: int = 0
    value: int = 0
    value_per_start: int = 0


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
    """Segments with the trajectories that they lie in: one from each source of the plan."""

    segments: tuple[Segment, ...]
    trajectories: dict[int, tuple[Trajectory, ...]]
    lags: tuple[int, ...]
    stride: int
    block_size: int

    def run(self, job: Job[Value], stop: Event | None = None) -> Value:
        stamps = {stamp for group in self.trajectories.values() for each in group for stamp in each.stamps}
        keep_freed_blocks()
        with blas_threads(1), OpenFiles() as files, unchanged(stamps):
            return job(self._blocks(files, stop))

    def portable(self) -> Self:
        """The task for another process, without the frames in memory that it does not read."""
        first = {segment.trajectory: segment.start for segment in reversed(self.segments)}
        last = {segment.trajectory: segment.stop + self.lags[-1] for segment in self.segments}
        windows = {
            i: tuple(each.window(first[i], min(last[i], each.n_frames)) for each in group)
            for i, group in self.trajectories.items()
        }
        return replace(self, trajectories=windows)

    def _blocks(self, files: OpenFiles, stop: Event | None) -> Iterator[Block]:
        n_blocks = -(-n_frames(self.segments, self.stride, self.lags) // self.block_size)
        for segments in divide(self.segments, n_blocks, self.stride, self.lags):
            if stop is not None and stop.is_set():
                raise Stopped
            if segments:
                yield self._read(segments, files)

    def _read(self, segments: Sequence[Segment], files: OpenFiles) -> Block:
        pieces, row = [], 0
        for segment in segments:
            length = self.trajectories[segment.trajectory][0].n_frames
            pieces.append(_Piece(segment, length, row, self._needed(segment, length)))
            row += len(pieces[-1].frames)
        by_source = zip(*(self.trajectories[segment.trajectory] for segment in segments), strict=True)
        frames, *aligned = (_read_pieces(trajectories, pieces, files) for trajectories in by_source)
        return Block(frames, tuple(aligned), tuple(pieces), self.stride)

    def _needed(self, segment: Segment, length: int) -> Frames:
        """The frames of a segment's pairs: a range, unless a stride or a long lag leaves large gaps."""
        span = range(segment.start, min(segment.stop + self.lags[-1], length))
        n_starts = segment.stop - segment.start
        if self.stride == 1 and len(span) <= max(_FEW_FRAMES, n_starts * (len(self.lags) + 1)):
            return span
        starts = np.arange(segment.start, segment.stop, self.stride)
        frames = np.sort(np.concatenate([starts + lag for lag in {0, *self.lags}]), kind="stable")
        return frames[np.append(True, frames[1:] != frames[:-1]) & (frames < length)]


def _read_pieces(trajectories: Sequence[Trajectory], pieces: Sequence[_Piece], files: OpenFiles) -> NDArray:
    block = as_block(trajectories[0].read_stacked(trajectories, [piece.frames for piece in pieces], files))
    if not all_finite(block):
        for trajectory, (_, _, row, frames) in zip(trajectories, pieces, strict=True):
            numbers, names = np.asarray(frames) + trajectory.skipped, trajectory.feature_names or ()
            check_finite(block[row : row + len(frames)], trajectory.name, numbers, names)
    return block
