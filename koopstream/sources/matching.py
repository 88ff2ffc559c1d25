"""Values from a second source, such as weights, for the frames of the data."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, warn
from ..provenance.space import same_spacing
from .collection import Source
from .derived import sliced
from .io.files import OpenFiles
from .parts import TIME_PRECISION, join
from .trajectory import Trajectory

_BY_POSITION = (
    'If the times are wrong and the rows are right, give arrays, or frame_weights(..., match="position") '
    "(--weights-match position)."
)


def matched(data: Source, other: Source, what: str, by_time: bool = True) -> Source:
    """The frames of `other` that go with those of `data`: by time where both have times, or else in order.

    Messages use `what`, such as "the weights have", for `other`.
    """
    if by_time and len(other) > len(data) and None not in (*data.start_times, *other.start_times):
        # A restart splits a COLVAR file, though it leaves no trace in the trajectory that GROMACS appends to.
        files = [list(runs) for _, runs in groupby(other.trajectories, key=lambda each: each.label)]
        other = Source([join(runs) for runs in files], other.space) if len(files) == len(data) else other
    if len(other) != len(data):
        raise InputError(
            f"The data has {len(data):,} trajectories, but {what} {len(other):,}. Give one for each, in the "
            "same order, with a value for each frame. Weights may also be one number for each trajectory."
        )
    found = []
    for i, (ours, theirs) in enumerate(zip(data.trajectories, other.trajectories, strict=True)):
        if by_time and ours.n_frames and None not in (data.start_times[i], other.start_times[i]):
            theirs = _at_same_times(data, other, i, what)
        elif ours.n_frames != theirs.n_frames:
            raise InputError(
                f"{ours.name} has {ours.n_frames:,} frames, but {what} {theirs.n_frames:,} in {theirs.name}. "
                "Give one value for each frame. Where one side has no times, skip= and every= choose them."
            )
        # `dt=` may have replaced the spacing that the files of both sources give.
        elif by_time and not same_spacing(data.dt, other.dt) and ours.dt != other.dt:
            raise InputError(
                f"The frames of the data are {data.dt:g} ps apart, but {what} frames {other.dt:g} ps apart. "
                f"Give values for the same frames. {_BY_POSITION}"
            )
        found.append(theirs)
    return other if tuple(found) == other.trajectories else Source(found, replace(other.space, dt=data.dt))


def _at_same_times(data: Source, other: Source, i: int, what: str) -> Trajectory:
    start, dt = data.start_times[i] or 0.0, data.dt or 1.0
    own_start, own_dt = other.start_times[i] or 0.0, other.dt or 1.0
    ours, theirs = data.trajectories[i], other.trajectories[i]
    times = (
        f"{ours.name} has frames {_span(start, dt, ours.n_frames)}, and {what} values "
        f"{_span(own_start, own_dt, theirs.n_frames)} in {theirs.name}."
    )
    offset, step = (start - own_start) / own_dt, round(dt / own_dt)
    first, slack = round(offset), 0.01 + 2 * TIME_PRECISION * abs(start) / own_dt
    stop = first + (ours.n_frames - 1) * step + 1
    is_in_step = abs(offset - first) <= slack and same_spacing(step * own_dt, dt)
    if not is_in_step or first < 0 or stop > theirs.n_frames:
        raise InputError(
            f"{times} Each frame needs the value of its own time: give the values that are missing, or leave "
            f"out such frames with skip= or every=. {_BY_POSITION}"
        )
    if (ours.skipped, ours.every) == (start, dt) and theirs.n_frames > 1.5 * stop + step:
        warn(
            f"{times} The later values are not used. Programs that know no times write 0, 1, 2... ps, as "
            "here. If the frames are further apart, give dt=, and every= for the values."
        )
    return sliced(theirs, first, stop, step)


def _span(start: float, dt: float, n_frames: int) -> str:
    return f"{dt:g} ps apart from {start:.9g} to {start + (n_frames - 1) * dt:.9g} ps"


@dataclass(frozen=True, kw_only=True, eq=False)
class _Constant(Trajectory):
    value: NDArray

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return np.tile(self.value, (stop - start, 1))


def for_each_trajectory(data: Source, other: Source) -> Source | None:
    """If `other` lists one value for each trajectory of `data`: that value for each of its frames."""
    if other.lengths != (len(data),) or other.dt is not None:
        return None
    listed = other.trajectories[0]
    constants = [
        _Constant(
            **listed.described(part=f", value {i}", n_frames=length, stamps=(), decode_cost=0), value=value
        )
        for i, (length, value) in enumerate(zip(data.lengths, other.read(0), strict=True))
    ]
    return Source(constants, other.space)
