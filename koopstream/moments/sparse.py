"""Products of frames that mostly equal the origin, such as contacts and indicators.

Only entries that differ from the origin cost anything, so constant columns are free. Nothing is rounded
that the dense products would not round.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats, Integers
from ..runtime.jit import kernel
from .batches import CROSS, FIRST, SECOND, Pairs, Rows

# Below this share of entries off the origin, and from this many features on, sparse updates are faster.
MAX_DENSITY = 0.12
MIN_FEATURES = 48


class _Entries(NamedTuple):
    """Centred frames and the constant 1, as compressed rows."""

    offsets: Integers
    columns: NDArray[np.uint32]
    values: Floats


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
    _add_product(matrices[CROSS], entries, first, second, weights, False)
    if symmetric:
        both = np.zeros(len(frames))
        both[first] = weights
        both[second] += weights
        rows = np.flatnonzero(both).astype(np.int32)
        _add_product(matrices[FIRST], entries, rows, rows, both[rows], True)
    else:
        _add_product(matrices[FIRST], entries, first, first, weights, True)
        _add_product(matrices[SECOND], entries, second, second, weights, True)


def _compress(frames: NDArray, origin: Floats) -> _Entries:
    offsets = np.zeros(len(frames) + 1, np.int64)
    _count_entries(frames, origin, offsets)
    entries = _Entries(offsets, np.empty(offsets[-1], np.uint32), np.empty(offsets[-1]))
    _fill_entries(frames, origin, entries)
    return entries


@kernel
def _count_entries(frames: NDArray, origin: Floats, offsets: Integers) -> None:
    for row in range(len(frames)):
        count = 1
        for j in range(len(origin)):
            count += frames[row, j] != origin[j]
        offsets[row + 1] = offsets[row] + count


@kernel
def _fill_entries(frames: NDArray, origin: Floats, entries: _Entries) -> None:
    (offsets, columns, values), d = entries, len(origin)
    for row in range(len(frames)):
        at = np.uintp(offsets[row])
        for j in range(d):
            # Writing always and advancing sometimes spares a branch that could not be predicted.
            columns[at] = j
            at += np.uintp(frames[row, j] != origin[j])
        columns[at], values[at] = d, 1.0
        for entry in range(offsets[row], offsets[row + 1] - 1):
            values[entry] = frames[row, columns[entry]] - origin[columns[entry]]


def _add_product(
    out: Floats, entries: _Entries, left: Rows, right: Rows, weights: Floats, upper: bool
) -> None:
    """out += Σ weight · left' right."""
    count = np.diff(entries.offsets)[left].sum()
    scratch = np.zeros(len(out) + 1, np.int64), np.empty(count), np.empty((count, 2), np.uint32)
    _add_by_rows(out, entries, (left, right, weights), upper, *scratch)


@kernel
def _add_by_rows(
    out: Floats,
    entries: _Entries,
    pairs: tuple[Rows, Rows, Floats],
    upper: bool,
    ends: Integers,
    factors: Floats,
    spans: NDArray,
) -> None:
    """Filling `out` row by row keeps the scattered updates in the cache."""
    (offsets, columns, values), (left, right, weights) = entries, pairs
    for row in left:
        for entry in range(offsets[row], offsets[row + 1]):
            ends[columns[entry] + 1] += 1
    for i in range(len(out)):
        ends[i + 1] += ends[i]

    # For each left entry, sorted by column: its factor, and the right entries that it multiplies.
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
