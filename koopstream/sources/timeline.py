"""Which frames follow each other at equal intervals, judged by their times in the same way for every format.

A jump in time ends a run of frames, so that no pair spans it. A frame that a restart repeats counts once.
A restart from a checkpoint replaces the earlier frames from its time on. Uneven spacing is refused.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listing, warn

Mask = NDArray[np.bool_]

# Intervals may differ by this share and still be equal: clocks that add up their steps drift.
_JITTER = 1e-3
# Rounding repeats itself: an odd interval that occurs less often than this share has another cause.
_RARE = 0.02
# `%g` prints six significant digits.
_PRINTED_PRECISION = 1e-5
# The share of the spacing that printing may explain. With more, it could hide a missing row.
_MOST_ROUNDING = 0.55
_MOST_JUMPS_IN_A_ROW = 8


@dataclass(frozen=True, kw_only=True)
class Clock:
    """How a format keeps time.

    Attributes:
        name: What messages call it.
        unit: Picoseconds per unit of the clock, if known.
        is_time: False for a count of steps or frames.
        in_table: Whether it is a column of a table. Its precision is then judged by the digits that it shows.
        last_decimal: Otherwise, the last decimal place of times that were stored as text.
        noun: What messages call the place of a frame.
        remedy: What to do about uneven spacing.
    """

    name: str = "the time"
    unit: float | None = None
    is_time: bool = True
    in_table: bool = False
    last_decimal: float = 0.0
    noun: str = "frame"
    remedy: str = "Write the file again with one spacing, as `gmx trjconv -dt` does."


@dataclass(frozen=True, eq=False)
class Run:
    """Evenly spaced frames: those of the file from `start` to `stop`, without the `repeated` ones.

    `place` is the frame, line or row on which it begins. `start_time` and `dt` are in ps, if known.
    """

    start: int
    stop: int
    place: int = 0
    start_time: float | None = None
    dt: float | None = None
    repeated: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def n_frames(self) -> int:
        return self.stop - self.start - len(self.repeated)

    def in_file(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """The file's numbers for frames that are counted within the run."""
        kept_before = self.repeated - self.start - np.arange(len(self.repeated))
        return self.start + frames + np.searchsorted(kept_before, frames, side="right")

    def first(self, n_frames: int) -> "Run":
        if n_frames == self.n_frames:
            return self
        stop = int(self.in_file(np.array([n_frames - 1]))[0]) + 1
        return replace(self, stop=stop, repeated=self.repeated[self.repeated < stop])


