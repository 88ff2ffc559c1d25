"""Choosing frames in one read: in each of several groups, those that rank first.

Ranks can be random numbers that depend only on a frame's place, so that the choice is the same for any
blocks, workers and order.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.tasks import Block, BlockJob
from ..runtime.arrays import Floats, Integers


class Candidates(NamedTuple):
    """Frames that compete within their groups. A frame may stand in several.

    Attributes:
        places: Rows of (trajectory, frame).
        values: Whatever is to be kept of each frame: (candidates, ...).
    """

    groups: Integers
    ranks: Floats
    places: Integers
    values: Floats


class SelectionJob(BlockJob[list[NDArray]]):
    """Its value is the fields of `Candidates`, sorted by group and rank."""

    @abstractmethod
    def candidates(self, block: Block) -> Candidates: ...

    @abstractmethod
    def quota(self, groups: Integers) -> Integers | int:
        """How many frames to keep in these groups."""

    def value(self, block: Block) -> list[NDArray]:
        return self._best(self.candidates(block))

    def merge(self, total: list[NDArray], value: list[NDArray]) -> list[NDArray]:
        return self._best(Candidates(*map(np.concatenate, zip(total, value, strict=True))))

    def _best(self, candidates: Candidates) -> list[NDArray]:
        order = np.lexsort((candidates.ranks, candidates.groups))
        groups = candidates.groups[order]
        chosen = order[np.arange(len(order)) - np.searchsorted(groups, groups) < self.quota(groups)]
        return [field[chosen] for field in candidates]


def frame_places(block: Block) -> Integers:
    """The (trajectory, frame) of each row of a block whose frames were read without a stride."""
    segments, sizes = block.segments, np.diff(block.rows)
    frames = np.arange(block.rows[-1]) + np.repeat(segments.start - block.rows[:-1], sizes)
    return np.column_stack([np.repeat(segments.trajectory, sizes), frames])


def random_ranks(places: Integers, seed: int) -> Floats:
    """A uniform random number between 0 and 1 for each (trajectory, frame), by the SplitMix64 hash."""
    state = np.full(len(places), seed % 2**64, np.uint64)
    for column in places.T.astype(np.uint64):
        state += (column + 1) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ state >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> 27) * np.uint64(0x94D049BB133111EB)
        state ^= state >> 31
    return ((state >> 12) + 0.5) / 2.0**52
