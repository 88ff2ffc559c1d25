"""The products of a batch on dense frames: by register tiles, or by BLAS where that has several threads.

Frames are centred on an origin and gain a last feature that is always 1, so the same products also
hold the sums of the frames and of the weights. Of a symmetric matrix, only the upper triangle is kept up.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import kernel
from ..runtime.machine import blas_thread_count
from ..runtime.machine_code import HAS_AVX2, LANES
from . import blas, few_features, tiles
from .batches import Batch, Rows
from .operands import store_operands
from .simd import add_totals, fma, load, load_first, prefetch, quad, repeat, splat, subtract

# Up to this width BLAS spends much of its time copying its operands, and the tiles are always faster.
NARROW = 160
# Operand rows per product. Narrow operands fit the second-level cache, and wide ones repay the update of a
# large matrix.
_NARROW_VALUES = 12_288
_WIDE_ROWS: dict[type, int] = {np.float64: 386, np.float32: 778}
BLAS_ROWS = 768
# Frames are fetched so many rows ahead. Chains jump between frames, which the processor cannot foresee.
_AHEAD = 6


def padded_width(n_features: int) -> int:
    """Room for the features and the constant in whole vectors, on any processor and in either precision."""
    lanes = 8 if n_features < NARROW else 16
    return (n_features // lanes + 1) * lanes


def pad(values: Floats, constant: float = 0.0) -> Floats:
    """One value per feature, followed by `constant` and zeros up to the padded width."""
    padded = np.zeros(padded_width(len(values)))
    padded[: len(values)], padded[len(values)] = values, constant
    return padded


class Multiplier:
    """Adds batches to the five matrices. It owns the operand buffers, so each thread needs its own."""

    def __init__(self, n_features: int) -> None:
        self.width = padded_width(n_features)
        self._buffers: dict[type, NDArray] = {}
        self._columns = n_features + 1
        self._few = n_features <= few_features.MOST_FEATURES
        self._tiled = self.width <= NARROW or (HAS_AVX2 and blas_thread_count() == 1)

    def add(self, matrices: list[Floats], frames: NDArray, origin: Floats, batch: Batch, kind: type) -> None:
        """Add the batch, multiplying in `kind`: float64, or float32 if the frames are wide."""
        origin, products, sign = pad(origin, constant=-1.0), batch.products, batch.sign
        if kind not in self._buffers:
            self._buffers[kind] = aligned_zeros((4, *self._operand_shape(kind)), kind)
        operands = self._buffers[kind]
        if self._few:
            few_features.add(matrices, frames, origin, batch, operands)
            return
        if self._tiled:
            _add_tiled(tuple(matrices), frames, origin, batch, operands)
            return
        for start in range(0, len(batch.rows), BLAS_ROWS):
            n = _combine(frames, origin, batch, start, operands)
            for matrix, left, right in products:
                other = None if left == right else operands[right, 0, :n]
                blas.add_product(matrices[matrix], sign, operands[left, 0, :n], other)

    def _operand_shape(self, kind: type) -> tuple[int, int, int]:
        """Panels, rows and columns in a panel. BLAS takes all columns as one panel."""
        if self._few:
            return few_features.operand_shape(self._columns - 1)
        if not self._tiled:
            return 1, BLAS_ROWS, self.width
        lanes = LANES * 8 // np.dtype(kind).itemsize
        rows = min(250, _NARROW_VALUES // self.width) if self.width <= NARROW else _WIDE_ROWS[kind]
        # Panels whose length is a multiple of a large power of 2 compete for the same places in the cache.
        return -(-self._columns // lanes), rows // 4 * 4 + 2, lanes


def aligned_zeros(shape: tuple[int, ...], kind: type = np.float64) -> NDArray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return np.ndarray(shape, kind, memory, -memory.ctypes.data % 64)


@kernel
def _combine(frames: NDArray, origin: Floats, batch: Batch, start: int, operands: NDArray) -> int:
    """Centre and combine frames into as many operand rows as fit, from `start` on. Gives how many."""
    rows, factors, products, _, apart = batch
    d, (_, n_panels, length, lanes) = frames.shape[1], operands.shape
    n, size = min(length, len(rows) - start), n_panels * length * lanes
    plus, minus = splat(1.0 - apart), splat(apart - 1.0)
    needs_b = products[-1, 1] == 3  # Only the last product of unweighted chains takes that operand.
    for k in range(n):
        row = np.uintp(start + k)
        at_a, at_b, at_c = rows[row, 0] * d, rows[row, 1] * d, rows[row, 2] * d
        later = np.uintp(min(start + k + _AHEAD, len(rows) - 1))
        later_b, later_c = rows[later, 1] * d, rows[later, 2] * d
        # In registers before the loop, since for all the compiler knows a store could change them.
        own = row if factors.shape[1] == len(rows) else np.uintp(0)
        alpha, beta = splat(factors[0, own]), splat(factors[1, own])
        gamma, sigma = splat(factors[2, own]), splat(factors[3, own])
        at, panel_end = k * lanes, lanes
        for j in range(0, n_panels * lanes, LANES):
            if j == panel_end:
                at, panel_end = at + (length - 1) * lanes, panel_end + lanes
            prefetch(frames, later_b + j)
            prefetch(frames, later_c + j)
            if j + LANES <= d:
                a, b, c = load(frames, at_a + j), load(frames, at_b + j), load(frames, at_c + j)
            else:
                a = load_first(frames, at_a + j, d - j)
                b = load_first(frames, at_b + j, d - j)
                c = load_first(frames, at_c + j, d - j)
            # Centre first: raw sums cancel when the mean is large.
            centre = load(origin, j)
            a, b, c = subtract(a, centre), subtract(b, centre), subtract(c, centre)
            store_operands(operands, at, size, (a, b, c), (alpha, beta, gamma, sigma, plus, minus), needs_b)
            at += LANES
    return n


@kernel
def _add_tiled(
    matrices: tuple[Floats, ...], frames: NDArray, origin: Floats, batch: Batch, operands: NDArray
) -> None:
    for start in range(0, len(batch.rows), operands.shape[2]):
        n = _combine(frames, origin, batch, start, operands)
        for p in range(len(batch.products)):
            matrix, left, right = batch.products[p, 0], batch.products[p, 1], batch.products[p, 2]
            tiles.add_product(matrices[matrix], operands[left], operands[right], n, batch.sign, left == right)


def centred_dot(frames: NDArray, rows: Rows, origin: Floats, coefficients: Floats) -> Floats:
    """(frames[rows] − origin) @ coefficients, without a copy of the frames. The vectors are padded."""
    values = np.zeros(len(rows) + 3)
    _centred_dot(frames, rows, origin, coefficients, values)
    return values[: len(rows)]


@kernel
def _centred_dot(frames: NDArray, rows: Rows, origin: Floats, coefficients: Floats, values: Floats) -> None:
    """Four rows at a time, whose sums do not wait for each other."""
    d, last = frames.shape[1], len(rows) - 1
    for k in range(0, len(rows), 4):
        a, b = rows[np.uintp(k)] * d, rows[np.uintp(min(k + 1, last))] * d
        c, e = rows[np.uintp(min(k + 2, last))] * d, rows[np.uintp(min(k + 3, last))] * d
        sums = repeat(splat(0.0))
        for j in range(0, d, LANES):
            if j + LANES <= d:
                x = quad(load(frames, a + j), load(frames, b + j), load(frames, c + j), load(frames, e + j))
            else:
                x = quad(
                    load_first(frames, a + j, d - j),
                    load_first(frames, b + j, d - j),
                    load_first(frames, c + j, d - j),
                    load_first(frames, e + j, d - j),
                )
            sums = fma(subtract(x, repeat(load(origin, j))), repeat(load(coefficients, j)), sums)
        add_totals(values, k, 1.0, sums)
