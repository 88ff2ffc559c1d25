"""Samples: the ways in which one pass counts and weights the pairs of its blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..engine.tasks import Block
from ..moments.batches import Pairs, Rows
from ..moments.counts import Frames
from ..moments.sums import WeightTotals
from ..moments.weights import WeightFunction
from ..runtime.arrays import Floats


@dataclass(frozen=True)
class ColumnWeights:
    """Weights from a block's first aligned source, divided by exp(log_scale) to keep them in range."""

    log: bool
    scale: float
    log_scale: float = 0.0

    def __call__(self, block: Block, rows: Rows) -> Floats:
        values = self.scale * np.asarray(block.aligned[0])[rows, 0].astype(np.float64)
        return np.exp(values - self.log_scale) if self.log else values * np.exp(-self.log_scale)


@dataclass(frozen=True, eq=False)
class Sample:
    """The pairs of one lag, with their weights.

    Attributes:
        counts: How often each unit of the plan was drawn; None takes all once.
    """

    lag: int
    counts: NDArray[np.integer] | None = None
    weights: WeightFunction | ColumnWeights | None = None

    def pairs(self, block: Block) -> tuple[Pairs, WeightTotals]:
        """This sample's pairs in a block, and their totals."""
        first, second, repeats = self._drawn(block)
        weights, linear = self.weights_of(block, first, second)
        if repeats is None:
            return Pairs(first, second, weights), WeightTotals.of(len(first), weights, linear)
        repeated = (None if values is None else np.repeat(values, repeats) for values in (weights, linear))
        totals = WeightTotals.of(int(repeats.sum()), *repeated)
        return Pairs(first, second, repeats * (1.0 if weights is None else weights)), totals

    def row_weights(self, block: Block) -> Floats:
        """For each row of the block, the weight of its frame if a pair starts there, or else 0."""
        first, _, repeats = self._drawn(block)
        weights, _ = self.weights_of(block, first)
        result = np.zeros(len(block.frames))
        result[first] = (1.0 if repeats is None else repeats) * (1.0 if weights is None else weights)
        return result

    def by_unit(self, block: Block) -> Iterator[tuple[int, Frames, Pairs, WeightTotals]]:
        """Each unit in the block, with its rows of the frames, its pairs among these, and their totals."""
        (first, second, _), units = block.pairs(self.lag), block.units(self.lag)
        weights, linear = self.weights_of(block, first, second)
        for start, stop in pairwise([*np.flatnonzero(np.diff(units, prepend=-1)), len(units)]):
            own, own_linear = (None if values is None else values[start:stop] for values in (weights, linear))
            row, end = first[start], second[stop - 1] + 1
            pairs = Pairs(first[start:stop] - row, second[start:stop] - row, own)
            totals = WeightTotals.of(len(pairs.first), own, own_linear)
            yield int(units[start]), block.frames[row:end], pairs, totals

    def _drawn(self, block: Block) -> tuple[Rows, Rows, NDArray[np.integer] | None]:
        """The rows of the pairs that were drawn, and how often each was."""
        first, second, _ = block.pairs(self.lag)
        if self.counts is None:
            return first, second, None
        repeats = self.counts[block.units(self.lag)]
        drawn = repeats > 0
        return first[drawn], second[drawn], repeats[drawn]

    def weights_of(
        self, block: Block, rows: Rows, ends: Rows | None = None
    ) -> tuple[Floats | None, Floats | None]:
        """The weights of some rows, or of their pairs with `ends`, and the linear form of Koopman weights."""
        if isinstance(self.weights, WeightFunction):
            if ends is None:
                return self.weights(block.frames, rows)
            return self.weights.of_pairs(block.frames, rows, ends)
        return None if self.weights is None else self.weights(block, rows), None
