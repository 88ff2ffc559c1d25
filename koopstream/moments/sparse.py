"""Products of frames that mostly equal the origin, such as contacts and indicators.

Only entries that differ from the origin cost anything, so constant columns are free. Nothing is rounded
that the dense products would not round.
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import compiled
from .batches import CROSS, FIRST, SECOND, Pairs, Rows

# Below this share of entries off the origin, and from this many features on, sparse updates are faster.
MAX_DENSITY = 0.12
MIN_FEATURES = 48

Offsets = NDArray[np.int64]


def is_sparse(frames: NDArray, origin: Floats) -> bool:
    """Judged from a sample. A wrong guess costs time, not accuracy."""
    if frames.shape[1] < MIN_FEATURES:
        return False
    return bool(np.mean(frames[:: len(frames) // 32 + 1] != origin) < MAX_DENSITY)


def add_sparse(
    matrices: list[Floats], frames: NDArray, origin: Floats, pairs: Pairs, symmetric: bool
) -> None:
    """Add the pairs to the five matrices, as their batches would."""
    first, second, weights = pairs
    weights = np.ones(len(first)) if weights is None else weights
    entries = _compress(frames, origin)
    _add_product(matrices[CROSS], *entries, first, second, weights, False)
    if symmetric:
        both = np.zeros(len(frames))
        both[first] = weights
        both[second] += weights
        rows = np.flatnonzero(both).astype(np.int32)
        _add_product(matrices[FIRST], *entries, rows, rows, both[rows], True)
    else:
        _add_product(matrices[FIRST], *entries, first, first, weights, True)
        _add_product(matrices[SECOND], *entries, second, second, weights, True)


@compiled()
def _compress(frames: NDArray, origin: Floats) -> tuple[Offsets, NDArray[np.uint32], Floats]:
    """The centred frames and the constant 1 as compressed rows: offsets, columns and values."""
    n, d = frames.shape
    offsets = np.zeros(n + 1, np.int64)
    for row in range(n):
        count = 1
        for j in range(d):
            count += frames[row, j] != origin[j]
        offsets[row + 1] = offsets[row] + count
    columns, values = np.empty(offsets[n], np.uint32), np.empty(offsets[n])
    for row in range(n):
        at = np.uintp(offsets[row])
        for j in range(d):
            # Writing always and advancing sometimes spares a branch that could not be predicted.
            columns[at] = j
            at += np.uintp(frames[row, j] != origin[j])
        columns[at], values[at] = d, 1.0
        for entry in range(offsets[row], offsets[row + 1] - 1):
            values[entry] = frames[row, columns[entry]] - origin[columns[entry]]
    return offsets, columns, values


@compiled()
def _add_product(
    out: Floats,
    offsets: Offsets,
    columns: NDArray[np.uint32],
    values: Floats,
    left: Rows,
    right: Rows,
    weights: Floats,
    upper: bool,
) -> None:
    """out += Σ weight · left' right. Filling `out` row by row keeps the scattered updates in the cache."""
    ends = np.zeros(len(out) + 1, np.int64)
    for row in left:
        for entry in range(offsets[row], offsets[row + 1]):
            ends[columns[entry] + 1] += 1
    for i in range(len(out)):
        ends[i + 1] += ends[i]

    # For each left entry, sorted by column: its factor, and the right entries that it multiplies.
    factors, spans = np.empty(ends[-1]), np.empty((ends[-1], 2), np.uint32)
    for k in range(len(left)):
        for entry in range(offsets[left[k]], offsets[left[k] + 1]):
            at = ends[columns[entry]]
            ends[columns[entry]] += 1
            factors[at] = weights[k] * values[entry]
            spans[at, 0], spans[at, 1] = entry if upper else offsets[right[k]], offsets[right[k] + 1]

    for i in range(len(out)):
        target = out[i]
        for at in range(ends[i - 1] if i else 0, ends[i]):
            factor = factors[at]
            for other in range(np.uintp(spans[at, 0]), np.uintp(spans[at, 1])):
                target[columns[other]] += factor * values[other]
