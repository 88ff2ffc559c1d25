"""Values that read well but would mislead, judged on a sample in the same way for every format but MD.

Nothing is converted or dropped here. That would make the features depend on the data, and so differ
between files.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..errors import InputError, listing, warn
from .arrays.memory import SlicedTrajectory
from .collection import Source
from .columns import PRINTED_SLACK, AngleUnitError
from .io.files import OpenFiles
from .tables.header import FIRST_ROWS, counts_evenly, is_whole
from .trajectory import Trajectory

Item = TypeVar("Item")
Window = tuple[Trajectory, NDArray]  # Consecutive frames of a trajectory.

_SAMPLE, _LARGE_SAMPLE = 1 << 15, 1 << 19  # Values.
_MOST_ENDS = 128
_TURNS = {"degrees": 360.0, "radians": math.tau}
_BIAS = re.compile(r"(.*[._])?(r?bias|(log_?)?weights?|logw)|.*\.(rct|work|force2|acc|zed|neff|nker)", re.I)
# Rows that are this much more alike than consecutive ones show that the order is not that of time.
_MORE_ALIKE = 0.4


def screen(data: Source, *, are_chosen: bool, are_final: bool) -> None:
    """Warn of values that do not seem to be a time series of features.

    Args:
        are_chosen: The user has chosen the columns, so their names raise no doubt.
        are_final: No basis follows, which could be made for angles or for a time.
    """
    trajectories = [each for each in data.trajectories if each.n_frames]
    if not trajectories or "features" in data.space.steps or "basis" in data.space.steps:
        return
    origins = (each.excerpts()[0].origin for each in _spread(trajectories, 16))
    if any(isinstance(origin, SlicedTrajectory) and not origin.is_stored for origin in origins):
        return
    try:
        with OpenFiles() as files, np.errstate(all="ignore"):
            sample = list(_windows(trajectories, _SAMPLE, files))
            if not _has_time_first(data, trajectories, files):
                _check_interleaving(*max(sample, key=lambda window: len(window[1])))
            _check_blank_frames(trajectories, sample, files)
            if are_final:
                _check_angles(data.feature_names, trajectories, sample, files)
            if are_final and data.space.names is None:
                _check_time_column(*sample[0])
    except AngleUnitError:
        raise
    except InputError:
        pass  # Damage is reported by the pass, and only if it reads that place.
    biases = [name for name in data.space.names or () if _BIAS.fullmatch(name)]
    if biases and not are_chosen and data.n_features > 1:
        warn(
            f"{data.names[0]}: {listing(biases)} seems to be a bias or a weight, but is used as a feature. "
            f"Choose the features, as with columns={[f'!{name}' for name in biases[:20]]}."
        )


def _spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` items at even intervals, with the first and the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]


def _windows(trajectories: Sequence[Trajectory], n_values: int, files: OpenFiles) -> Iterator[Window]:
    """About `n_values` values from all over the data, with both ends of each trajectory that is looked at."""
    width = trajectories[0].n_features
    n_frames = max(n_values // width, min(1024, 8 * _SAMPLE // width), 16)
    chosen = _spread(trajectories, min(max(4, n_frames // trajectories[0].n_frames), 32))
    count = max(2, 8 // len(chosen))
    size = max(2, n_frames // (count * len(chosen)))
    for each in chosen:
        if each.n_frames <= count * size:
            yield each, each.read(0, each.n_frames, files)
        else:
            for start in _spread(range(each.n_frames - size + 1), count):
                yield each, each.read(start, start + size, files)


def _has_time_first(data: Source, trajectories: Sequence[Trajectory], files: OpenFiles) -> bool:
    """Warn and return True if the first axis of an array seems to be the time, as in (frames, atoms, 3)."""
    first, width = trajectories[0], data.n_features
    if len(trajectories) < 4 or first.decode_cost * first.n_frames > 1e7 or len(set(data.lengths)) > 1:
        return False
    length = min(first.n_frames, 64)
    block = np.array([each.read(0, length, files)[:, :16] for each in trajectories[:16]], float)
    if length < 2 or block.size < 90 or is_whole(block):
        return False
    steps = np.diff(block, axis=1)
    is_swapped = 0 < np.abs(np.diff(block, axis=0)).mean() < _MORE_ALIKE * np.abs(steps).mean()
    # A molecule may turn between frames, but the distances between its neighbouring atoms stay.
    bonds = np.linalg.norm(steps, axis=2)
    is_rigid = np.median(np.abs(np.diff(bonds, axis=0)) / bonds[1:]) < 0.1
    turns = np.abs(np.diff(steps, axis=0)).mean() > 0.1 * np.abs(steps).mean()
    if not (is_swapped or (width == 3 and is_rigid and turns)):
        return False
    coordinates = (
        "For coordinates of shape (frames, atoms, 3), give mdtraj.Trajectory(xyz, topology) with features=, "
        "or, if they are aligned, xyz.reshape(len(xyz), -1). "
    )
    warn(
        f"{first.label} is read as {len(data):,} trajectories of {first.n_frames:,} frames, but these are "
        f"so alike that the first axis seems to be the time. {coordinates if width == 3 else ''}For an "
        "array of shape (frames, walkers, features), give array.swapaxes(0, 1)."
    )
    return True


def _check_interleaving(trajectory: Trajectory, frames: NDArray) -> None:
    """Warn if each row resembles the one a fixed number of rows later much more than the next one."""
    length = min(128, len(frames) // 2)
    ratios, n_columns = [], 0
    for i in _spread(range(frames.shape[1]), 5) if length >= 48 else ():
        # Ranks, so that no outlier decides. Few different values repeat each other by chance.
        column = frames[: 4 * length, i]
        if len(np.unique(column[:length])) > length // 3:
            n_columns += 1
            ranks = np.searchsorted(np.sort(column), column).astype(np.int16)
            base = ranks[:length]
            step = np.abs(np.diff(base)).mean()
            if step > 0.7 * np.abs(base - base.mean()).mean():  # A smooth series may well be periodic.
                ratios.append(np.abs(sliding_window_view(ranks, length)[2:] - base).mean(axis=1) / step)
    if not ratios or 2 * len(ratios) < n_columns:
        return
    ratio = np.median(ratios, axis=0)
    if 0 < ratio.min() < _MORE_ALIKE:
        period = 2 + int(np.argmax(ratio < min(_MORE_ALIKE, 2 * ratio.min())))
        warn(
            f"The rows of {trajectory.name} seem to hold {period} walkers, residues or atoms in turn: each "
            f"resembles the one {period} rows later much more than the next. Give each walker as its own "
            f"trajectory, as in [x[i::{period}] for i in range({period})], or add a column named 'walker'. "
            "For the parts of one system, write one row per frame."
        )


def _is_blank(frames: NDArray) -> NDArray:
    """Which frames are all zero or, if they have several features, all one fill value."""
    return (frames == (frames[:, :1] if frames.shape[1] > 2 else 0)).all(axis=1)


def _check_blank_frames(trajectories: Sequence[Trajectory], sample: list[Window], files: OpenFiles) -> None:
    """Warn of space that was set aside and never filled, which only its zeros show."""
    found, n_real, which = [], 0, "The last"
    for trajectory, frames in sample:
        blank = _is_blank(frames)
        edges = np.flatnonzero(np.diff(blank))
        beside = np.abs(frames[edges + blank[edges]])
        # Contacts, counts and walls are zero again and again, or they fade to zero.
        if len(edges) > 3 or (len(edges) and not beside.max() >= 0.01 * np.abs(frames).max()):
            return
        real = frames[~blank]
        n_real += 0 if is_whole(real) or np.mean(real == 0) > 0.5 else len(real)
        if (blank[1:] & blank[:-1]).any():
            found.append(trajectory.name)
            which = which if blank[-1] else "Some"
    if n_real < 8:  # Only dense real numbers make a frame of zeros unlikely.
        return
    # The last frames are the likeliest to be missing, so those of more trajectories are read.
    plain = [each for each in trajectories if each.stamps and not each.decode_cost]
    cheap = [each for each in _spread(trajectories, _MOST_ENDS) if each.n_frames * each.decode_cost < 2e5]
    ends = [each for each in dict.fromkeys(plain + cheap) if each.n_frames > 2]
    for some in (ends[i : i + _MOST_ENDS] for i in range(0, len(ends), _MOST_ENDS)):
        stops = np.array([each.n_frames for each in some])
        blank = _is_blank(type(some[0]).read_stacked(some, stops - 2, stops, files))
        found += [each.name for each in compress(some, blank[::2] & blank[1::2])]
    if found:
        warn(
            f"{which} frames of {listing(dict.fromkeys(found))} are all zero, or all one fill value, as when "
            "a writer is killed or a trajectory is padded. They count as data: if they are not, give only "
            "the real frames."
        )


def _check_angles(
    names: Sequence[str], trajectories: Sequence[Trajectory], sample: list[Window], files: OpenFiles
) -> None:
    """Warn of columns that stay within one turn, and leap from one end of it to the other."""
    # Copies of a trajectory are no further evidence.
    columns = _by_column({frames.tobytes(): (each, frames) for each, frames in sample}.values(), slice(None))
    low, high = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    is_partial = sum(len(frames) for _, frames in sample) < sum(each.n_frames for each in trajectories)
    for unit, turn in _TURNS.items():
        candidates = np.flatnonzero((high - low > turn / 2) & _is_within(low, high, turn))
        wraps = np.zeros(len(names), bool)
        wraps[candidates], is_smooth = _wraps(columns[candidates], turn)
        # A slow angle may wrap rarely, so look further.
        if is_partial and len(names) <= 64 and len(slow := candidates[is_smooth & ~wraps[candidates]]):
            wraps[slow] = _wraps(_by_column(_windows(trajectories, _LARGE_SAMPLE, files), slow), turn)[0]
        if wraps.any():
            angles = [names[i] for i in np.flatnonzero(wraps).tolist()]
            warn(
                f"{trajectories[0].label}: {listing(angles)} wraps around like an angle in {unit}, but is "
                f"not marked as periodic, so each wrap counts as a large move. {_remedy(names, angles, unit)}"
            )


def _remedy(names: Sequence[str], angles: Sequence[str], unit: str) -> str:
    """The `columns=` that replaces the angles by their cosines and sines, and keeps the other features."""

    def waves(name: str) -> list[str]:
        return [f"{wave}{'d' if unit == 'degrees' else ''}({name})" for wave in ("cos", "sin")]

    if len(names) <= 12:
        columns = [form for name in names for form in (waves(name) if name in angles else [name])]
        return f"For angles, give source columns={columns}."
    return (
        f"To treat {angles[0]} as an angle, give source columns={['*', f'!{angles[0]}', *waves(angles[0])]}. "
        f"If all columns are angles, give columns={waves('*')}."
    )


def _by_column(sample: Iterable[Window], columns: slice | NDArray) -> NDArray:
    """Some columns of a sample as (columns, frames), with nan between the windows."""
    pieces = [frames[:, columns] for _, frames in sample]
    gap = np.full((1, pieces[0].shape[1]), np.nan, np.float32)
    return np.concatenate([part for piece in pieces for part in (piece, gap)], dtype=np.float32).T.copy()


def _is_within(low: NDArray, high: NDArray, turn: float) -> NDArray:
    """Which ranges lie within one turn, around zero or from it."""
    half = PRINTED_SLACK * turn / 2
    return ((low >= -half) & (high <= half)) | ((low >= 0) & (high <= 2 * half))


def _wraps(columns: NDArray, turn: float) -> tuple[NDArray, NDArray]:
    """Which columns take steps of nearly a turn that are ordinary on a circle, and which are smooth there."""
    wraps, is_smooth = np.zeros((2, len(columns)), bool)
    for i in range(0, len(columns), 16):  # A few at a time, which stay in the cache.
        some = columns[i : i + 16]
        steps = np.fmax(np.abs(np.diff(some)), 0)
        smooth = is_smooth[i : i + 16] = np.minimum(steps, turn - steps).mean(axis=1) < 0.07 * turn
        for j in np.flatnonzero(steps.max(axis=1) > 0.85 * turn).tolist():
            wraps[i + j] = _is_angle(some[j][~np.isnan(some[j])], steps[j], turn, smooth[j], len(columns))
    return wraps, is_smooth


def _is_angle(values: NDArray, steps: NDArray, turn: float, is_smooth: bool, n_columns: int) -> bool:
    """Whether one of `n_columns` columns, which takes a very large step, has wrapped around there."""
    low, high = values.min(), values.max()
    # Whole numbers are more likely the labels of states, and many zeros those of a wall or a contact.
    if len(values) < 30 or not _is_within(low, high, turn) or is_whole(values) or np.mean(values == 0) > 0.1:
        return False
    if is_smooth and steps.max() > turn - 6 * steps[steps < turn / 2].mean():
        return True
    # Noise can have such a range by chance, but it is then rare at both ends. Many columns give it more
    # chances.
    from_middle = (values - (turn / 2 if low >= 0 else 0)) / turn
    return bool(
        min(np.sum(from_middle > 0.485), np.sum(from_middle < -0.485)) >= (2 if n_columns <= 16 else 3)
    )


def _check_time_column(trajectory: Trajectory, frames: NDArray) -> None:
    """Warn of an array that still has its time column, as `numpy.loadtxt` gives it."""
    counts = [counts_evenly(column.astype(float)) for column in frames[:FIRST_ROWS, :2].T]
    if len(frames) >= 10 and counts == [True, False]:
        warn(
            f"{trajectory.name}: x0 counts up evenly like a time, but is used as a feature. Leave it out "
            "with columns='!x0'. In a DataFrame, a column named 'time' is left out and also shows restarts."
        )
