"""Growing data: telling the trajectories that saved moments hold from those that are new."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, listing
from ..moments.moments import Moments
from ..provenance.coverage import Coverage
from ..provenance.digest import digest
from ..sources.collection import Source
from ..sources.io.files import OpenFiles
from ..sources.trajectory import Trajectory


def check_extendable(moments: object, shard: object) -> None:
    if not isinstance(moments, Moments):
        raise InputError(
            f"extend takes Moments, not a value of type {type(moments).__name__}. Load them first."
        )
    moments.coverage.check_complete()
    if moments.weights is not None:
        raise InputError("Koopman weights change with the data, so pass 2 cannot be extended. Extend pass 1.")
    if shard is not None:
        raise InputError(
            "extend cannot be combined with shard. Shard the new files alone, and merge the results."
        )


def check_same_pairs(moments: Moments, **given: object) -> None:
    """Refuse now what the merge would refuse after the pass."""
    for name, value in given.items():
        if value != (held := getattr(moments, name)):
            raise InputError(f"{name}={value}, but the moments to extend have {name}={held}. Give the same.")


def still_valid(moments: Moments, data: Source) -> tuple[Moments, set[int]]:
    """The moments, checked against the data as it is now, and the trajectories that they hold."""
    held = {stretch.trajectory: stretch for stretch in moments.coverage.stretches}
    covered = sum(-((s.start - s.stop) // moments.stride) for s in moments.coverage.stretches)
    if covered != moments.n_pairs or None in data.identities:
        raise InputError(
            "Data in memory has no names by which to tell old trajectories from new. Accumulate the new ones "
            "alone, and add the moments with +."
        )
    present = {identity[0]: (i, identity[1]) for i, identity in enumerate(data.identities) if identity}
    if absent := held.keys() - present.keys():
        raise InputError(
            f"The moments hold {listing(sorted(absent))}, which the input lacks. Give the old files along "
            "with the new, at their old paths; or accumulate the new ones alone, and merge."
        )
    # A store changes whenever a run is added to it, so its old runs are known by their ends instead.
    new = [data.trajectories[i] for name, (i, _) in present.items() if name not in held]
    grown = {each.stamps[0].path for each in new if each.n_frames > moments.lag}
    for name, stretch in held.items():
        i, version = present[name]
        trajectory = data.trajectories[i]
        same = trajectory.n_frames == stretch.n_frames
        if same and version != stretch.version:
            same = trajectory.stamps[0].path in grown and _ends([trajectory]) == [stretch.ends]
        if not same:
            raise InputError(
                f"{name} has changed since the moments were accumulated, or skip differs. Its old pairs "
                "cannot be taken out again: accumulate without extend."
            )
    current = tuple(stretch._replace(version=present[name][1]) for name, stretch in held.items())
    return replace(moments, coverage=Coverage(current)), {present[name][0] for name in held}


def with_ends(moments: Moments, data: Source) -> Moments:
    """The moments with a record of the ends of each dataset of a store, for `still_valid` to check."""
    named = zip(data.identities, data.trajectories, strict=True)
    datasets = {identity[0]: each for identity, each in named if identity and each.part.startswith(":/")}
    stretches = moments.coverage.stretches
    held = [stretch.trajectory for stretch in stretches if stretch.trajectory in datasets]
    ends = dict(zip(held, _ends([datasets[name] for name in held]), strict=True))
    marked = tuple(stretch._replace(ends=ends.get(stretch.trajectory, "")) for stretch in stretches)
    return replace(moments, coverage=Coverage(marked))


def _ends(trajectories: Sequence[Trajectory]) -> list[str]:
    """For each, a digest of its first and last frame. Rounding lets a basis differ in its last bits."""
    with OpenFiles() as files:
        frames = (each.take(np.array([0, each.n_frames - 1]), files) for each in trajectories)
        return [digest(each.astype(np.float32))[:12] for each in frames]
