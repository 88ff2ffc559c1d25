"""Moments from a loop that the user writes."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, whole_number
from ..provenance.coverage import Coverage
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats
from ..units import lag_in_frames, picoseconds
from .batches import Pairs
from .dense import Multiplier
from .frames import as_block, check_finite, user_frames
from .kernel import Kernel, block_frames, check_memory
from .moments import KOOPMAN, PER_FRAME, UNIFORM, Moments
from .sums import Sums, WeightTotals, weight_scale
from .weights import Weights


class Accumulator:
    """Collects `Moments` from chunks of frames. Pairs span chunks, but never trajectories.

    >>> accumulator = Accumulator(lag=2)
    >>> for chunk in [0.0, 1.0], [3.0], [2.0, 5.0]:
    ...     accumulator.add(chunk)
    >>> accumulator.end_trajectory()
    >>> accumulator.moments().n_pairs
    3

    Args:
        lag: In frames, or a time such as "5 ns" if `dt` is given.
        stride: Pairs start at frames 0, stride, 2·stride... of each trajectory.
        symmetric: Keep only what a reversible model needs, which is faster with weights.
        dt: The time between frames: picoseconds, or text such as "10 ps".
    """

    def __init__(
        self, lag: int | str, *, stride: int = 1, symmetric: bool = False, dt: float | str | None = None
    ) -> None:
        self._dt = None if dt is None else picoseconds("dt", dt)
        self._lag, self._stride = lag_in_frames(lag, self._dt), whole_number("stride", stride)
        self._symmetric = bool(symmetric)
        self._n_features: int | None = None
        self._weighting = UNIFORM
        self._koopman: Weights | None = None
        self._sums: Sums | None = None
        self._trajectory = self._frame = self._longest = 0
        # Chunks wait here until they fill a block: frames, their weights, and which of them start a pair.
        self._waiting: list[tuple[NDArray, Floats, NDArray[np.bool_]]] = []
        self._n_waiting = 0

    def add(self, frames: ArrayLike, weights: ArrayLike | Weights | None = None) -> None:
        """Continue the current trajectory. A chunk that is refused leaves the accumulator as it was.

        Args:
            frames: Of shape (frames, features).
            weights: One value per frame, or Koopman weights. Give them for all chunks or for none.
        """
        block, shape = user_frames(frames, self._n_features, "frames")
        if len(shape) > 1:
            raise InputError(f"frames has {len(shape) + 1} axes. Add one trajectory at a time.")
        place, numbers = f"Trajectory {self._trajectory}", self._frame + np.arange(len(block))
        check_finite(block, place, numbers)
        values = self._values(weights, len(block))
        check_finite(values[:, None], f"The weights of {place.lower()}", numbers)
        self._settle(block.shape[1], weights)

        size = block_frames(block.shape[1], self._lag)
        for start in range(0, len(block), size):
            part = slice(start, start + size)
            # Copies, since the caller may fill the same array with the next chunk.
            self._waiting.append((block[part].copy(), values[part].copy(), numbers[part] % self._stride == 0))
            self._n_waiting += len(numbers[part])
            if self._n_waiting >= size + self._lag:
                self._sums, self._waiting = self._flushed()
                self._n_waiting = self._lag
        self._frame += len(block)
        self._longest = max(self._longest, self._frame)

    def end_trajectory(self) -> None:
        """Make the next frame the first of a new trajectory."""
        remaining = self._lag
        for _, _, starts in reversed(self._waiting):
            if remaining <= 0:
                break
            starts[-remaining:] = False
            remaining -= len(starts)
        self._trajectory, self._frame = self._trajectory + 1, 0

    def moments(self) -> Moments:
        """The moments of all pairs so far. More frames can be added afterwards."""
        if self._longest <= self._lag or self._n_features is None:
            raise InputError(
                f"lag={self._lag} leaves no pairs: the longest trajectory has {self._longest:,} frames. "
                "Add more frames, or choose a smaller lag."
            )
        space = FeatureSpace(self._n_features, dt=self._dt)
        sums = self._flushed()[0]
        return Moments(self._lag, self._stride, self._koopman, self._weighting, sums, space, Coverage())

    def _values(self, weights: ArrayLike | Weights | None, n_frames: int) -> Floats:
        if weights is None or isinstance(weights, Weights):
            return np.ones(n_frames)
        values = user_frames(weights, 1, "weights")[0][:, 0].astype(np.float64)
        if len(values) != n_frames:
            raise InputError(
                f"There are {len(values):,} weights for {n_frames:,} frames. Give one per frame."
            )
        return values

    def _settle(self, n_features: int, weights: object) -> None:
        """Fix the width and the kind of weights at the first chunk, and hold later chunks to them."""
        koopman = weights if isinstance(weights, Weights) else None
        weighting = UNIFORM if weights is None else KOOPMAN if koopman else PER_FRAME
        if self._n_features is None:
            check_memory(n_features)
            if koopman:
                koopman.check_fits(FeatureSpace(n_features), self._lag)
            self._n_features, self._weighting, self._koopman = n_features, weighting, koopman
            self._multiplier = Multiplier(n_features)
        elif weighting != self._weighting or koopman is not self._koopman:
            raise InputError(
                f"This chunk has other weights ({weighting}) than the earlier ones ({self._weighting}). "
                "Weight all chunks alike, and use a new Accumulator for each pass."
            )

    def _flushed(self) -> tuple[Sums, list[tuple[NDArray, Floats, NDArray[np.bool_]]]]:
        """The sums with the waiting pairs added, and the frames whose partners are still to come."""
        frames, values, starts = (np.concatenate(column) for column in zip(*self._waiting, strict=True))
        frames, first = as_block(frames), np.flatnonzero(starts[: -self._lag]).astype(np.int32)
        weights, linear = None if self._weighting == UNIFORM else values[first], None
        if self._koopman:
            weights, linear = self._koopman.function.of_pairs(frames, first, first + np.int32(self._lag))
        peak = 0.0 if weights is None else float(np.abs(weights).max(initial=0.0))
        log_scale = weight_scale(math.log(peak)) if peak else 0.0
        if weights is not None and log_scale:
            weights = weights / peak
        kernel = Kernel(frames.shape[1], self._multiplier, self._symmetric)
        kernel.add(
            frames,
            Pairs(first, first + np.int32(self._lag), weights),
            WeightTotals.of(len(first), weights, linear),
        )
        sums = replace(kernel.finish(), log_scale=log_scale)
        sums = sums if self._sums is None else sums.merge(self._sums, overwrite=True)
        return sums, [(frames[-self._lag :], values[-self._lag :], starts[-self._lag :])]

    def __repr__(self) -> str:
        return f"Accumulator(lag={self._lag})"
