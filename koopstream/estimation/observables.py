"""Observables, and the job that averages them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.tasks import Block, BlockJob
from ..errors import EstimationError, InputError
from ..moments.batches import Rows
from ..runtime.arrays import Floats
from .passes import Passes
from .samples import Sample

AnyObservable = Any
"""None for the features, a function of a block of them, or a second source with the same frames."""


@dataclass(frozen=True, eq=False)
class Observable:
    """The features, a function of them, or the aligned source number `aligned`."""

    function: Callable[[NDArray], ArrayLike] | None = None
    aligned: int | None = None

    @classmethod
    def of(cls, given: AnyObservable, passes: Passes) -> "Observable":
        passes.record_observable(given)
        if given is None or callable(given):
            return cls(given)
        if isinstance(given, np.ndarray) and given.shape == (len(passes.data), passes.data.lengths[0]):
            given = given[:, :, None]  # A row for each trajectory, as goes with 3-D data.
        return cls(aligned=passes.read_alongside(given, "the observable has"))

    def __call__(self, block: Block, rows: Rows) -> Floats:
        """The values in some rows of a block: (rows, ...)."""
        frames = block.frames if self.aligned is None else block.aligned[self.aligned]
        frames = np.asarray(frames[rows], np.float64)
        if self.function is None:
            return frames
        values = np.asarray(self.function(frames))
        if values.dtype.kind not in "fiub" or values.shape[:1] != (len(frames),):
            raise InputError(
                f"The observable gave {values.dtype} of shape {values.shape} for frames of shape "
                f"{frames.shape}. It must give real numbers, with one value or row per frame."
            )
        if not (finite := np.isfinite(values).reshape(len(values), -1).all(axis=1)).all():
            trajectory, frame = block.locate(int(rows[np.argmin(finite)]))
            raise InputError(
                f"The observable is NaN or infinite at frame {frame} of trajectory {trajectory}, counted "
                "from 0. It must be finite on every frame."
            )
        return values.astype(np.float64, copy=False)


class TotalsJob(BlockJob[list[Floats]]):
    """A job whose value is a list of arrays that add up."""

    def merge(self, total: list[Floats], value: list[Floats]) -> list[Floats]:
        return [old + new for old, new in zip(total, value, strict=True)]


@dataclass(frozen=True, eq=False)
class AverageJob(TotalsJob):
    """For each sample, Σ w·f over the first frames of its pairs; and for each, (Σ w, Σ |w|)."""

    samples: Sequence[Sample]
    observable: Observable

    def value(self, block: Block) -> list[Floats]:
        rows = block.pairs(min(sample.lag for sample in self.samples)).first
        if not len(rows):
            rows = np.zeros(1, np.int32)  # A frame without weight, which still gives the totals their shape.
        values, totals, weight = self.observable(block, rows), [], []
        for sample in self.samples:
            weights = sample.row_weights(block)[rows]
            totals.append(np.tensordot(weights, values, 1))
            weight.append(weight_totals(weights))
        return [np.array(totals), np.array(weight)]


def weight_totals(weights: Floats) -> Floats:
    """Σ w and Σ |w|."""
    return np.array([weights.sum(), np.abs(weights).sum()])


def averaged(total: Floats, weights: Floats) -> Floats:
    """A weighted sum divided by its weight, which `weight_totals` gave."""
    if not weights[0] > 1e-13 * weights[1]:
        raise EstimationError("The weights do not have a positive sum, so there is no average. Check them.")
    return total / weights[0]
