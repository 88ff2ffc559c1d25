"""The sizes of tasks and blocks, and how many tasks run at once within the memory budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ..errors import ResourceError
from ..moments.kernel import block_frames
from ..sources.trajectory import Trajectory
from ..units import show_bytes
from .options import Options
from .plan import Plan, divide, n_frames
from .tasks import Cost, Task

# Tasks are long enough to hide their overhead, and short enough that losing one does not matter.
_SHORTEST_NS, _ORDINARY_NS, _ENTERING_NS, _LONGEST_NS = 1e7, 4e7, 2e8, 1e9
_OVERHEADS_PER_TASK = 30
# Where there is work enough, tasks also hide the sending of their values between processes.
_AMPLE_OVERHEADS = 80
_ENOUGH_TASKS = 256
_LARGEST_VALUE = 16 << 20
_SMALLEST_BLOCK = 64
# From about this many nanoseconds of products per pair on, BLAS's own threads are efficient.
_THREADS_PAY = 10_000


@dataclass(frozen=True)
class Schedule:
    """How a plan is run.

    Attributes:
        n_tasks: At most. It depends only on the plan and the job, so any number of workers gives the
            same sums.
        workers: The tasks that run at once in this process...
        blas_threads: ...and the threads that each gives to BLAS.
        memory: The bytes that all this takes.
        ahead: How many values from an executor this process has room for, besides their total.
    """

    n_tasks: int
    block_size: int
    workers: int
    blas_threads: int
    memory: int
    ahead: int

    @classmethod
    def of(cls, plan: Plan, cost: Cost, options: Options, task_budget: int | None = None) -> Self:
        """`task_budget` is the memory for one task, if the tasks run on a cluster's workers."""
        width = sum((source.compact[0] if cost.labels else source).n_features for source in plan.sources)
        frames = n_frames(plan.segments, plan.stride, plan.lags)
        n_tasks = _count_tasks(plan, cost, frames, width)
        block_size = options.block_size or block_frames(width, plan.lags[-1])
        if options.block_size:
            n_tasks = max(n_tasks, min(_ENOUGH_TASKS, frames // (4 * block_size)))
        value = cost.value + cost.value_per_start * frames // n_tasks

        def needed(workers: int) -> int:
            waiting = value * workers if workers > 1 else 0
            working = cost.working + _block_bytes(plan, width, min(block_size, frames))
            return value + waiting + workers * working

        budget, ahead = task_budget or options.budget, max(1, options.budget // max(1, value) - 1)
        while not options.block_size and block_size > _SMALLEST_BLOCK and needed(1) > budget:
            block_size //= 2
        needs = [(needed(1), budget, " for each thread of a worker" if task_budget else "")]
        if task_budget:
            received = min(2, n_tasks) * value
            needs.append((received, options.budget, " in this process, for the workers' results"))
        for need, limit, place in needs:
            if need > limit:
                raise ResourceError(
                    f"This pass over {plan.data.n_features:,} features needs {show_bytes(need)} of memory"
                    f"{place}, but {show_bytes(limit)} may be used. Allow more memory, or select fewer "
                    "features."
                )
        workers = min(options.threads, n_tasks)
        while needed(workers) > budget:
            workers -= 1
        if workers < options.threads and cost.per_start > _THREADS_PAY:
            return cls(n_tasks, block_size, 1, options.threads, needed(1), ahead)
        return cls(n_tasks, block_size, workers, 1, needed(workers), ahead)

    def tasks(self, plan: Plan, sources: Sequence[Sequence[Trajectory]]) -> Iterator[Task]:
        """The tasks in order. `sources` has the trajectories of each of the plan's sources."""
        for segments in filter(None, divide(plan.segments, self.n_tasks, plan.stride, plan.lags)):
            numbers = segments.trajectory.tolist()
            groups = tuple({i: trajectories[i] for i in numbers} for trajectories in sources)
            yield Task(segments, groups, plan.lags, plan.stride, self.block_size)


def smallest_block_bytes(plan: Plan, options: Options) -> int:
    """The memory that a pass needs for its frames, however tight the budget."""
    width = sum(source.n_features for source in plan.sources)
    return _block_bytes(plan, width, options.block_size or _SMALLEST_BLOCK)


def _block_bytes(plan: Plan, width: int, block_size: int) -> int:
    # A block is held twice while its pieces are stacked, and may have distinct frames for each lag.
    rows = block_size + min(plan.lags[-1] * plan.stride, block_size * len(plan.lags))
    return 2 * rows * (8 * width + 32)


def _count_tasks(plan: Plan, cost: Cost, frames: int, width: int) -> int:
    decoding = sum(max(each.decode_cost for each in source.compact) for source in plan.sources)
    duration = frames * (cost.per_start + decoding + width + 10) + len(plan.segments) * 2000
    # Compressed data is entered at the start of a chunk, so each task decodes some that it does not need.
    ample = max(_ENTERING_NS if decoding else _ORDINARY_NS, _AMPLE_OVERHEADS * cost.per_task)
    preferred = min(ample, _LONGEST_NS, duration / 16)
    shortest = max(_SHORTEST_NS, preferred, _OVERHEADS_PER_TASK * cost.per_task)
    count = duration / max(shortest, min(duration / _ENOUGH_TASKS, _LONGEST_NS))
    # A few tasks divide evenly among the cores only if their number does.
    count = 2 ** max(0, round(math.log2(max(count, 1)))) if count < _ENOUGH_TASKS else count
    return math.ceil(max(count, frames * cost.value_per_start / _LARGEST_VALUE))
