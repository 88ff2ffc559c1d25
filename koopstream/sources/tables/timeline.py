"""Which rows follow each other, according to the clock column."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..restarts import Span, frames_kept

_BATCH = 4096  # Rows that are judged together. The first batch sets the spacing.
_PRECISION = 1e-5  # Six significant digits, as `%g` prints. Single precision is finer.
_MOST_ROUNDING = 0.55  # Of the spacing. Any more, and rounding could hide a missing row.
_MOST_JUMPS_IN_A_ROW = 8


@dataclass
class Run:
    """Rows `start` to `stop`, evenly spaced from `time` on. The first is on `line`."""

    start: int
    stop: int
    time: float
    line: int
    goes_back: bool = False


class Spacing:
    """The usual step of a clock, and how far rounding may move it."""

    def __init__(self, times: NDArray, rounded: bool) -> None:
        steps = np.diff(times)
        forward = np.sort(steps[steps > 0])
        self.step = float(forward[(len(forward) - 1) // 2]) if len(forward) else 0.0
        digit = _last_digit(times)
        self._last_digit = digit if rounded or digit < 1 else 0.0  # A count of steps or frames is exact.

    def tolerance(self, times: NDArray) -> NDArray:
        return np.minimum(self._last_digit + _PRECISION * np.abs(times), _MOST_ROUNDING * self.step)

    def is_usual(self, times: NDArray) -> NDArray:
        """For each time but the first, whether it is one step after the one before."""
        steps = np.diff(times)
        return (steps > 0) & (np.abs(steps - self.step) <= self.tolerance(np.abs(times[1:]) + self.step))


def counts_evenly(values: NDArray) -> bool:
    """Whether a column of unknown meaning plainly is a clock, if one with restarts."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    usual = Spacing(values, rounded=len(values) >= 10).is_usual(values)
    return bool(usual.all() or (usual.sum() >= 4 and usual.mean() > 0.7))


class Timeline:
    """Splits the rows of one file into runs, as they stream by. Any jump in time ends a run."""

    def __init__(self, label: str, clock: str, rounded: bool) -> None:
        self.runs: list[Run] = []
        self.replaced = 0
        self._label, self._clock, self._rounded = label, clock, rounded
        self._waiting: list[tuple[NDArray, NDArray]] = []
        self._added = self._judged = 0
        self._spacing: Spacing | None = None
        self._latest = np.empty(0)
        self._usual = self._unusual = self._jumps = self._jumps_in_a_row = 0
        self._span, self._shortest, self._longest = 0.0, np.inf, 0.0

    def add(self, times: NDArray, lines: NDArray) -> None:
        """Take the next rows."""
        self._waiting.append((times.copy(), lines))
        self._added += len(times)
        if self._added - self._judged >= _BATCH:
            self._judge()

    def finish(self) -> None:
        """Judge the last rows, and leave out those that a restart replaces. `runs` and `step` are final."""
        self._judge()
        spans = [Span(run.time, run.stop - run.start, run.goes_back) for run in self.runs]
        kept = frames_kept(spans, self._span / self._usual if self._usual else None)
        self.runs = [replace(run, stop=run.start + n) for run, n in zip(self.runs, kept, strict=True) if n]
        self.replaced = self._added - sum(kept)

    def _judge(self) -> None:
        if not self._waiting:
            return
        times, lines = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        if not np.isfinite(times).all():
            line = lines[np.argmin(np.isfinite(times))]
            raise InputError(f"{self._label}, line {line:,}: {self._clock} is not finite. Correct the row.")
        if self._spacing is None:
            self._spacing = Spacing(times, self._rounded)
            self.runs.append(Run(0, 1, float(times[0]), int(lines[0])))
            lines = lines[1:]
        times = np.concatenate([self._latest, times])
        first = self._added - len(lines)

        usual, steps = self._spacing.is_usual(times), np.diff(times)
        self._measure(steps[usual], lines[usual], self._spacing.tolerance(times).max(), int((~usual).sum()))
        for i in np.flatnonzero(~usual):
            self._begin(Run(first + int(i), 0, float(times[i + 1]), int(lines[i])), float(steps[i]))
        self.runs[-1].stop = self._added
        if self._jumps > max(2, self._usual // 2) or (len(steps) and not self._usual):
            raise self._uneven(int(lines[np.argmin(usual)]))
        self._waiting, self._judged, self._latest = [], self._added, times[-1:]

    @property
    def step(self) -> float | None:
        """The mean step, with no more digits than the printed times support."""
        if not self._usual:
            return None
        mean = self._span / self._usual
        error = (self._longest - self._shortest) * min(1, (1 + self._unusual) / self._usual) + 1e-9 * mean
        return next(s for digits in range(17) if abs((s := float(f"{mean:.{digits}e}")) - mean) <= error)

    def _measure(self, steps: NDArray, lines: NDArray, tolerance: float, unusual: int) -> None:
        """Count the usual steps. Rounding never adds up, so steps that drift are another spacing."""
        self._unusual += unusual
        if not len(steps):
            return
        self._usual += len(steps)
        self._span += float(steps.sum())
        self._shortest, self._longest = min(self._shortest, steps.min()), max(self._longest, steps.max())
        drift = np.abs(np.cumsum(steps - self._span / self._usual))
        if drift.max() > (3 + self._unusual) * tolerance:
            raise self._uneven(int(lines[np.argmax(drift)]))

    def _begin(self, run: Run, step: float) -> None:
        previous = self.runs[-1]
        previous.stop = run.start
        if step >= 0:
            self._jumps += 1
            self._jumps_in_a_row = self._jumps_in_a_row + 1 if run.start == previous.start + 1 else 1
            if self._jumps_in_a_row > _MOST_JUMPS_IN_A_ROW:
                raise self._uneven(run.line)
        self.runs.append(replace(run, goes_back=step <= 0))

    def _uneven(self, line: int) -> InputError:
        usual = self._spacing.step if self._spacing else 0
        seen = f"by {usual:g} in most of the first rows, but not here" if usual else "nowhere"
        return InputError(
            f"{self._label}, line {line:,}: the rows are not evenly spaced, so a lag has no meaning: "
            f"{self._clock} advances {seen}. Give each run, walker or output interval its own file. If the "
            "rows are consecutive frames, print that column with more digits, or remove it."
        )


def _last_digit(times: NDArray) -> float:
    """The coarsest decimal place, 1 at most, to which all of `times` may have been rounded."""
    for decimals in range(10):
        if np.allclose(times, times.round(decimals), rtol=1e-14, atol=0):
            return 10.0**-decimals
    return 0.0
