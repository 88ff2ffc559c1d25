"""Growing data: telling the trajectories that saved moments hold from those that are new."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, check_type, listing
from ..moments.moments import Moments
from ..provenance.coverage import Coverage, Stretch
from ..provenance.digest import digest
from ..provenance.versions import Version, same_version
from ..sources.collection import Source
from ..sources.identity import check_current, versions
from ..sources.io.files import OpenFiles
from ..sources.trajectory import Trajectory


def check_extendable(moments: Moments, shard: object) -> None:
    check_type(moments, Moments, "extend takes Moments", "Load them first.")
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
    now = [str(version) for version in versions(data)]
    names = [identity[0] for identity in data.identities if identity]
    places = _places(held, names, now)
    if absent := held.keys() - places.keys():
        raise InputError(
            f"The moments hold {listing(sorted(absent))}, which the input lacks. Give the old files along "
            "with the new; or accumulate the new ones alone, and merge."
        )
    known = set(places.values())
    check_current(data, known)
    # A store changes whenever a run is added to it, so its old runs are known by their ends instead.
    new = [each for i, each in enumerate(data.trajectories) if i not in known]
    grown = {each.stamps[0].path for each in new if each.n_frames > moments.lag}
    for name, i in places.items():
        stretch, trajectory = held[name], data.trajectories[i]
        same = trajectory.n_frames == stretch.n_frames
        if same and not same_version(now[i], stretch.version):
            same = trajectory.stamps[0].path in grown and _ends([trajectory]) == [stretch.ends]
        if not same:
            raise InputError(
                f"{names[i]} has changed since the moments were accumulated, or skip differs. Its old pairs "
                "cannot be taken out again: accumulate without extend. A copy of large files must keep their "
                "times (cp -a)."
            )
    current = tuple(held[name]._replace(trajectory=names[i], version=now[i]) for name, i in places.items())
    return replace(moments, coverage=Coverage(current)), known


def _places(held: dict[str, Stretch], names: list[str], now: list[str]) -> dict[str, int]:
    """Which trajectory of the data each old one is: by its content, and else by the end of its path."""

    def marks(name: str, text: str) -> list[object]:
        version, path = Version.parse(text), tuple(name.split("/"))
        content = (version.key, version.part) if version.key else name
        endings = [path[-depth:] for depth in (0, 4, 3, 2, 1)]
        return [(name, version.key), (content, version.checksum), content, *endings]

    old = {name: marks(name, stretch.version) for name, stretch in held.items()}
    new, places = dict(enumerate(map(marks, names, now))), {}
    for rank in range(len(new[0]) if new else 0):
        free = {each[rank]: i for i, each in reversed(new.items())}
        for name in list(old):
            if (i := free.pop(old[name][rank], None)) is not None:
                places[name] = i
                del old[name], new[i]
    return places


def marked(moments: Moments, data: Source) -> Moments:
    """The moments with a record of the content of their files, by which `merge` and `extend` know them."""
    named = zip(data.identities, data.trajectories, versions(data), strict=True)
    found = {identity[0]: (each, str(version)) for identity, each, version in named if identity}
    stretches = moments.coverage.stretches
    held = [each.trajectory for each in stretches if found[each.trajectory][0].part.startswith(":/")]
    ends = {} if moments.weights else dict(zip(held, _ends([found[name][0] for name in held]), strict=True))
    marks = (
        each._replace(version=found[each.trajectory][1], ends=ends.get(each.trajectory, ""))
        for each in stretches
    )
    return replace(moments, coverage=Coverage(tuple(marks)))


def _ends(trajectories: Sequence[Trajectory]) -> list[str]:
    """For each, a digest of its first and last frame. Rounding lets a basis differ in its last bits."""
    with OpenFiles() as files:
        frames = (each.take(np.array([0, each.n_frames - 1]), files) for each in trajectories)
        return [digest(each.astype(np.float32))[:12] for each in frames]
