"""A trajectory that was written in consecutive parts, read as one."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, warn
from .io.files import OpenFiles
from .trajectory import Excerpt, Trajectory, narrowed

# Without time stamps, a restart is recognised if it repeats at most this many frames.
_LONGEST_REPEAT = 64
# Times may have passed through float32, and dt is known to about as many digits.
TIME_PRECISION = 2.0**-23
_DT_PRECISION = 1e-6
_DT_TOLERANCE = 1e-3

_SEPARATELY = "or pass the files as separate trajectories, which loses only the pairs between them"


@dataclass(frozen=True, kw_only=True, eq=False)
class Joined(Trajectory):
    """Frames `bounds[i]` to `bounds[i + 1]` are the first frames of `pieces[i]`."""

    pieces: tuple[Trajectory, ...]
    bounds: tuple[int, ...]

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        blocks = [piece.read(low, high, files) for piece, _, low, high in self._sections(start, stop)]
        return np.concatenate(blocks, dtype=self.dtype)

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        taken = np.empty((len(frames), self.n_features), self.dtype)
        rows = pairwise(np.searchsorted(frames, self.bounds))
        for piece, first, (low, high) in zip(self.pieces, self.bounds[:-1], rows, strict=True):
            if low < high:
                taken[low:high] = piece.take(frames[low:high] - first, files)
        return taken

    def window(self, start: int, stop: int) -> Self:
        pieces, firsts = [], []
        for piece, first, low, high in self._sections(start, stop):
            pieces.append(piece.window(low, high))
            firsts.append(first)
        return replace(self, pieces=tuple(pieces), bounds=(*firsts, stop))

    def excerpts(self) -> list[Excerpt]:
        sections = self._sections(0, self.n_frames)
        return [each for piece, _, _, end in sections for each in narrowed(piece.excerpts(), range(end))]

    def _sections(self, start: int, stop: int) -> Iterator[tuple[Trajectory, int, int, int]]:
        """Each piece that has frames in the range, where it begins, and its own numbers for those frames."""
        for piece, (first, end) in zip(self.pieces, pairwise(self.bounds), strict=True):
            if max(start, first) < min(stop, end):
                yield piece, first, max(start, first) - first, min(stop, end) - first


def join(pieces: Sequence[Trajectory]) -> Trajectory:
    """The pieces, in the order given, as one trajectory in which each moment occurs once.

    Where two pieces overlap the later one wins, since the simulation went on from its frames. The overlap
    follows from `start_time` and `dt`. Without them, or where a clock starts anew, equal frames show it.
    """
    pieces = [piece for piece in pieces if piece.n_frames]
    if not pieces:
        raise InputError("The parts of a trajectory hold no frames. Give at least one file with frames.")
    if len(pieces) == 1:
        return pieces[0]
    _check_alike(pieces)
    dt = _common_dt(pieces)
    with OpenFiles() as files:
        kept = [each.n_frames - _overlap(each, later, dt, files) for each, later in pairwise(pieces)]
    anew = any(_starts_anew(earlier, later, dt) for earlier, later in pairwise(pieces))
    has_one_clock = not anew and all(piece.start_time is not None for piece in pieces)
    bounds = np.cumsum([0, *kept, pieces[-1].n_frames]).tolist()
    described = pieces[0].described(
        part=f"{pieces[0].part} to {os.path.basename(pieces[-1].label)}{pieces[-1].part}",
        n_frames=bounds[-1],
        dtype=np.result_type(*(piece.dtype for piece in pieces)),
        dt=dt,
        start_time=pieces[0].start_time if has_one_clock else None,
        stamps=tuple(dict.fromkeys(stamp for piece in pieces for stamp in piece.stamps)),
        decode_cost=max(piece.decode_cost for piece in pieces),
    )
    return Joined(**described, pieces=tuple(pieces), bounds=tuple(bounds))


def _check_alike(pieces: Sequence[Trajectory]) -> None:
    first, seen = pieces[0], set()
    for piece in pieces:
        if replace(piece.space, dt=None) != replace(first.space, dt=None):
            raise InputError(
                f"{first.name} and {piece.name} hold different features ({first.n_features:,} and "
                f"{piece.n_features:,} of them), so they are not parts of one trajectory. Check the list."
            )
        if piece.stamps and (piece.stamps[0], piece.part) in seen:
            raise InputError(f"{piece.name} is given twice among the parts of a trajectory. Give it once.")
        seen.add((piece.stamps[0] if piece.stamps else None, piece.part))


def _common_dt(pieces: Sequence[Trajectory]) -> float | None:
    """The frame spacing, as the longest piece has it: that one knows it best."""
    timed = [(piece, piece.dt) for piece in pieces if piece.dt is not None]
    if not timed:
        return None
    longest, dt = max(timed, key=lambda entry: entry[0].n_frames)
    for piece, own in timed:
        rounding = 2 * TIME_PRECISION * abs(piece.start_time or 0.0) / max(1, piece.n_frames - 1)
        if abs(own - dt) > _DT_TOLERANCE * dt + rounding:
            raise InputError(
                f"The frames of {piece.name} are {own:g} ps apart, and those of {longest.name} {dt:g} ps. "
                "The parts of a trajectory need one spacing: write them again with the same."
            )
    return dt


def _starts_anew(earlier: Trajectory, later: Trajectory, dt: float | None) -> bool:
    """Whether the clock of `later` begins again: at zero, or one frame after zero as OpenMM's does."""
    if dt is None or earlier.start_time is None or later.start_time is None:
        return False
    first, second = round(earlier.start_time / dt), round(later.start_time / dt)
    end, later_end = first + earlier.n_frames, second + later.n_frames
    are_swapped = first > 1 and first <= later_end < end
    return second in (0, 1) and second < end - 1 and not are_swapped


