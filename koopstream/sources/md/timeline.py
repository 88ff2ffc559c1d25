"""Which frames of a file follow each other at equal intervals, judged by its time stamps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ..restarts import Span, frames_kept

# Intervals may differ by this share and still be equal: clocks that add up their steps drift.
_JITTER = 1e-3
# No dt is given to more digits than a float32 time step holds.
_DT_PRECISION = 5e-7
# Rounding repeats itself: an odd interval that occurs less often than this share has another cause.
_RARE = 0.02


class Clock(NamedTuple):
    """What a file says about when its frames were written.

    Attributes:
        times: One stamp per frame, as it was stored.
        steps: One integration step number per frame.
        unit: Picoseconds per unit of `times`.
        rounding: The last decimal place of stamps that were stored as text.
    """

    times: NDArray | None = None
    steps: NDArray[np.int64] | None = None
    unit: float = 1.0
    rounding: float = 0.0


class Run(NamedTuple):
    """Evenly spaced frames: those of the file from `start` to `stop`, less the `repeated` ones."""

    start: int
    stop: int
    repeated: NDArray[np.int64]
    start_time: float | None = None
    dt: float | None = None

    @property
    def n_frames(self) -> int:
        return self.stop - self.start - len(self.repeated)

    def in_file(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """The file's numbers for frames that are counted within the run."""
        kept_before = self.repeated - self.start - np.arange(len(self.repeated))
        return self.start + frames + np.searchsorted(kept_before, frames, side="right")

    def first(self, n_frames: int) -> "Run":
        stop = int(self.in_file(np.array([n_frames - 1]))[0]) + 1
        return self._replace(stop=stop, repeated=self.repeated[self.repeated < stop])


class _Intervals(NamedTuple):
    """For each frame but the last, whether the next comes one interval later, or at the same time."""

    regular: NDArray[np.bool_]
    repeats: NDArray[np.bool_]


def even_runs(clock: Clock, n_frames: int, label: str) -> list[Run]:
    """Split the frames at every jump in time, and leave out those that a restart repeats or replaces."""
    if clock.times is not None and not np.isfinite(clock.times).all():
        frame = np.argmin(np.isfinite(clock.times))
        raise InputError(
            f"{label} is damaged at frame {frame:,}: its time is not a number. "
            "Restore the file, or leave it out."
        )
    times = None if clock.times is None else clock.times.astype(np.float64) * clock.unit
    dt = None
    if times is not None and np.ptp(times) > 0:
        intervals, dt = _by_time(times, clock)
        stamps, unit = times, "ps"
    elif times is None and clock.steps is not None and np.ptp(clock.steps) > 0:
        intervals = _by_step(np.diff(clock.steps))
        stamps, unit = clock.steps.astype(np.float64), "steps"
    else:
        lone_time = float(times[0]) if times is not None and n_frames == 1 else None
        return [Run(0, n_frames, np.empty(0, np.int64), lone_time)]
    _refuse_uneven(intervals, stamps, unit, label)

    repeated = np.flatnonzero(intervals.repeats)
    jumps = np.flatnonzero(~intervals.regular & ~intervals.repeats) + 1
    if len(repeated):
        warn(
            f"{label} has the same time twice in a row, as after a restart, at frame "
            f"{listing(repeated + 1)}. Each such frame counts once."
        )
    bounds = [0, *jumps.tolist(), n_frames]
    repeated_by_run = np.split(repeated, np.searchsorted(repeated, jumps))
    runs = [
        Run(start, stop, dropped, None if times is None else float(times[start]), dt)
        for start, stop, dropped in zip(bounds[:-1], bounds[1:], repeated_by_run, strict=True)
    ]
    return _after_restarts(runs, stamps, intervals, label) if len(jumps) else runs


def _after_restarts(runs: list[Run], stamps: NDArray, intervals: _Intervals, label: str) -> list[Run]:
    usual = np.diff(stamps)[intervals.regular]
    spans = [Span(stamps[r.start], r.n_frames, stamps[r.start] <= stamps[r.start - 1]) for r in runs]
    kept = frames_kept(spans, usual.mean() if len(usual) else None)
    message = (
        f"{label} jumps in time at frame {listing(run.start for run in runs[1:])}. It is read as "
        f"{np.count_nonzero(kept):,} trajectories, so that no pair spans a jump."
    )
    if replaced := sum(run.n_frames for run in runs) - sum(kept):
        message += f" Where times overlap the later run is used, which leaves out {replaced:,} frames."
    warn(message)
    return [run.first(n_frames) for run, n_frames in zip(runs, kept, strict=True) if n_frames]


