"""The products of a batch with few features.

So few would leave much of a row's last vector empty. Here a vector holds one feature of `LANES` rows instead,
and an entry of a matrix gains the sum of a vector's lanes. A quad holds a group of four features, and an
operand has the shape (groups, steps, 4 · LANES).
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats, Integers
from ..runtime.jit import inlined, kernel
from ..runtime.machine_code import LANES
from .batches import Batch, Rows
from .operands import store_operands
from .simd import (
    add_totals,
    fma,
    load,
    load_columns,
    load_first,
    load_quad,
    prefetch,
    repeat,
    splat,
    subtract,
)

# With more features, or with vectors shorter than those of AVX-512, the tiles are faster.
MOST_FEATURES = 19 if LANES == 8 else 0

_QUAD = 4 * LANES
_STEPS = 23  # The operands stay near the first-level cache, and the sums of the lanes are rare.
_AHEAD = 128  # Frames are fetched so many rows ahead.


def operand_shape(n_features: int) -> tuple[int, int, int]:
    return n_features // 4 + 1, _STEPS, _QUAD


def add(matrices: list[Floats], frames: NDArray, origin: Floats, batch: Batch, operands: Floats) -> None:
    """Add the batch. `origin` is padded, and `operands` has room for the four operands."""
    starts = np.zeros(3 * LANES * _STEPS, np.int64)
    _add(tuple(matrices), frames, origin.repeat(LANES), batch, batch.rows.ravel(), starts, operands)


@kernel
def _add(
    matrices: tuple[Floats, ...],
    frames: NDArray,
    origin: Floats,
    batch: Batch,
    rows: Rows,
    starts: Integers,
    operands: Floats,
) -> None:
    d, products = frames.shape[1], batch.products
    for start in range(0, len(batch.rows), LANES * _STEPS):
        n = min(LANES * _STEPS, len(batch.rows) - start)
        # Lanes past the last row keep some earlier frame, and get the factor 0.
        for k in range(3 * n):
            starts[k] = rows[np.uintp(3 * start + k)] * d
        steps = (n + LANES - 1) // LANES
        for step in range(steps):
            _combine(frames, origin, batch, start + step * LANES, starts, step, operands)
        for p in range(len(products)):
            _add_product(
                matrices[products[p, 0]], operands, products[p, 1], products[p, 2], steps, batch.sign
            )


@inlined
def _combine(
    frames: NDArray, origin: Floats, batch: Batch, row: int, starts: Integers, step: int, operands: Floats
) -> None:
    """Centre and combine the frames of `LANES` rows, from `row` on, into one step of the operands."""
    rows, factors, products, _, apart = batch
    d, groups = frames.shape[1], operands.shape[1]
    # A chain advances by two frames, and a cache line holds 16 values of float32.
    later = rows[np.uintp(min(row + _AHEAD, len(rows) - 1)), 1] * d
    for k in range(0, 2 * LANES * d, 16):
        prefetch(frames, later + k)
    stride, rows_left = factors.shape[1], len(rows) - row
    column = row if stride == len(rows) else 0
    alpha = repeat(load_first(factors, column, rows_left))
    beta = repeat(load_first(factors, column + stride, rows_left))
    gamma = repeat(load_first(factors, column + 2 * stride, rows_left))
    sigma = repeat(load_first(factors, column + 3 * stride, rows_left))
    plus, minus = repeat(splat(1.0 - apart)), repeat(splat(apart - 1.0))
    size, first = groups * _STEPS * _QUAD, 3 * LANES * step
    needs_b = products[-1, 1] == 3  # Only the last product of unweighted chains takes that operand.
    for group in range(groups):
        centre, at = load_quad(origin, group * _QUAD), (group * _STEPS + step) * _QUAD
        a = subtract(load_columns(frames, starts, first, 4 * group), centre)
        b = subtract(load_columns(frames, starts, first + 1, 4 * group), centre)
        c = subtract(load_columns(frames, starts, first + 2, 4 * group), centre)
        store_operands(operands, at, size, (a, b, c), (alpha, beta, gamma, sigma, plus, minus), needs_b)


@inlined
def _add_product(out: Floats, operands: Floats, left: int, right: int, steps: int, sign: float) -> None:
    """out += sign · left' right, or at least its upper triangle if the operands are the same."""
    groups, width = operands.shape[1], out.shape[1]
    for i in range(groups):
        x = (left * groups + i) * _STEPS * _QUAD
        for group in range(i if left == right else 0, groups):
            y = (right * groups + group) * _STEPS * _QUAD
            row_0 = row_1 = row_2 = row_3 = repeat(splat(0.0))
            for at in range(0, steps * _QUAD, _QUAD):
                columns = load_quad(operands, y + at)
                row_0 = fma(repeat(load(operands, x + at)), columns, row_0)
                row_1 = fma(repeat(load(operands, x + at + LANES)), columns, row_1)
                row_2 = fma(repeat(load(operands, x + at + 2 * LANES)), columns, row_2)
                row_3 = fma(repeat(load(operands, x + at + 3 * LANES)), columns, row_3)
            corner = 4 * (i * width + group)
            add_totals(out, corner, sign, row_0)
            add_totals(out, corner + width, sign, row_1)
            add_totals(out, corner + 2 * width, sign, row_2)
            add_totals(out, corner + 3 * width, sign, row_3)
