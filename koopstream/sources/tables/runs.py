"""From the rows of a table to trajectories: one for each walker and each stretch of evenly spaced rows.

Text files, DataFrames and stores all go through `RunFinder`, so they are split by the same rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...errors import listing, warn
from ..derived import Derived
from ..io.files import OpenFiles
from ..timeline import Clock, Run, Timeline
from ..trajectory import Trajectory

_BATCH = 4096  # The least rows whose times are judged together. The first batch sets the spacing.
_ODD = np.uint64(0x9E3779B97F4A7C15)


def checksums(values: NDArray) -> NDArray:
    """A number for each row of `values`, which is the same for equal rows."""
    bits = np.asarray(values, np.float64).view(np.uint64)
    # Round numbers differ only in their high bits, which a product would push out.
    return (bits ^ bits >> np.uint64(32)) @ np.cumprod(np.full(bits.shape[1], _ODD))


class _Walker:
    """The rows of one simulation, gathered into batches for its timeline."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.n_rows = timeline, 0
        self.rows: list[NDArray] = []
        self._batch: list[Sequence[NDArray]] = []
        self._n_judged = 0
        self._last_sum, self._last_section = np.uint64(0), 0

    def add(self, times: NDArray | None, places: NDArray, sums: NDArray, sections: NDArray) -> None:
        first, self.n_rows = self.n_rows, self.n_rows + len(places)
        times = np.arange(first, self.n_rows) if times is None else times
        self._batch.append((times, places, sums, sections))
        if self.n_rows - self._n_judged >= _BATCH:
            self.judge()

    def judge(self) -> None:
        if self._batch:
            times, places, sums, sections = map(np.concatenate, zip(*self._batch, strict=True))
            identical = np.diff(sums, prepend=self._last_sum) == 0
            new_clock = np.diff(sections, prepend=self._last_section) != 0
            self.timeline.add(times, places, identical=identical, new_clock=new_clock)
            self._batch, self._n_judged = [], self.n_rows
            self._last_sum, self._last_section = sums[-1], sections[-1]


class RunFinder:
    """Splits the rows of the table `label`. Call `add` once or many times, and then `trajectories`."""

    def __init__(self, clock: Clock, label: str) -> None:
        self._clock, self._label = clock, label
        self._walkers: dict[int | None, _Walker] = {}
        self._n_rows = 0

    def add(
        self, times: NDArray | None, walkers: NDArray, places: NDArray, sums: NDArray, sections: NDArray
    ) -> None:
        """Take the next rows. Each argument has one entry per row.

        Args:
            times: What the clock shows, if there is one.
            walkers: The values of the walker columns, of which there may be none.
            places: The line or row, for messages.
            sums: The `checksums` of the features. They matter only where a time is repeated.
            sections: A number that changes where something else than the time shows that a run ends.
        """
        if not walkers.shape[1]:
            self._walker(None).add(times, places, sums, sections)
            return
        keys = checksums(walkers)
        order = np.argsort(keys, kind="stable")
        for own in sorted(np.split(order, 1 + np.flatnonzero(np.diff(keys[order]))), key=lambda own: own[0]):
            walker = self._walker(int(keys[own[0]]))
            walker.rows.append(self._n_rows + own)
            walker.add(None if times is None else times[own], places[own], sums[own], sections[own])
        self._n_rows += len(keys)

    def trajectories(self, table: Trajectory, announce: Sequence[str] = ()) -> list[Trajectory]:
        """The runs within `table`, which has all the rows. A warning names the walker columns `announce`."""
        found = []
        for walker in self._walkers.values():
            walker.judge()
            rows = _compact(np.concatenate(walker.rows)) if walker.rows else range(walker.n_rows)
            found += [(rows, run) for run in walker.timeline.runs()]
        # `project` writes a column named "trajectory", and nobody gives that name to a feature.
        if set(map(str.lower, announce)) - {"trajectory"} and len(self._walkers) > 1:
            warn(
                f"{self._label} is read as {len(self._walkers):,} separate walkers, by its column "
                f"{listing(announce)}, which is not a feature. To confirm this, give "
                f"columns={[f'!{name}' for name in announce]}. If it is a feature, ask for it by name."
            )
        return [self._run_of(table, rows, run, is_alone=len(found) == 1) for rows, run in found]

    def _walker(self, key: int | None) -> _Walker:
        if key not in self._walkers:
            self._walkers[key] = _Walker(Timeline(self._clock, self._label))
        return self._walkers[key]

    def _run_of(self, table: Trajectory, rows: range | NDArray, run: Run, is_alone: bool) -> Trajectory:
        table = replace(table, dt=table.dt or run.dt, start_time=run.start_time)
        if run.n_frames == table.n_frames:
            return table
        first, last = int(rows[run.start]), int(rows[run.stop - 1])
        part = f":{run.place}" if self._clock.noun == "line" else f"[{first}:{last + 1}]"
        described = table.described(
            part=table.part if is_alone else table.part + part,
            n_frames=run.n_frames,
            decode_cost=table.decode_cost * (last + 1 - first) / run.n_frames,
        )
        inner = table.window(first, last + 1)
        if isinstance(rows, range) and not len(run.repeated):
            return Derived(**described, inner=inner, offset=first, step=rows.step)
        return _ScatteredRun(**described, inner=inner, rows=rows, run=run)


def split_table(
    table: Trajectory,
    clock: Clock,
    times: NDArray | None,
    walkers: Sequence[NDArray],
    sections: NDArray | None = None,
    announce: Sequence[str] = (),
) -> list[Trajectory]:
    """The runs of a table whose clock and walker columns are in memory. The arguments are `RunFinder`'s."""
    n_rows = table.n_frames
    if n_rows < 2 or (times is None and sections is None and not walkers):
        return [table]
    keys = np.column_stack(walkers) if walkers else np.empty((n_rows, 0))
    sums = np.zeros(n_rows, np.uint64)
    if times is not None:  # Only the rows that repeat a time are read.
        order = np.lexsort(keys.T) if walkers else np.arange(n_rows)
        stalls = np.flatnonzero(np.diff(times[order]) == 0)
        if len(rows := np.union1d(order[stalls], order[stalls + 1])):
            with OpenFiles() as files:
                for some in np.array_split(rows, -(-len(rows) // _BATCH)):
                    sums[some] = checksums(table.take(some, files))
    finder = RunFinder(clock, table.name)
    finder.add(times, keys, np.arange(n_rows), sums, np.zeros(n_rows, int) if sections is None else sections)
    return finder.trajectories(table, announce)


def _compact(rows: NDArray) -> range | NDArray:
    """Ascending row numbers, as a range if they are evenly spaced."""
    step = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    return range(rows[0], rows[-1] + 1, step) if (np.diff(rows) == step).all() else rows


@dataclass(frozen=True, kw_only=True, eq=False)
class _ScatteredRun(Trajectory):
    """A `run` among the `rows` of `inner` that belong to one walker."""

    inner: Trajectory
    rows: range | NDArray
    run: Run

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return self.inner.take(self._in_table(np.arange(start, stop)), files)

    def window(self, start: int, stop: int) -> Self:
        first, last = self._in_table(np.array([start, stop - 1])).tolist()
        return replace(self, inner=self.inner.window(first, last + 1))

    def _in_table(self, frames: NDArray) -> NDArray:
        own, rows = self.run.in_file(frames), self.rows
        return rows.start + rows.step * own if isinstance(rows, range) else rows[own]