class Spacing:
    """The usual `interval` between the first `times` of a clock, and how far rounding may move it."""

    def __init__(self, clock: Clock, times: NDArray) -> None:
        self._clock = clock
        gaps = np.diff(times)
        forward = np.sort(gaps[gaps > 0])  # With so many equal values, sorting is faster than partitioning.
        self.interval = float(forward[(len(forward) - 1) // 2]) if len(forward) else 0.0
        if clock.in_table:
            digit = _last_digit(times)
            self._last_digit = digit if clock.is_time or digit < 1 else 0.0  # A count is exact.
        elif clock.is_time:
            # Times that were once float32 stay that coarse in any other form.
            with np.errstate(over="ignore"):
                narrow = np.allclose(times.astype(np.float32), times, rtol=1e-15, atol=clock.last_decimal)
            self._type = np.float32 if narrow else np.float64
            if len(forward):  # Rounding moves the median, but not the mean of the intervals near it.
                tolerance = self.tolerance(times)
                margin = tolerance[gaps == self.interval].min() - _JITTER * self.interval
                self.interval = gaps[self.is_usual(gaps, tolerance + margin)].mean()

    def error(self, times: NDArray) -> NDArray:
        """How far each time may be off, for a clock that is not in a table."""
        spacing = np.spacing(np.abs(times.astype(self._type, copy=False))).astype(np.float64)
        return (spacing + self._clock.last_decimal) / 2

    def tolerance(self, times: NDArray) -> NDArray:
        """How far each interval between `times` may differ from the usual one."""
        if self._clock.in_table:
            rounding = self._last_digit + _PRINTED_PRECISION * (np.abs(times[1:]) + self.interval)
            return np.minimum(rounding, _MOST_ROUNDING * self.interval)
        if not self._clock.is_time:
            return np.zeros(len(times) - 1)
        error = self.error(times)
        return error[:-1] + error[1:] + _JITTER * self.interval

    def is_usual(self, gaps: NDArray, tolerance: NDArray) -> Mask:
        return (np.abs(gaps - self.interval) <= tolerance) & (gaps >= 0 if self.interval else False)

    def judge(self, gaps: NDArray, tolerance: NDArray, steps: NDArray | None) -> tuple[Mask, Mask]:
        """Which `gaps` are one interval long, and which of the others are no time at all."""
        usual = self.is_usual(gaps, tolerance)
        if self._clock.in_table:
            return usual, gaps == 0
        simultaneous = np.abs(gaps) <= np.minimum(tolerance, self.interval / 2)
        # Times this coarse could hide a frame more or less: in float32, 10 µs is only known to 1 ps.
        vague = usual & (2 * tolerance >= self.interval)
        for coarseness in np.unique(tolerance[vague]):
            alike = vague & (tolerance == coarseness)
            odd = alike & (np.abs(gaps - self.interval) > self.interval / 2)
            if odd.sum() <= _RARE * alike.sum():
                usual &= ~odd
        if steps is not None and vague.any() and np.ptp(steps) > 0:
            step_gaps = np.diff(steps).astype(np.int32)  # GROMACS's 32-bit counter wraps around.
            disputed = vague & (step_gaps != Spacing(Clock(is_time=False), np.cumsum(step_gaps)).interval)
            usual &= ~disputed
            simultaneous = np.where(disputed, step_gaps == 0, simultaneous)
        return usual, simultaneous & ~usual


@dataclass(frozen=True, slots=True)
class _Start:
    """Where a run begins. It `goes_back` in time, or its clock `is_new` and says nothing of earlier runs."""

    frame: int
    place: int
    time: float
    goes_back: bool = False
    is_new: bool = False


class Timeline:
    """Splits the frames of one file or table into runs. Call `add` once or many times, and then `runs`."""

    def __init__(self, clock: Clock, label: str) -> None:
        self._clock, self._label = clock, label
        self._starts: list[_Start] = []
        self._repeated = [np.empty(0, np.int64)]
        self._unverified: list[int] = []  # The places of repeated frames whose values were not compared.
        self._n_frames = self._n_usual = self._n_stray = self._jumps_in_a_row = 0
        self._duration, self._shortest, self._longest, self._end_errors = 0.0, math.inf, 0.0, 0.0

    def add(
        self,
        times: NDArray,
        places: NDArray | None = None,
        *,
        steps: NDArray | None = None,
        identical: Mask | None = None,
        new_clock: Mask | None = None,
    ) -> None:
        """Take the next frames. The first call sets the spacing. Each argument has one entry per frame.

        Args:
            times: What the clock shows.
            places: The line or row of each frame, if that is not its number.
            steps: Step numbers, which decide where the times are too coarse. They need all frames at once.
            identical: Whether a frame has the values of the one before. If it has only its time, it begins
                a restart. By default, the same time means the same frame.
            new_clock: Where something else than the time shows that another run begins.
        """
        first, self._n_frames = self._n_frames, self._n_frames + len(times)
        places = np.arange(first, self._n_frames) if places is None else places
        if not np.isfinite(times).all():
            place = self._name(places[np.argmin(np.isfinite(times))])
            raise InputError(
                f"{place}: {self._clock.name} is not finite, so it is damaged. Correct or restore it."
            )
        times = np.asarray(times, np.float64)
        if first:
            times = np.concatenate([[self._latest], times])
        else:
            self._spacing = Spacing(self._clock, times)
            self._starts.append(_Start(0, int(places[0]), float(times[0])))
        self._latest: float = times[-1]

        # From here on, entry i is about the step to frame `first + i`. The very first frame has none.
        later = slice(0 if first else 1, None)
        first, places = max(first, 1), places[later]
        gaps, tolerance = np.diff(times), self._spacing.tolerance(times)
        usual, repeats = self._spacing.judge(gaps, tolerance, steps)
        is_new = np.zeros(len(gaps), bool) if new_clock is None else new_clock[later]
        usual, repeats = usual & ~is_new, repeats & ~is_new
        if identical is None:
            self._unverified += places[repeats].tolist()
        else:
            repeats &= identical[later]
        self._repeated.append(first - 1 + np.flatnonzero(repeats))
        jumps = np.flatnonzero(~usual & ~repeats)
        for i in jumps.tolist():
            start = _Start(first + i, int(places[i]), float(times[i + 1]), gaps[i] <= 0, is_new[i])
            self._begin_run(start, gaps[i])
        if usual.any():
            self._measure(times, gaps if usual.all() else gaps[usual], usual, places, tolerance.max())
        if self._n_stray > max(2, self._n_usual // 2) or (not self._n_usual and not is_new[jumps].all()):
            raise self._uneven(self._starts[1].place)

    def runs(self) -> list[Run]:
        """The runs, without the frames that restarts repeat or replace. Warns of what was found."""
        starts, unit, dt = self._starts, self._clock.unit, self._dt()
        bounds = [start.frame for start in starts] + [self._n_frames]
        repeated = np.concatenate(self._repeated)
        by_run = np.split(repeated, np.searchsorted(repeated, bounds[1:-1]))
        runs = [
            Run(start.frame, stop, start.place, unit and unit * start.time, dt, own)
            for start, stop, own in zip(starts, bounds[1:], by_run, strict=True)
        ]
        if self._unverified:
            warn(
                f"{self._label} has the same time twice in a row, as after a restart, at {self._clock.noun} "
                f"{listing(self._unverified)}. Each such frame counts once."
            )
        if len(runs) == 1:
            return runs
        kept = self._frames_kept([run.n_frames for run in runs])
        message = (
            f"{self._label} restarts or jumps in time at {self._clock.noun} "
            f"{listing(run.place for run in runs[1:])}. It is read as {np.count_nonzero(kept):,} "
            "trajectories, so that no pair spans a break."
        )
        if replaced := sum(run.n_frames for run in runs) - sum(kept):
            message += f" Where times overlap the later run is used, which leaves out {replaced:,} frames."
        warn(message)
        return [run.first(n_frames) for run, n_frames in zip(runs, kept, strict=True) if n_frames]

    def _begin_run(self, start: _Start, gap: float) -> None:
        follows_a_jump = len(self._starts) > 1 and start.frame == self._starts[-1].frame + 1
        self._jumps_in_a_row = self._jumps_in_a_row + 1 if follows_a_jump else 1
        if self._jumps_in_a_row > _MOST_JUMPS_IN_A_ROW:
            raise self._uneven(start.place)
        # Many short jumps are no restarts: they are interleaved walkers, or another spacing.
        is_short = 0 <= gap < 2.5 * self._spacing.interval and not start.is_new
        self._n_stray += bool(is_short or follows_a_jump)
        self._starts.append(start)

    def _measure(self, times: NDArray, gaps: NDArray, usual: Mask, places: NDArray, tolerance: float) -> None:
        """Add up the `gaps` that are `usual`, from which `dt` follows."""
        self._n_usual += len(gaps)
        self._duration += float(gaps.sum())
        if self._clock.in_table:
            self._shortest, self._longest = min(self._shortest, gaps.min()), max(self._longest, gaps.max())
            # Rounding never adds up, so intervals that drift are another spacing.
            limit = (2 + len(self._starts)) * tolerance
            if (self._longest - self._shortest) * len(gaps) > limit:
                drift = np.abs(np.cumsum(gaps - self._duration / self._n_usual))
                if drift.max() > limit:
                    raise self._uneven(places[usual][np.argmax(drift)])
        elif self._clock.is_time:
            ends = np.diff(usual, prepend=False, append=False)
            self._end_errors += self._spacing.error(times[ends]).sum()

    def _dt(self) -> float | None:
        """The mean interval, in the fewest digits that the times allow: the number typed into the run."""
        if not self._n_usual or self._clock.unit is None:
            return None
        mean = self._duration / self._n_usual
        # Within a run the rounding errors cancel: only its two ends count.
        if self._clock.in_table:
            error = (self._longest - self._shortest) * min(1, len(self._starts) / self._n_usual) + 1e-9 * mean
        else:
            error = self._end_errors / self._n_usual + 5e-7 * mean  # The time step was float32, too.
        mean, error = mean * self._clock.unit, error * self._clock.unit
        candidates = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
        return next(dt for dt in candidates if abs(dt - mean) <= error) or None

    def _frames_kept(self, lengths: list[int]) -> list[int]:
        """How many of its first frames each run keeps.

        A run that restarts from a checkpoint replaces the earlier frames from that time on, which would
        otherwise count twice. One that goes back to the very beginning has a new clock, and replaces nothing.
        """
        starts, kept = self._starts, list(lengths)
        interval = self._duration / self._n_usual if self._n_usual else math.inf
        standing: list[int] = []  # The runs on the present clock that still have frames.
        for i, start in enumerate(starts):
            if start.is_new or (standing and start.time <= starts[standing[0]].time):
                standing = []
            elif start.goes_back:
                while starts[standing[-1]].time >= start.time:
                    kept[standing.pop()] = 0
                last = standing[-1]
                # A quarter of an interval keeps rounding from deciding about the frame at that very time.
                before = math.ceil((start.time - starts[last].time) / interval - 0.25)
                kept[last] = min(kept[last], max(1, before))
            standing.append(i)
        return kept

    def _name(self, place: int) -> str:
        return f"{self._label}, {self._clock.noun} {place:,}"

    def _uneven(self, place: int) -> InputError:
        clock, interval = self._clock, self._spacing.interval
        seen = f"usually advances by {interval:g}, but not here" if interval else "does not advance"
        return InputError(
            f"{self._name(place)}: the {'rows' if clock.in_table else 'frames'} are not evenly spaced, "
            f"so a lag has no meaning: {clock.name} {seen}. {clock.remedy}"
        )


def _last_digit(times: NDArray) -> float:
    """The coarsest decimal place, 1 at most, to which all of `times` may have been rounded."""
    for decimals in range(10):
        if np.allclose(times, times.round(decimals), rtol=1e-14, atol=0):
            return 10.0**-decimals
    return 0.0
