"""From blocks of frames to `Sums`."""

import numpy as np
from numpy.typing import NDArray

from ..errors import ResourceError
from ..runtime.arrays import Floats
from ..runtime.jit import kernel
from ..runtime.machine import usable_memory
from ..units import show_bytes
from .batches import CROSS, FIRST, SECOND, STEP, SUM, Pairs, batches
from .dense import BLAS_ROWS, NARROW, Multiplier, aligned_zeros, padded_width
from .frames import as_block
from .regression import SAMPLE, Regression
from .sparse import add_sparse, is_sparse
from .sums import Sums, WeightTotals

# A block that outweighs all before it by this factor gets an origin of its own.
_OUTWEIGHS = 64
_ORIGIN_SAMPLE = 31
# A kernel's five and the three of a running total. The solvers need no more.
MATRICES = 8


def block_frames(n_features: int, lag: int) -> int:
    """How many pairs to add at a time."""
    if padded_width(n_features) <= NARROW:
        # Few enough to stay in the last cache, and so many that threads seldom meet at the GIL.
        frames = min(131_072, 1_400_000 // n_features)
    else:
        frames = 2 * BLAS_ROWS * (3 if n_features <= 2000 else 1)
    # Pairs chain only within a block, so it should span several lags.
    return max(frames, min(8 * lag, 4_000_000 // n_features))


def matrix_bytes(n_features: int) -> int:
    return 8 * padded_width(n_features) ** 2


def buffer_bytes(n_features: int) -> int:
    """The memory of a `Multiplier`."""
    return 4 * min(BLAS_ROWS, 8 * n_features) * padded_width(n_features) * 8


def check_memory(n_features: int, budget: int | None = None) -> None:
    """Refuse at once a number of features whose matrices do not fit in `budget` or the job's memory."""
    needed = MATRICES * matrix_bytes(n_features)
    if needed > (available := budget or usable_memory()):
        raise ResourceError(
            f"{n_features:,} features need {show_bytes(needed)} of memory for their {MATRICES} working "
            f"matrices of {show_bytes(needed / MATRICES)} each, but {show_bytes(available)} may be used. "
            "Select fewer features, or allow more memory. If frames and features are swapped, transpose the "
            "array."
        )


class Kernel:
    """Accumulates the pairs of one block after another.

    Args:
        multiplier: Lends its buffers. Kernels that take turns in one thread share one.
        mixed: Multiply in float32 where that is faster.
    """

    def __init__(self, n_features: int, multiplier: Multiplier, symmetric: bool, mixed: bool = False) -> None:
        self._multiplier, self._symmetric = multiplier, symmetric
        self._mixed = mixed and multiplier.width > NARROW
        self._origin = np.zeros(n_features)
        self._earlier: Sums | None = None
        self._clear()

    def _clear(self) -> None:
        self._matrices = [aligned_zeros((self._multiplier.width,) * 2) for _ in range(5)]
        self._totals = WeightTotals()
        self._regression: Regression | None = None
        self._rounding = float(np.finfo(np.float64).eps)

    def add(self, frames: NDArray, pairs: Pairs, totals: WeightTotals | None = None) -> None:
        """Add pairs of rows of a block that `as_block` gave. `totals` defaults to that of their weights."""
        totals = totals or WeightTotals.of(len(pairs.first), pairs.weights)
        if totals.mass > _OUTWEIGHS * self._totals.mass:
            if self._totals.mass:
                self._earlier = self.finish()
                self._clear()
            self._choose_origin(frames, pairs)
            self._choose_regression(frames, pairs)
        self._totals += totals
        if not totals.mass:
            return
        if not self._regression and is_sparse(frames, self._origin):
            add_sparse(self._matrices, frames, self._origin, pairs, self._symmetric)
            return
        kind, origin = self._kind(frames), self._origin
        if self._regression:
            frames, origin = as_block(self._regression.residuals(frames, origin, kind)), np.zeros_like(origin)
        self._rounding = max(self._rounding, float(np.finfo(kind).eps))
        for batch in batches(pairs, len(frames), self._symmetric):
            if len(batch.rows):
                self._multiplier.add(self._matrices, frames, origin, batch, kind)

    def _choose_origin(self, frames: NDArray, pairs: Pairs) -> None:
        """The median of some frames, drawn by weight. It lies within about a standard deviation of the
        mean, and exactly on the value that a constant or sparse column mostly has."""
        sample = np.sort(_sample(frames, pairs, _ORIGIN_SAMPLE), axis=0)
        self._origin = sample[_ORIGIN_SAMPLE // 2].astype(np.float64)

    def _choose_regression(self, frames: NDArray, pairs: Pairs) -> None:
        """For float32 products, a regression that makes the operands small, if there is one."""
        many = len(pairs.first) >= SAMPLE
        if many and self._kind(frames) is np.float32 and not is_sparse(frames, self._origin):
            sample = _sample(frames, pairs, SAMPLE) - self._origin.astype(frames.dtype)
            # Dependent features span a plane. Their mean lies in it, and their medians do not.
            shift = sample.mean(axis=0)
            self._regression = Regression.of((sample - shift).astype(np.float32, copy=False))
            if self._regression:
                self._origin = (self._origin + shift).astype(frames.dtype).astype(float)

    def _kind(self, frames: NDArray) -> type:
        """The type in which to multiply. Float32 has room only for the squares of ordinary values."""
        if not self._mixed:
            return np.float64
        spread = np.zeros(len(self._origin))
        _raise_spread(spread, frames, self._origin)
        return np.float32 if np.all((spread == 0) | ((spread > 1e-12) & (spread < 1e12))) else np.float64

    def finish(self) -> Sums:
        """The sums so far. They take over the kernel's memory, so nothing more can be added."""
        size, five = len(self._origin) + 1, self._matrices
        del self._matrices
        _combine(five[SUM], five[STEP], five[FIRST], five[SECOND], five[CROSS], size, self._symmetric)
        wanted = (SUM, STEP) if self._symmetric else (SUM, CROSS, STEP)
        trimmed = tuple(_trim(five[index], size) for index in wanted)
        squares = None
        if self._mixed and self._totals.mass:
            squares = self._regression.squares(trimmed[0]) if self._regression else np.diag(trimmed[0])[:-1]
        if squares is not None:
            squares = np.abs(squares) / ((2 if self._symmetric else 1) * self._totals.mass)
        if self._regression:
            self._regression.undo(trimmed)
        sums = Sums(self._origin, trimmed, self._totals, self._rounding, multiplied_squares=squares)
        return sums if self._earlier is None else sums.merge(self._earlier, overwrite=True)


def _sample(frames: NDArray, pairs: Pairs, count: int) -> NDArray:
    """The first frames of so many pairs, drawn evenly by weight."""
    quantiles = (np.arange(count) + 0.5) / count
    if pairs.weights is None:
        chosen = (quantiles * len(pairs.first)).astype(np.intp)
    else:
        mass = np.cumsum(np.abs(pairs.weights))
        chosen = np.searchsorted(mass, quantiles * mass[-1])
    return frames[pairs.first[chosen]]


@kernel
def _raise_spread(spread: Floats, frames: NDArray, origin: Floats) -> None:
    """Raise `spread` to each feature's largest distance from the origin."""
    for row in range(len(frames)):
        for j in range(len(origin)):
            distance = abs(frames[row, j] - origin[j])
            spread[j] = distance if distance > spread[j] else spread[j]


@kernel
def _combine(
    total: Floats, step: Floats, first: Floats, second: Floats, cross: Floats, size: int, symmetric: bool
) -> None:
    """Turn the five matrices into those of `Sums`, in place."""
    # Squares of 32 keep the mirrored entries in the cache.
    for rows in range(0, size, 32):
        for columns in range(rows, size, 32):
            for i in range(rows, min(rows + 32, size)):
                for j in range(max(i, columns), min(columns + 32, size)):
                    plus, minus, above, below = total[i, j], step[i, j], cross[i, j], cross[j, i]
                    if symmetric:
                        squares = first[i, j] + second[i, j]
                        total[i, j] = total[j, i] = plus + minus + squares
                        step[i, j] = step[j, i] = 2 * minus + (squares - above - below)
                    else:
                        total[i, j] = total[j, i] = (plus + minus) / 2 + first[i, j]
                        step[i, j] = step[j, i] = (plus + minus) / 2 + second[i, j]
                        cross[i, j], cross[j, i] = (plus - minus) / 2 + above, (plus - minus) / 2 + below


def _trim(matrix: Floats, size: int) -> Floats:
    """The top left square of a matrix, moved in place and in strips so that it is contiguous."""
    square = matrix.reshape(-1)[: size * size].reshape(size, size)
    for start in range(0, size, 128):
        square[start : start + 128] = matrix[start : min(start + 128, size), :size]
    return square
