"""The protocol that every format implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..provenance.space import FeatureSpace
from .io.files import OpenFiles, Stamp

# `take` reads through a gap of unwanted frames, up to this many values at a time, rather than seek.
_SPAN = 1 << 18

Columns = str | int | Sequence[str | int]


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked of the readers: the arguments of `source` with the same names.

    `unchecked` asks for the atoms that koopstream 0.1.0 found, for the sake of a result that it saved.
    """

    top: Any = None
    features: Any = None
    datasets: str | Sequence[str] | None = None
    columns: Columns | None = None
    unchecked: bool | None = None
    by_position: bool | None = None


class Excerpt(NamedTuple):
    """Frames of a file or an object, numbered as they are there."""

    origin: Any
    frames: range


def narrowed(excerpts: Sequence[Excerpt], wanted: range) -> list[Excerpt]:
    """The `wanted` frames of consecutive excerpts."""
    found, start, stop = [], wanted.start, wanted.stop
    for origin, frames in excerpts:
        if own := frames[max(start, start % wanted.step) : max(0, stop) : wanted.step]:
            found.append(Excerpt(origin, own))
        start, stop = start - len(frames), stop - len(frames)
    return found


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory(ABC):
    """Evenly spaced frames of features, any two of which may form a pair.

    A trajectory says where its frames lie and holds no open file, so threads share it and it pickles.

    Attributes:
        label: The file as the user named it, or a name for data in memory.
        part: Tells the trajectories of one file apart, such as `":/run3"`.
        dtype: What `read` gives: float32 or float64, in native byte order.
        feature_names: One name per feature, or None if the format has none.
        dt: Picoseconds per frame, if known.
        start_time: The time of frame 0 in picoseconds, if known.
        stamps: Every file that the frames come from, the named one first. Empty for data in memory.
        recipe: How the features were computed, as JSON, if known.
        decode_cost: Rough nanoseconds per frame for parsing, inflating or featurizing; 0 for a plain
            copy. It sizes the tasks, and frames that cost anything are cached between passes.
        skipped: How many frames were left out before frame 0, so that messages count as the file does.
        every: Frame t is frame `skipped + every * t` of the file.
        n_labels: If not 0, the one column holds labels, which stand for this many indicator functions.
    """

    label: str
    part: str = ""
    n_frames: int
    n_features: int
    dtype: np.dtype
    feature_names: tuple[str, ...] | None = None
    dt: float | None = None
    start_time: float | None = None
    stamps: tuple[Stamp, ...] = ()
    recipe: str | None = None
    decode_cost: float = 0.0
    skipped: int = 0
    every: int = 1
    n_labels: int = 0

    @property
    def name(self) -> str:
        return self.label + self.part

    @property
    def space(self) -> FeatureSpace:
        return FeatureSpace(self.n_features, self.feature_names, self.recipe, self.dt)

    @abstractmethod
    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        """Frames `start` to `stop`, as a C-contiguous (frames, features) array of `dtype`.

        Callers keep 0 <= start < stop <= n_frames, and never write to the result.
        """

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        """Like `read`, for ascending frame numbers. Formats that gain by skipping frames override it."""
        span = max(1, _SPAN // self.n_features)
        taken = np.empty((len(frames), self.n_features), self.dtype)
        done = 0
        while done < len(frames):
            start = int(frames[done])
            end = int(np.searchsorted(frames, start + span))
            taken[done:end] = self.read(start, int(frames[end - 1]) + 1, files)[frames[done:end] - start]
            done = end
        return taken

    @classmethod
    def read_stacked(
        cls, trajectories: Sequence["Trajectory"], starts: NDArray, stops: NDArray, files: OpenFiles
    ) -> NDArray:
        """A range from each trajectory, as one array. The first one's format may read them at once."""
        ranges = zip(trajectories, starts.tolist(), stops.tolist(), strict=True)
        arrays = [each.read(start, stop, files) for each, start, stop in ranges]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def window(self, start: int, stop: int) -> Self:
        """This trajectory, for sending to a process that reads only frames `start` to `stop`."""
        return self

    def labelled(self) -> "Trajectory | None":
        """If the features are indicator functions, the trajectory of their labels."""
        return None

    def before_partition(self) -> "Trajectory | None":
        """If the features are indicator functions, the trajectory that these are computed from."""
        return None

    def excerpts(self) -> list[Excerpt]:
        """Where the frames come from, in order: from MD inputs, or else from trajectories that wrap none."""
        return [Excerpt(self, range(self.n_frames))]

    def described(self, **changes: Any) -> dict[str, Any]:
        """The attributes above with some changed, to build a trajectory that wraps this one."""
        return {field.name: getattr(self, field.name) for field in fields(Trajectory)} | changes


def float_type(stored: DTypeLike) -> np.dtype:
    """The narrower of float32 and float64 that holds values of a float, integer or boolean type."""
    return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)
