"""Where tasks run. Each back end yields their values in the order of the tasks.

A value comes with the number of tasks that it stands for, since a Dask cluster merges several itself.
"""

import copy
import itertools
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any

from ..errors import InputError, ResourceError
from ..runtime.machine import blas_threads, usable_cores, usable_memory
from .tasks import Job, Task, Value

Results = Generator[tuple[int, Value], None, None]

# A Dask cluster gets rounds of this many tasks per thread, and sends back one value for each round.
_ROUND = 2
_ROUNDS_AHEAD = 4
# The share of its memory limit at which a Dask worker stops taking tasks.
_DASK_PAUSES_AT = 0.8
_DASK_LOSSES = ("KilledWorker", "FutureCancelledError")


def on_threads(job: Job[Value], tasks: Iterable[Task], workers: int, threads_each: int) -> Results[Value]:
    with blas_threads(threads_each):
        if workers == 1:
            yield from ((1, task.run(job)) for task in tasks)
            return
        stop = Event()
        with ThreadPoolExecutor(workers, thread_name_prefix="koopstream") as pool:
            try:
                yield from _in_order(((1, pool.submit(task.run, job, stop)) for task in tasks), 2 * workers)
            finally:
                stop.set()


def on_executor(
    job: Job[Value], tasks: Iterable[Task], executor: Any, workers: int | None, ahead: int, merging: bool
) -> Results[Value]:
    """Run on a Dask client or a `concurrent.futures.Executor`.

    Args:
        workers: How many tasks the executor runs at once, if the user said.
        ahead: How many values this process has room for, besides the total.
        merging: Whether values may be merged before they come back.
    """
    portable = (task.portable() for task in tasks)
    is_dask = hasattr(executor, "scheduler_info")

    def capacity() -> int:
        if workers or is_dask:
            return workers or max(1, sum(executor.nthreads().values()))
        stated = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
        return stated or usable_cores()

    keywords = {"pure": False} if is_dask else {}
    with _explained():
        if is_dask and merging:
            yield from _in_order(_rounds(job, portable, executor, capacity), _ROUNDS_AHEAD)
        else:
            futures = ((1, executor.submit(Task.run, task, job, **keywords)) for task in portable)
            # Dask keeps a value on its worker until it is asked for.
            yield from _in_order(futures, 2 * capacity() if is_dask else min(ahead, 2 * capacity()))


def task_budget(executor: Any) -> int | None:
    """The bytes that one task may use on a cluster's workers. None if the tasks run on this machine."""
    if executor is None or isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
        return None
    with _explained():
        if not hasattr(executor, "scheduler_info"):
            return int(0.9 * executor.submit(usable_memory).result())
        # The answer also shows that a worker has left the queue, so that the scheduler knows its limit.
        limit = executor.submit(usable_memory, pure=False).result()
        workers = executor.scheduler_info()["workers"].values()
        shares = [(each["memory_limit"] or limit) / each["nthreads"] for each in workers]
        return int(_DASK_PAUSES_AT * min(shares, default=limit))


def _rounds(
    job: Job[Value], tasks: Iterator[Task], client: Any, capacity: Callable[[], int]
) -> Iterator[tuple[int, Any]]:
    """Rounds of tasks, each merged as a tree on the workers. Dask repeats whatever a lost worker held."""
    for age in itertools.count():
        # The size is asked anew each time, since a cluster's jobs start and end as the queue allows.
        if not (chosen := list(itertools.islice(tasks, _ROUND * capacity()))):
            return
        # Earlier rounds go first, so that the checkpoint advances. The job is not made a future of its
        # own, because Dask would then start all tasks on the one worker that holds it.
        options = {"job": job, "pure": False, "priority": -age}
        level = client.map(Task.run, chosen, **options)
        while len(level) > 1:
            merged = client.map(_merge, level[:-1:2], level[1::2], **options)
            level = merged + level[2 * len(merged) :]
        yield len(chosen), level[0]


def _merge(total: Value, value: Value, job: Job[Value]) -> Value:
    return job.merge(total, copy.deepcopy(value))  # Dask may need its input again.


def _in_order(futures: Iterator[tuple[int, Any]], ahead: int) -> Results[Any]:
    """The results of futures that are submitted as they are drawn, with `ahead` of them under way."""
    pending: deque[tuple[int, Any]] = deque()
    try:
        while True:
            pending.extend(itertools.islice(futures, ahead - len(pending)))
            if not pending:
                return
            yield pending[0][0], pending[0][1].result()
            pending.popleft()
    finally:
        for _, future in pending:
            future.cancel()


@contextmanager
def _explained() -> Iterator[None]:
    """Raise a clear error for the ways in which executors fail."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ in _DASK_LOSSES:
            raise ResourceError(
                f"The executor lost its workers ({str(error).rstrip('.')}). They may have run out of memory "
                "or time. Run again; with a checkpoint, finished work is kept."
            ) from error
        if isinstance(error, pickle.PicklingError | AttributeError | TypeError) and any(
            word in str(error).lower() for word in ("pickle", "serialize", "local object")
        ):
            raise InputError(
                f"The work cannot be sent to the executor's processes ({error}). Define your functions at "
                "the top level of a module, and give files by their paths."
            ) from error
        raise
