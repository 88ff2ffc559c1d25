"""Which pairs a pass visits, and how they are divided into shards, tasks and blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..errors import InputError, listing, warn
from ..provenance import Stretch
from ..sources.source import Source
from ..units import plural


class Segment(NamedTuple):
    """The pairs of one trajectory that start at frames `range(start, stop, stride)`.

    `start` is a multiple of the stride. `unit` is a label that resampling gives to groups of segments.
    """

    trajectory: int
    start: int
    stop: int
    unit: int = 0

    def n_starts(self, stride: int) -> int:
        return -((self.start - self.stop) // stride)


@dataclass(frozen=True)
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
    segments: tuple[Segment, ...]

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
        segments = tuple(Segment(i, 0, n - lags[0]) for i, n in enumerate(lengths) if n > lags[0])
        return cls((data, *aligned), lags, stride, segments)

    @staticmethod
    def check_lag(data: Source, lag: int) -> None:
        if (longest := max(data.lengths)) <= lag:
            raise InputError(
                f"lag={lag} leaves no pairs: the longest trajectory, "
                f"{data.names[data.lengths.index(longest)]}, has {plural(longest, 'frame')}. Choose a "
                "smaller lag."
            )

    @property
    def data(self) -> Source:
        return self.sources[0]

    @property
    def n_starts(self) -> int:
        return sum(segment.n_starts(self.stride) for segment in self.segments)

    def shard(self, number: int, n_shards: int) -> Self:
        """One of `n_shards` parts with about the same number of frames."""
        shards = divide(self.segments, n_shards, self.stride, self.lags)
        return replace(self, segments=next(part for i, part in enumerate(shards) if i == number))

    def stretches(self, lag: int) -> tuple[Stretch, ...]:
        """The record of the pairs at one lag that come from files."""
        identities, lengths = self.data._identities, self.data.lengths
        return tuple(
            Stretch(*identity, lengths[i], start, min(stop, lengths[i] - lag))
            for i, start, stop, _ in self.segments
            if (identity := identities[i]) and start < lengths[i] - lag
        )


def _sizes(segments: Sequence[Segment], stride: int, lags: Sequence[int]) -> list[tuple[int, int]]:
    """For each segment, its starts, and about how many more frames are read to complete their pairs."""
    counts = [-((start - stop) // stride) for _, start, stop, _ in segments]
    reach, n_lags = lags[-1] // stride, len(lags)
    return [(count, min(reach, count * n_lags)) for count in counts]


def n_frames(segments: Sequence[Segment], stride: int, lags: Sequence[int]) -> int:
    return sum(map(sum, _sizes(segments, stride, lags)))


def divide(
    segments: Sequence[Segment], n_parts: int, stride: int, lags: Sequence[int]
) -> Iterator[tuple[Segment, ...]]:
    """Exactly `n_parts` runs of segments, split to have about as many frames each. Some may be empty."""
    sizes = _sizes(segments, stride, lags)
    total = sum(map(sum, sizes))
    index = before = taken = 0  # The current segment, the frames before it, and its starts given out.
    for number in range(1, n_parts + 1):
        end, part = total * number // n_parts, []
        while index < len(segments):
            segment, (count, extra) = segments[index], sizes[index]
            if before + count + extra > end:
                if (until := min(end - before, count - 1)) > taken:
                    start, stop = segment.start + taken * stride, segment.start + until * stride
                    part.append(segment._replace(start=start, stop=stop))
                    taken = until
                break
            part.append(segment._replace(start=segment.start + taken * stride) if taken else segment)
            index, before, taken = index + 1, before + count + extra, 0
        yield tuple(part)
