"""Indicator functions by their labels. Their products are counts, and need no frames × functions array."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..runtime.arrays import Floats
from .batches import Pairs
from .sums import Sums, WeightTotals


@dataclass(frozen=True, eq=False)
class OneHot:
    """Stands for the (frames, width) array that has a 1 in column `labels[t]` of row t, and 0 elsewhere."""

    labels: NDArray[np.intp]
    width: int

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Any) -> "OneHot":
        return OneHot(self.labels[rows], self.width)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        values = np.zeros((len(self), self.width), dtype or np.float32)
        values[np.arange(len(self)), self.labels] = 1
        return values


Frames = NDArray | OneHot


def labels_of(frames: Frames) -> NDArray[np.intp]:
    """The labels of indicator functions, in either form."""
    return frames.labels if isinstance(frames, OneHot) else frames.argmax(axis=1)


class Counter:
    """Does for `OneHot` frames what `Kernel` does for others."""

    def __init__(self, width: int, symmetric: bool) -> None:
        # The last row and column belong to the constant function, as in `Sums`.
        self._counts = np.zeros((width + 1, width + 1))
        self._symmetric, self._totals = symmetric, WeightTotals()

    def add(self, frames: Frames, pairs: Pairs, totals: WeightTotals) -> None:
        labels = labels_of(frames)
        entries = labels[pairs.first] * len(self._counts) + labels[pairs.second]
        np.add.at(self._counts.reshape(-1), entries, 1.0 if pairs.weights is None else pairs.weights)
        self._totals += totals

    def finish(self) -> Sums:
        """The sums so far. They take over the counter's memory, so nothing more can be added."""
        return counted_sums(self._counts, self._symmetric, self._totals)


def counted_sums(counts: Floats, symmetric: bool, totals: WeightTotals) -> Sums:
    """The sums of indicator functions. `counts` has a last row and column of zeros, and is overwritten."""
    starts, ends = counts.sum(axis=1)[:-1], counts.sum(axis=0)[:-1]
    matrices: tuple[Floats, ...]
    if symmetric:
        # Only pairs that change their label have an increment.
        np.fill_diagonal(counts, 0.0)
        increments = -counts - counts.T
        np.fill_diagonal(increments, -increments.sum(axis=1))
        matrices = _squares(starts + ends), increments
    else:
        matrices = _squares(starts), _bordered(counts, starts, ends), _squares(ends)
    return Sums(np.zeros(len(starts)), matrices, totals)


def _squares(totals: Floats) -> Floats:
    """The products of indicators with themselves, from their totals."""
    return _bordered(np.diag(np.append(totals, 0.0)), totals, totals)


def _bordered(matrix: Floats, column: Floats, row: Floats) -> Floats:
    """The matrix with its products with the constant function filled in."""
    matrix[:-1, -1], matrix[-1, :-1], matrix[-1, -1] = column, row, column.sum()
    return matrix
