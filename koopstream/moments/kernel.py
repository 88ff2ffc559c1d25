"""From blocks of frames to `Sums`."""

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .batches import CROSS, FIRST, SECOND, STEP, SUM, Pairs, Vector, batches
from .dense import BLAS_ROWS, NARROW, Multiplier, padded_width
from .sparse import add_sparse, is_sparse
from .sums import Census, Sums

# A block that outweighs all before it by this factor gets an origin of its own.
_OUTWEIGHS = 64
_SAMPLE = 31


def as_block(frames: NDArray) -> NDArray:
    """Float frames as the compiled loops take them. Each kind of array would be compiled on its own."""
    block = np.require(frames, requirements="CA").view(np.ndarray)
    block.flags.writeable = False
    return block


def kernel_bytes(n_features: int) -> tuple[int, int]:
    """The memory of one of a kernel's five matrices, and of the buffers that kernels can share."""
    width = padded_width(n_features)
    return 8 * width**2, 4 * BLAS_ROWS * width * 8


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
        self._matrices = [np.zeros((self._multiplier.width,) * 2) for _ in range(5)]
        self._census = Census()
        self._kind: type = np.float64
        self._rounding = float(np.finfo(np.float64).eps)

    def add(self, frames: NDArray, pairs: Pairs, linear: float | None = None) -> None:
        """Add pairs of rows of `frames`, which `as_block` gave. See `Census` for `linear`."""
        census = Census.of(len(pairs.first), pairs.weights, linear)
        if census.mass > _OUTWEIGHS * self._census.mass:
            if self._census.mass:
                self._earlier = self.finish()
                self._clear()
            self._choose_origin(frames, pairs)
        self._census += census
        if not census.mass:
            return
        if is_sparse(frames, self._origin):
            add_sparse(self._matrices, frames, self._origin, pairs, self._symmetric)
            return
        self._rounding = float(np.finfo(self._kind).eps)
        for batch in batches(pairs, len(frames), self._symmetric):
            if len(batch.rows):
                self._multiplier.add(self._matrices, frames, self._origin, batch, self._kind)

    def _choose_origin(self, frames: NDArray, pairs: Pairs) -> None:
        """The median of some frames, drawn by weight. It lies within about a standard deviation of the
        mean, and exactly on the value that a constant or sparse column mostly has."""
        quantiles = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
        if pairs.weights is None:
            chosen = (quantiles * len(pairs.first)).astype(np.intp)
        else:
            mass = np.cumsum(np.abs(pairs.weights))
            chosen = np.searchsorted(mass, quantiles * mass[-1])
        sample = np.sort(frames[pairs.first[chosen]], axis=0).astype(np.float64)
        self._origin = sample[_SAMPLE // 2].copy()
        if self._mixed:
            spread = np.maximum(frames.max(axis=0) - self._origin, self._origin - frames.min(axis=0))
            squares_fit = np.all((spread == 0) | ((spread > 1e-12) & (spread < 1e12)))
            self._kind = np.float32 if squares_fit else np.float64

    def finish(self) -> Sums:
        """The sums so far. They take over the kernel's memory, so nothing more can be added."""
        size = len(self._origin) + 1
        matrices = self._matrices
        del self._matrices
        _combine(*matrices, size, self._symmetric)
        wanted = (SUM, STEP) if self._symmetric else (SUM, CROSS, STEP)
        trimmed = tuple(matrices[index].ravel()[: size * size].reshape(size, size) for index in wanted)
        sums = Sums(self._origin, trimmed, self._census, self._rounding)
        return sums if self._earlier is None else sums.merge(self._earlier, overwrite=True)


assert (SUM, STEP, FIRST, SECOND, CROSS) == tuple(range(5))  # The order of the arguments below.


@compiled()
def _combine(
    total: Vector, step: Vector, first: Vector, second: Vector, cross: Vector, size: int, symmetric: bool
) -> None:
    """Turn the five matrices into those of `Sums`, in place, and close up the padding of their rows."""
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
    for matrix in (total, step, cross):
        flat, width = matrix.reshape(-1), len(matrix)
        for i in range(size):
            for j in range(size):
                flat[np.uintp(i * size + j)] = flat[np.uintp(i * width + j)]