def _overlap_without_clock(earlier: Trajectory, later: Trajectory, files: OpenFiles) -> int:
    """Like `_overlap`, where the clock starts anew. Warns unless the frames look like one simulation."""
    if repeated := _repeated_frames(earlier, later, range(1, _LONGEST_REPEAT + 1), files):
        return repeated
    tail = earlier.read(max(0, earlier.n_frames - _LONGEST_REPEAT), earlier.n_frames, files)
    head = later.read(0, min(later.n_frames, _LONGEST_REPEAT), files)
    steps = np.linalg.norm(np.diff(np.vstack([tail, head]), axis=0), axis=1)
    across, others = steps[len(tail) - 1], np.delete(steps, len(tail) - 1)
    if across < 0.1 * np.median(others):  # The same frame, but for rounding and constraints.
        return 1
    # A frame at time zero would have been the last one of the part before.
    if across > 2 * others.max() or not later.start_time:
        warn(
            f"The clock of {later.name} starts anew, and its first frame does not show that it continues "
            f"{earlier.name}. They are joined as given. Check their order, {_SEPARATELY}."
        )
    return 0


def _overlap(earlier: Trajectory, later: Trajectory, dt: float | None, files: OpenFiles) -> int:
    """How many of the last frames of `earlier` are superseded by `later`."""
    if dt is None or earlier.start_time is None or later.start_time is None:
        return _repeated_frames(earlier, later, range(1, _LONGEST_REPEAT + 1), files) or 0

    if _starts_anew(earlier, later, dt):
        return _overlap_without_clock(earlier, later, files)
    ends = earlier.start_time + (earlier.n_frames - 1) * dt
    times = (
        f"{earlier.name} runs from {earlier.start_time:.8g} to {ends:.8g} ps, "
        f"and {later.name} starts at {later.start_time:.8g} ps"
    )
    in_frames = 1 + (ends - later.start_time) / dt
    rounding = TIME_PRECISION * max(abs(earlier.start_time), abs(later.start_time)) / dt
    slack = 0.01 + rounding + _DT_PRECISION * earlier.n_frames
    possible = range(max(0, int(np.ceil(in_frames - slack))), int(np.floor(in_frames + slack)) + 1)
    if later.start_time < earlier.start_time or possible.start >= max(2, earlier.n_frames):
        raise InputError(f"The parts are out of order: {times}. List them in order of time, {_SEPARATELY}.")
    if not possible:
        cause = "There is a gap between the parts" if in_frames < 0 else "The parts are out of step"
        raise InputError(
            f"{cause}: {times}, with frames {dt:g} ps apart. Add what is missing, {_SEPARATELY}."
        )

    overlap = min(max(round(in_frames), possible.start), earlier.n_frames)
    if len(possible) > 1:  # The stamps are too coarse to tell, but a repeated frame settles it.
        overlap = _repeated_frames(earlier, later, possible, files) or (0 if 0 in possible else overlap)
    if overlap > later.n_frames:
        warn(f"{times} but ends first. The last {overlap:,} frames of {earlier.name} are left out.")
    return overlap


def _repeated_frames(earlier: Trajectory, later: Trajectory, counts: range, files: OpenFiles) -> int | None:
    """The least of `counts` for which that many last frames of `earlier` are the first ones of `later`."""
    most = min(counts[-1], earlier.n_frames, later.n_frames)
    tail = earlier.read(earlier.n_frames - most, earlier.n_frames, files)
    head = later.read(0, most, files)
    return next((n for n in counts if 0 < n <= most and np.array_equal(tail[-n:], head[:n])), None)