def _by_time(times: NDArray[np.float64], clock: Clock) -> tuple[_Intervals, float | None]:
    """Judge the intervals as finely as the stamps allow, and give their length if any is regular."""
    error = _rounding_error(times / clock.unit, clock.rounding) * clock.unit
    gaps, slack = np.diff(times), error[:-1] + error[1:]
    if not (gaps > 0).any():
        return _Intervals(np.zeros(len(gaps), bool), gaps == 0), None

    def close_to(length: float, margin: float = 0.0) -> NDArray[np.bool_]:
        return (np.abs(gaps - length) <= slack + margin + _JITTER * length) & (gaps >= 0)

    typical = _lower_median(gaps[gaps > 0])
    spacing = gaps[close_to(typical, margin=slack[gaps == typical].min())].mean()
    regular = close_to(spacing)
    simultaneous = np.abs(gaps) <= np.minimum(slack + _JITTER * spacing, spacing / 2)

    # Stamps this coarse could hide a frame more or less: in float32, 10 µs is only known to 1 ps.
    vague = regular & (2 * slack >= spacing)
    for coarseness in np.unique(slack[vague]):
        alike = vague & (slack == coarseness)
        odd = alike & (np.abs(gaps - spacing) > spacing / 2)
        if odd.sum() <= _RARE * alike.sum():
            regular &= ~odd
    if vague.any() and clock.steps is not None and np.ptp(clock.steps) > 0:
        by_step = _by_step(np.diff(clock.steps).astype(np.int32))  # GROMACS's 32-bit counter wraps around.
        disputed = vague & ~by_step.regular
        regular &= ~disputed
        simultaneous = np.where(disputed, by_step.repeats, simultaneous)
    return _Intervals(regular, simultaneous & ~regular), _dt(gaps, regular, error) if regular.any() else None


def _rounding_error(stamps: NDArray[np.float64], last_decimal: float) -> NDArray[np.float64]:
    """How far each stamp may be off. One that was once float32 stays that coarse in any other form."""
    with np.errstate(over="ignore"):
        narrow = stamps.astype(np.float32)
    was_narrow = np.allclose(narrow, stamps, rtol=1e-15, atol=last_decimal)
    return (np.spacing(np.abs(narrow if was_narrow else stamps)).astype(np.float64) + last_decimal) / 2


def _dt(gaps: NDArray, regular: NDArray[np.bool_], error: NDArray) -> float | None:
    """The mean gap, in the fewest digits that the stamps allow: the number that was typed into the run."""
    mean = float(gaps[regular].mean())
    # Within a stretch of regular gaps the rounding errors cancel: only its two ends count.
    ends = np.diff(regular, prepend=False, append=False)
    uncertainty = error[ends].sum() / regular.sum() + _DT_PRECISION * mean
    candidates = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    return next(dt for dt in candidates if abs(dt - mean) <= uncertainty) or None


def _by_step(gaps: NDArray) -> _Intervals:
    forward = gaps > 0
    return _Intervals(gaps == _lower_median(gaps[forward]) if forward.any() else forward, gaps == 0)


def _refuse_uneven(intervals: _Intervals, stamps: NDArray, unit: str, label: str) -> None:
    """Three jumps in a row are no accident of a restart: there the frames have another spacing, or none."""
    jumps = ~intervals.regular & ~intervals.repeats
    in_a_row = np.flatnonzero(jumps[:-2] & jumps[1:-1] & jumps[2:])
    if len(in_a_row):
        frame = in_a_row[0]
        there = ", ".join(f"{stamp:.9g}" for stamp in stamps[frame : frame + 4])
        usual = np.diff(stamps)[intervals.regular]
        elsewhere = f", while others are {usual.mean():.6g} {unit} apart" if len(usual) else ""
        raise InputError(
            f"The frames of {label} are not evenly spaced: from frame {frame:,} on they lie at {there} "
            f"{unit}{elsewhere}. A lag needs one spacing: write the file again with one, "
            "as `gmx trjconv -dt` does."
        )


def _lower_median(values: NDArray) -> float:
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
