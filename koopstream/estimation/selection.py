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
        found = self.candidates(block)
        return best(found, self.quota(found.groups))

    def merge(self, total: list[NDArray], value: list[NDArray]) -> list[NDArray]:
        both = Candidates(*map(np.concatenate, zip(total, value, strict=True)))
        return best(both, self.quota(both.groups))


def best(candidates: Candidates, quota: Integers | int) -> list[NDArray]:
    """The fields of the candidates that rank first in their groups. `quota` may be one for each candidate."""
    order = np.lexsort((candidates.ranks, candidates.groups))
    groups, quota = candidates.groups[order], np.broadcast_to(quota, order.shape)[order]
    chosen = order[np.arange(len(order)) - np.searchsorted(groups, groups) < quota]
    return [field[chosen] for field in candidates]


def frame_places(block: Block) -> Integers:
    """The (trajectory, frame) of each row of a block."""
    segments, sizes = block.segments, np.diff(block.rows)
    frames = np.arange(block.rows[-1]) + np.repeat(segments.start - block.rows[:-1], sizes)
    for k, scattered in block.scattered.items():
        frames[block.rows[k] : block.rows[k + 1]] = scattered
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
