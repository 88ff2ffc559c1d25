"""Dividing the samples of a call into batches that fit in memory."""

from collections.abc import Iterator, Sequence

from ..errors import warn
from ..units import show_bytes
from .batch import Batch, Estimate, Estimator
from .observables import Observable
from .passes import Passes
from .samples import Sample


def batches(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], observable: Observable | None
) -> Iterator[Batch]:
    """The samples in order, as many at a time as fit in memory."""
    size = _batch_size(passes, samples)
    if size > 1:
        _reserve(passes, samples[:size], observable)
    for start in range(0, len(samples), size):
        estimates = [Estimate(sample) for sample in samples[start : start + size]]
        suffix = f" ({start + 1}-{start + len(estimates)})" if size < len(samples) else ""
        yield Batch(passes, estimator, estimates, observable, suffix)


def _batch_size(passes: Passes, samples: Sequence[Sample]) -> int:
    size = len(samples)
    while size > 1 and _memory(passes, samples[:size]) > passes.options.budget:
        size -= max(1, size // 10)
    if size < len(samples):
        warn(
            f"{len(samples):,} sets of moments need {show_bytes(_memory(passes, samples))}, so the data is "
            f"read for {size:,} at a time. Allow more memory to read it less often."
        )
    return size


def _memory(passes: Passes, samples: Sequence[Sample]) -> int:
    """With room for the moments of both passes, their models, and a block."""
    cost = passes.job(samples, symmetric=False).cost
    return cost.working + 3 * cost.value + passes.options.budget // 10


def _reserve(passes: Passes, samples: Sequence[Sample], observable: Observable | None) -> None:
    """Keep workers, blocks and the cache out of the memory that holds results between passes."""
    cost, budget = passes.job(samples, symmetric=False).cost, passes.options.budget
    reserved = 2 * cost.value
    if passes.options.memory or reserved > budget // 10:
        if observable:  # Its input and its values take as much again as the blocks.
            reserved += (budget - cost.working - 3 * cost.value) // 2
        passes.runner.reserve(reserved)
