"""Which pairs a pass visits, and how they are divided into shards, tasks and blocks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listing, warn
from ..provenance.coverage import Stretch
from ..runtime.arrays import Integers
from ..sources.collection import Source
from ..units import plural


@dataclass(frozen=True, eq=False)
class Segments:
    """Pieces of trajectories, as one array per field, since there may be millions.

    Segment k has the pairs that start at frames `range(start[k], stop[k], stride)` of `trajectory[k]`, which
    has `length[k]` frames. Starts are multiples of the stride. Resampling draws segments by their `unit`.
    """

    trajectory: Integers
    length: Integers
    start: Integers
    stop: Integers
    unit: Integers

    def __len__(self) -> int:
        return len(self.trajectory)

    def __getitem__(self, chosen: slice | NDArray) -> "Segments":
        return Segments(*(column[chosen] for column in vars(self).values()))

    @staticmethod
    def joined(parts: Iterable["Segments"]) -> "Segments":
        return Segments(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def n_pairs(self, stride: int, lag: int = 0) -> Integers:
        """In each segment. At lag 0, these are its starts."""
        return np.maximum(0, -((self.start - np.minimum(self.stop, self.length - lag)) // stride))


@dataclass(frozen=True, eq=False)
class Plan:
    """The pairs of a pass. It depends on the data and the options, never on the workers.

    Attributes:
        sources: The data, followed by any sources whose frames are read alongside it.
        lags: Ascending. A start that is too late for one of them has no pair at that lag.
            A pass over single frames has the lag 0.
    """

    sources: tuple[Source, ...]
    lags: tuple[int, ...]
    stride: int
    segments: Segments

    @classmethod
    def of(cls, data: Source, lags: Sequence[int], stride: int = 1, aligned: Sequence[Source] = ()) -> Self:
        """The plan for all pairs. Warns of trajectories that have none."""
        lags, lengths = tuple(sorted(set(lags))), data.lengths
        cls.check_lag(data, lags[-1])
        if lags[-1] and (short := [data.names[i] for i, n in enumerate(lengths) if n <= lags[-1]]):
            warn(
                f"Skipped {len(short):,} of {len(lengths):,} trajectories, which are too short for a pair at "
                f"lag={lags[-1]}: {listing(short)}. A smaller lag would use them."
            )
        length = np.array(lengths, np.int64)
        zeros = np.zeros_like(length)
        segments = Segments(np.arange(len(length)), length, zeros, length - lags[0], zeros)[length > lags[0]]
        return cls((data, *aligned), lags, stride, segments)

    @staticmethod
    def check_lag(data: Source, lag: int) -> None:
        if (longest := max(data.lengths)) <= lag:
            remedy = "Choose a smaller lag." if longest > 1 else "Give trajectories, not single structures."
            raise InputError(
                f"lag={lag} leaves no pairs: the longest trajectory, "
                f"{data.names[data.lengths.index(longest)]}, has {plural(longest, 'frame')}. {remedy}"
            )

    @property
    def data(self) -> Source:
        return self.sources[0]

    @property
    def n_starts(self) -> int:
        return int(self.segments.n_pairs(self.stride).sum())

    def shard(self, number: int, n_shards: int) -> Self:
        """One of `n_shards` parts with about the same number of frames."""
        shards = divide(self.segments, n_shards, self.stride, self.lags)
        return replace(self, segments=next(part for i, part in enumerate(shards) if i == number))

    def stretches(self, lag: int) -> tuple[Stretch, ...]:
        """The record of the pairs at one lag that come from files."""
        identities, segments = self.data.identities, self.segments
        stops = np.minimum(segments.stop, segments.length - lag)
        columns = segments.trajectory, segments.length, segments.start, stops
        return tuple(
            Stretch(identity[0], identity[1], length, start, stop)
            for i, length, start, stop in np.array(columns).T.tolist()
            if (identity := identities[i]) and start < stop
        )


def _sizes(segments: Segments, stride: int, lags: Sequence[int]) -> tuple[Integers, Integers]:
    """For each segment, its starts, and about how many frames are read to complete their pairs."""
    counts = segments.n_pairs(stride)
    return counts, counts + np.minimum(lags[-1] // stride, counts * len(lags))


def n_frames(segments: Segments, stride: int, lags: Sequence[int]) -> int:
    return int(_sizes(segments, stride, lags)[1].sum())


def divide(segments: Segments, n_parts: int, stride: int, lags: Sequence[int]) -> Iterator[Segments]:
    """Exactly `n_parts` runs of segments, split to have about as many frames each. Some may be empty."""
    counts, sizes = _sizes(segments, stride, lags)
    before = np.append(0, np.cumsum(sizes))
    bounds = np.array([int(before[-1]) * number // n_parts for number in range(n_parts + 1)])
    # Each cut falls in a segment, after so many of its starts.
    index = np.searchsorted(before, bounds, side="right") - 1
    taken = np.minimum(bounds - before[index], np.append(counts - 1, 0)[index])
    for (first, skipped), (last, kept) in pairwise(zip(index.tolist(), taken.tolist(), strict=True)):
        part = segments[first : first if (first, skipped) == (last, kept) else last + (kept > 0)]
        start, stop = part.start.copy(), part.stop.copy()
        if kept:
            stop[-1:] = start[-1:] + kept * stride
        start[:1] += skipped * stride
        yield replace(part, start=start, stop=stop)
