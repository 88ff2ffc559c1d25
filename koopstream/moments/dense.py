"""The products of a batch on dense frames: register tiles for few features, BLAS for many.

Frames are centred on an origin and gain a last feature that is always 1, so the same products also
hold the sums of the frames and of the weights. Of a symmetric matrix, only the upper triangle is kept up.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import compiled
from . import blas, tiles
from .batches import Batch, Rows
from .simd import LANES, fma, load, load_first, splat, store, subtract, total

# Up to this width BLAS spends much of its time copying its operands, and the tiles are faster.
NARROW = 160
# Operand rows per product: what fills the second-level cache for tiles, what keeps BLAS at its peak.
_TILE_VALUES = 12_288
BLAS_ROWS = 768


def padded_width(n_features: int) -> int:
    """Room for the features and the constant, in whole vectors."""
    return (n_features // LANES + 1) * LANES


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

    def add(self, matrices: list[Floats], frames: NDArray, origin: Floats, batch: Batch, kind: type) -> None:
        """Add the batch, multiplying in `kind`: float64, or float32 if the frames are wide."""
        rows, mix, products, sign = batch
        origin = pad(origin, constant=-1.0)
        if kind not in self._buffers:
            length = min(256, _TILE_VALUES // self.width) if self.width <= NARROW else BLAS_ROWS
            self._buffers[kind] = _aligned((4, length, self.width), kind)
        operands = self._buffers[kind]
        if self.width <= NARROW:
            _add_tiled(tuple(matrices), frames, origin, rows, mix, products, sign, operands)
            return
        for start in range(0, len(rows), BLAS_ROWS):
            n = _combine(frames, origin, rows, mix, start, operands)
            for matrix, left, right in products:
                other = None if left == right else operands[right, :n]
                blas.add_product(matrices[matrix], sign, operands[left, :n], other)


def _aligned(shape: tuple[int, ...], kind: type) -> NDArray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(kind).reshape(shape)


@compiled()
def _combine(frames: NDArray, origin: Floats, rows: Rows, mix: Floats, start: int, operands: NDArray) -> int:
    """Convert, centre and mix frames into as many operand rows as fit, from `start` on. Gives how many."""
    d, (_, length, width), count = frames.shape[1], operands.shape, mix.shape[1]
    n, apart = min(length, len(rows) - start), length * width
    for k in range(n):
        row = np.uintp(start + k)
        at_a, at_b, at_c = rows[row, 0] * d, rows[row, 1] * d, rows[row, 2] * d
        # In registers before the loop, since for all the compiler knows a store could change them.
        own = row if len(mix) > 1 else np.uintp(0)
        first, second = _coefficients(mix, own, 0), _coefficients(mix, own, min(1, count - 1))
        third, fourth = _coefficients(mix, own, min(2, count - 1)), _coefficients(mix, own, count - 1)
        for j in range(0, width, LANES):
            if j + LANES <= d:
                a, b, c = load(frames, at_a + j), load(frames, at_b + j), load(frames, at_c + j)
            else:
                a = load_first(frames, at_a + j, d - j)
                b = load_first(frames, at_b + j, d - j)
                c = load_first(frames, at_c + j, d - j)
            # Centre first: raw sums cancel when the mean is large.
            centre, at = load(origin, j), k * width + j
            a, b, c = subtract(a, centre), subtract(b, centre), subtract(c, centre)
            store(operands, at, _mixed(first, a, b, c))
            store(operands, at + apart, _mixed(second, a, b, c))
            if count > 2:
                store(operands, at + 2 * apart, _mixed(third, a, b, c))
            if count > 3:
                store(operands, at + 3 * apart, _mixed(fourth, a, b, c))
    return n


@compiled(inline="always")
def _coefficients(mix: Floats, row: np.uintp, operand: int) -> Any:
    at = np.uintp(operand)
    return splat(mix[row, at, 0]), splat(mix[row, at, 1]), splat(mix[row, at, 2])


@compiled(inline="always")
def _mixed(coefficients: Any, a: Any, b: Any, c: Any) -> Any:
    return fma(coefficients[2], c, fma(coefficients[1], b, fma(coefficients[0], a, splat(0.0))))


@compiled()
def _add_tiled(
    matrices: tuple[Floats, ...],
    frames: NDArray,
    origin: Floats,
    rows: Rows,
    mix: Floats,
    products: NDArray[np.int64],
    sign: float,
    operands: Floats,
) -> None:
    for start in range(0, len(rows), operands.shape[1]):
        n = _combine(frames, origin, rows, mix, start, operands)
        for p in range(len(products)):
            matrix, left, right = products[p, 0], products[p, 1], products[p, 2]
            tiles.add_product(matrices[matrix], operands[left], operands[right], n, sign, left == right)


@compiled()
def centred_dot(frames: NDArray, rows: Rows, origin: Floats, coefficients: Floats) -> Floats:
    """(frames[rows] − origin) @ coefficients, without a copy of the frames. The vectors are padded."""
    d = frames.shape[1]
    whole = d - d % LANES
    values = np.empty(len(rows))
    for k in range(len(rows)):
        at = rows[k] * d
        rest = subtract(load_first(frames, at + whole, d - whole), load(origin, whole))
        value = fma(rest, load(coefficients, whole), splat(0.0))
        for j in range(0, whole, LANES):
            value = fma(subtract(load(frames, at + j), load(origin, j)), load(coefficients, j), value)
        values[k] = total(value)
    return values
