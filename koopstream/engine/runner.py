"""The passes of one call, with what they share: options, the feature cache and the checkpoint."""

import itertools
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

from ..provenance.digest import digest
from ..runtime.atomic import check_output
from ..runtime.machine import blas_threads
from ..runtime.termination import exit_if_terminated, exit_on_sigterm
from ..sources.collection import Source
from ..sources.identity import check_current, fingerprints, released_fingerprint
from ..sources.trajectory import Trajectory
from .backends import Results, on_executor, on_threads, task_budget
from .cache import FeatureCache
from .checkpoint import Checkpoint, Progress, StepPath
from .options import Options, PassOptions
from .plan import Plan
from .schedule import Schedule
from .tasks import Job, Value

# Without a budget, the cache takes no more memory than this. The system caches the scratch file anyway.
_DEFAULT_CACHE = 150_000_000
# With fewer features, solving is over before BLAS's threads pay, and they would spin into the next pass.
_THREADED_SOLVE = 400


class Sink(Protocol):
    """Takes the values of a pass one by one, in place of a merge."""

    def write(self, value: Any) -> None: ...

    def secure(self, n_tasks: int, done: int) -> None:
        """Make the values of the first `done` tasks outlast a kill, if it can."""

    def held(self, n_tasks: int) -> int:
        """How many of the first tasks' values it still holds from an earlier run."""


