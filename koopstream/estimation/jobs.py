"""The jobs that sum moments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..engine.tasks import Block, BlockJob, Cost, Job
from ..moments.counts import Counter
from ..moments.dense import Multiplier
from ..moments.kernel import Kernel, buffer_bytes, matrix_bytes
from ..moments.sums import Sums, resampled
from ..runtime.arrays import Floats
from .samples import ColumnWeights, Sample

_FLOPS_PER_NS = 50
# The sums of this many units are dealt out to the samples at a time.
_UNITS_AT_ONCE = 32
# What it takes to set up and deal out one unit, however few features it has.
_NS_PER_UNIT = 3e5


@dataclass(frozen=True, eq=False)
class MomentsJob(Job[list[Sums]]):
    """The sums of each sample, from one read of the blocks. With `counting`, the frames are labels."""

    samples: Sequence[Sample]
    n_features: int
    symmetric: bool
    mixed: bool
    counting: bool

    @property
    def cost(self) -> Cost:
        n, matrix = len(self.samples), matrix_bytes(self.n_features)
        value = n * (2 if self.symmetric else 3) * matrix
        if self.counting:
            return Cost(
                per_start=n * 25, per_task=n * (1e5 + matrix), working=value, value=value, labels=True
            )
        return Cost(
            per_start=n * (15 + (1.5 if self.symmetric else 2) * self.n_features**2 / _FLOPS_PER_NS),
            per_task=n * (2e5 + (4.5 if self.mixed else 1.5) * matrix),  # A regression may have to be undone.
            working=n * 5 * matrix + buffer_bytes(self.n_features),
            value=value,
        )

    def __call__(self, blocks: Iterator[Block]) -> list[Sums]:
        new_kernel = self._kernel_maker()
        kernels = [new_kernel() for _ in self.samples]
        for block in blocks:
            for sample, kernel in zip(self.samples, kernels, strict=True):
                kernel.add(block.frames, *sample.pairs(block))
        return [kernel.finish() for kernel in kernels]

    def _kernel_maker(self) -> Callable[[], Any]:
        """Makes the kernels of one task, which share their buffers."""
        if self.counting:
            return partial(Counter, self.n_features, self.symmetric)
        return partial(Kernel, self.n_features, Multiplier(self.n_features), self.symmetric, self.mixed)

    def merge(self, total: list[Sums], value: list[Sums]) -> list[Sums]:
        return [new.merge(old, overwrite=True) for old, new in zip(total, value, strict=True)]


class ResamplingJob(MomentsJob):
    """The same sums, for samples whose pairs of one lag have the same weights and differ only in counts.

    Each unit is multiplied out once, however many samples hold it.
    """

    @property
    def cost(self) -> Cost:
        cost, matrix = super().cost, matrix_bytes(self.n_features)
        share = len({sample.lag for sample in self.samples}) / len(self.samples)
        return replace(
            cost, per_start=cost.per_start * share, working=cost.working + 8 * self._at_once * matrix
        )

    @property
    def _at_once(self) -> int:
        return max(1, min(_UNITS_AT_ONCE, len(self.samples) // 4))

    def __call__(self, blocks: Iterator[Block]) -> list[Sums]:
        first = next(blocks)
        method = self._by_unit if self._units_pay(first) else super().__call__
        return method(chain([first], blocks))

    def _units_pay(self, block: Block) -> bool:
        """Whether the units are long enough. Short ones are faster taken together, once for each sample."""
        lags = {sample.lag for sample in self.samples}
        copies = sum(1 if each.counts is None else np.mean(each.counts > 0) for each in self.samples)
        # Counts act as weights, which doubles the cost of the products.
        saved = (2 * copies / len(lags) - 1) * super().cost.per_start / len(self.samples) * len(block.frames)
        return bool(saved > len(block.segments) * (_NS_PER_UNIT + 2 * matrix_bytes(self.n_features)))

    def _by_unit(self, blocks: Iterator[Block]) -> list[Sums]:
        new_kernel = self._kernel_maker()
        results = [new_kernel().finish() for _ in self.samples]
        lags = {sample.lag: replace(sample, counts=None) for sample in self.samples}
        waiting: dict[int, dict[int, Any]] = {lag: {} for lag in lags}

        def deal_out(lag: int) -> None:
            kernels, waiting[lag] = waiting[lag], {}
            chosen = [i for i, sample in enumerate(self.samples) if sample.lag == lag]
            counts = np.array([_counts(self.samples[i], list(kernels)) for i in chosen])
            parts = [kernel.finish() for kernel in kernels.values()]
            for i, sums in zip(chosen, resampled(parts, counts), strict=True):
                results[i] = results[i].merge(sums, overwrite=True)

        for block in blocks:
            for lag, sample in lags.items():
                for unit, frames, pairs, totals in sample.by_unit(block):
                    if unit not in waiting[lag]:
                        if len(waiting[lag]) * len(lags) >= self._at_once:
                            deal_out(lag)
                        waiting[lag][unit] = new_kernel()
                    waiting[lag][unit].add(frames, pairs, totals)
        for lag in [lag for lag in lags if waiting[lag]]:
            deal_out(lag)
        return results


def _counts(sample: Sample, units: list[int]) -> np.ndarray:
    return np.ones(len(units), int) if sample.counts is None else sample.counts[units]


@dataclass(frozen=True)
class PeakJob(BlockJob[Floats]):
    """The logarithm of the largest weight, by which all are divided so that no sum overflows."""

    weights: ColumnWeights
    lag: int

    def value(self, block: Block) -> Floats:
        values = self.weights.scale * np.asarray(block.frames[block.pairs(self.lag).first], np.float64)
        with np.errstate(divide="ignore"):
            return values.max(axis=0) if self.weights.log else np.log(np.abs(values).max(axis=0))

    def merge(self, total: Floats, value: Floats) -> Floats:
        return np.maximum(total, value)


@dataclass(frozen=True, eq=False)
class Alongside(Job[list[Any]]):
    """Two jobs on one read of the blocks. The second is the cheap one."""

    main: Job[Any]
    side: BlockJob[Any]

    @property
    def cost(self) -> Cost:
        return replace(self.main.cost, labels=self.main.cost.labels and self.side.cost.labels)

    def __call__(self, blocks: Iterator[Block]) -> list[Any]:
        seen: list[Any] = []

        def watched() -> Iterator[Block]:
            for block in blocks:
                value = self.side.value(block)
                seen[:] = [self.side.merge(seen[0], value) if seen else value]
                yield block

        return [self.main(watched()), *seen]

    def merge(self, total: list[Any], value: list[Any]) -> list[Any]:
        return [self.main.merge(total[0], value[0]), self.side.merge(total[1], value[1])]
