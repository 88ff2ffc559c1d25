"""Dividing the samples of a call into batches that fit in memory."""

from collections.abc import Iterator, Sequence

from ..engine.schedule import smallest_block_bytes
from ..errors import warn
from ..moments.kernel import check_memory
from ..units import show_bytes
from .batch import Batch, Estimate, Estimator
from .observables import Observable
from .passes import Passes
from .samples import Sample


def batches(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], observable: Observable | None
) -> Iterator[Batch]:
    """The samples in order, as many at a time as fit in memory."""
    # An observable's input and values take as much again as the blocks.
    blocks = smallest_block_bytes(passes.plan, passes.options) * (2 if observable else 1)
    size = _batch_size(passes, samples, blocks)
    if size > 1:
        _reserve(passes, samples[:size], observable)
    for start in range(0, len(samples), size):
        estimates = [Estimate(sample) for sample in samples[start : start + size]]
        suffix = f" ({start + 1}-{start + len(estimates)})" if size < len(samples) else ""
        yield Batch(passes, estimator, estimates, observable, suffix)


def _batch_size(passes: Passes, samples: Sequence[Sample], blocks: int) -> int:
    budget = passes.options.budget
    task_budget = passes.runner.task_budget or budget
    check_memory(passes.data.n_features, budget)  # This process solves, wherever the tasks run.

    def needed(size: int) -> int:
        """With room for the moments of both passes, their models, and a block."""
        cost = passes.job(samples[:size], symmetric=False).cost
        return cost.working + 3 * cost.value + max(blocks, task_budget // 10)

    size, held = len(samples), 4 * passes.job(samples[:1], symmetric=False).cost.value
    while size > 1 and (needed(size) > task_budget or size * held > budget):
        size -= max(1, size // 10)
    if size < len(samples):
        warn(
            f"{len(samples):,} sets of moments need {show_bytes(needed(len(samples)))}, so the data is "
            f"read for {size:,} at a time. Allow more memory to read it less often."
        )
    return passes.runner.batch_size(size, len(samples))


def _reserve(passes: Passes, samples: Sequence[Sample], observable: Observable | None) -> None:
    """Keep workers, blocks and the cache out of the memory that holds results between passes."""
    cost, budget = passes.job(samples, symmetric=False).cost, passes.options.budget
    reserved = 2 * cost.value
    if passes.options.memory or reserved > budget // 10:
        if observable and not passes.runner.task_budget:
            reserved += (budget - cost.working - 3 * cost.value) // 2
        passes.runner.reserve(reserved)