class Runner:
    """Runs the passes of one call. Use it as a context manager.

    Args:
        sources: All that the call reads.
        settings: The call's name and the arguments that decide its result, for the checkpoint.
        reread: The sources that more than one pass reads, whose decoded features are worth keeping.
        observables: What is known of each observable, in the form of a recipe's steps.
    """

    def __init__(
        self,
        options: Options,
        sources: Sequence[Source],
        settings: dict[str, object],
        reread: Sequence[Source] = (),
        observables: Sequence[object] = (),
    ) -> None:
        self.options, self._observables = options, observables
        self._sources, self._settings, self._reread = sources, settings, reread
        self._cached: dict[Source, Sequence[Trajectory]] = {}
        self._checkpoint: Checkpoint | None = None
        self._checked: set[Source] = set()
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if (path := self.options.checkpoint) is not None:
            check_output(path, resolved=(file for source in self._sources for file in source.paths))
            self._checkpoint = Checkpoint(path, self._identities())
            self._exits.enter_context(exit_on_sigterm())
        return self

    def __exit__(self, *exception: object) -> None:
        self._cached.clear()
        self._exits.close()

    @property
    def identity(self) -> dict[str, str]:
        """The same for each run that continues from one checkpoint."""
        return self._checkpoint.identity if self._checkpoint else {}

    def _identities(self) -> Iterator[dict[str, str]]:
        """What the call depends on, and then the forms that release 0.1.0 may have given it."""

        def digests(inputs: Sequence[str]) -> dict[str, str]:
            parts = self._settings | {"precision": self.options.mixed, "inputs or features": inputs}
            return {name: digest(value) for name, value in parts.items()}

        inputs, functions = zip(*map(fingerprints, self._sources), strict=True)
        steps = {"function": json.dumps(functions), "observable": json.dumps(self._observables)}
        yield digests(inputs) | steps
        for timed in True, False:
            yield digests(released_fingerprint(self._sources, timed))

    def trajectories(self, source: Source) -> Sequence[Trajectory]:
        """Those of a source, behind the cache if there is one."""
        return self._cached.get(source, source.compact)

    @cached_property
    def task_budget(self) -> int | None:
        """The bytes that one task may use, if the tasks run on a cluster's workers."""
        return task_budget(self.options.executor)

    def batch_size(self, largest: int, total: int) -> int:
        """How many of `total` samples to take at a time, so that the work of an earlier run still counts."""
        return self._checkpoint.batch_size(largest, total) if self._checkpoint else largest

    def reserve(self, size: int) -> None:
        """Keep workers, blocks and the cache out of this many bytes of the budget."""
        self.options = replace(self.options, memory=max(1, self.options.budget - size))

    def solving(self) -> Any:
        """A context for the linear algebra between passes."""
        return blas_threads(self.options.threads if self._sources[0].n_features >= _THREADED_SOLVE else 1)

    def run(self, title: str, job: Job[Value], plan: Plan, sink: Sink | None = None) -> Value:
        """One pass: the merged value of all tasks, or None if they went to `sink`."""
        schedule = Schedule.of(plan, job.cost, self.options, self.task_budget)
        progress = self._resumed(Progress(schedule.n_tasks), title, plan, sink)
        schedule = replace(schedule, n_tasks=progress.n_tasks)

        def save() -> None:
            if self._checkpoint:
                self._checkpoint.save(progress, sink.secure if sink else None)

        results = self._results(job, plan, schedule, progress.done, merging=sink is None)
        with closing(results), self._bar(title, plan, progress) as show:
            try:
                for count, value in results:
                    if sink:
                        sink.write(value)
                    elif progress.done:
                        value = job.merge(progress.value, value)
                    # One assignment, so that a signal finds the old state or the new one, never a mixture.
                    progress = replace(progress, done=progress.done + count, value=None if sink else value)
                    show(progress.done)
                    if self._checkpoint and self._checkpoint.is_due():
                        save()
                    exit_if_terminated()
                show(progress.n_tasks)
                progress = progress if progress.finished else replace(progress, finished=True)
            finally:
                save()
        return progress.value

    def settled(self, title: str, value: Value) -> Value:
        """`value`, or what took its place in an earlier run of this call.

        Another processor rounds differently, and a later call's checkpoint may depend on every bit.
        """
        if self._checkpoint is None:
            return value
        progress = self._checkpoint.resume(title, fresh := Progress(1))
        if progress is fresh:
            self._checkpoint.save(progress := Progress(1, 1, value, finished=True))
        return progress.value

    def _resumed(self, fresh: Progress, title: str, plan: Plan, sink: Sink | None) -> Progress:
        if self._checkpoint is None:
            return fresh
        for source in set(plan.sources) - self._checked:
            check_current(source, plan.segments.trajectory.tolist())
            self._checked.add(source)
        description = digest(title, plan.lags, plan.stride, *vars(plan.segments).values())
        saved = self._checkpoint.resume(description, fresh)
        return saved if sink is None else Progress(saved.n_tasks, min(saved.done, sink.held(saved.n_tasks)))

    def _results(
        self, job: Job[Value], plan: Plan, schedule: Schedule, done: int, merging: bool
    ) -> Results[Value]:
        executor = self.options.executor
        if self._reread and executor is None and not self._cached:
            spare = self.options.budget - schedule.memory
            # Half of a job's memory is left for Python itself, and for whatever else the job holds.
            sizes = (spare, spare) if self.options.memory else (min(spare, _DEFAULT_CACHE), spare // 2)
            cache = self._exits.enter_context(closing(FeatureCache(*sizes, self.options.scratch)))
            self._cached = {source: cache.wrap(source.compact, few_passes=True) for source in self._reread}
        sources = [self.trajectories(source) for source in plan.sources]
        tasks = itertools.islice(schedule.tasks(plan, sources), done, None)
        if executor is None:
            return on_threads(job, tasks, schedule.workers, schedule.blas_threads)
        return on_executor(job, tasks, executor, self.options.workers, schedule.ahead, merging)

    @contextmanager
    def _bar(self, title: str, plan: Plan, progress: Progress) -> Iterator[Callable[[int], object]]:
        """Gives a function that shows how many tasks are done."""
        wanted, total = self.options.progress, plan.n_starts
        interactive = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        if not (interactive if wanted is None else wanted):
            yield lambda done: None
            return
        from tqdm import tqdm

        with tqdm(
            desc=title,
            total=total,
            initial=total * progress.done // progress.n_tasks,
            unit=" frames",
            unit_scale=True,
            mininterval=0.1 if interactive else 30,  # A log that was asked for stays short.
        ) as bar:
            yield lambda done: bar.update(total * done // progress.n_tasks - bar.n)


@contextmanager
def decoded_once(data: Source, given: PassOptions) -> Iterator[tuple[Source, PassOptions]]:
    """The data with a cache that several calls share, and the options that leave room for it."""
    options = Options.of(given)
    if options.executor is not None:
        yield data, given
        return
    most = options.budget // 4
    with closing(FeatureCache(min(most, _DEFAULT_CACHE), most, options.scratch)) as cache:
        wrapped = tuple(cache.wrap(data.compact))
        cached = Source(data.trajectories if wrapped[0].n_labels else wrapped, data.space)
        cached.compact = wrapped
        yield cached, given | {"memory": options.memory and options.memory - most}


def step_options(given: PassOptions, step: str) -> PassOptions:
    """The options for one of several calls, each of which needs a checkpoint file of its own."""
    checkpoint = given.get("checkpoint")
    return given | {"checkpoint": checkpoint and StepPath(f"{os.fspath(checkpoint)}.{step}")}
