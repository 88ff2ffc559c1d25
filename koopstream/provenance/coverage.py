"""Which pairs of which files a result holds, so that none is counted twice or left out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError, listing
from .versions import Version, same_version


class Stretch(NamedTuple):
    """The pairs of one trajectory whose first frames lie from `start` to `stop`.

    `trajectory` is its absolute path, and `version` is the text of a `Version`. For a dataset of a
    store, `ends` is a digest of its first and last frame.
    """

    trajectory: str
    version: str
    n_frames: int
    start: int
    stop: int
    ends: str = ""


@dataclass(frozen=True)
class Coverage:
    """Which pairs of which files a result holds. Data in memory has no name, and leaves no stretch.

    Attributes:
        shards: The shards that it holds of `n_shards`; none, once it holds them all.
        project: Digests of the data that was cut into these shards. The last is by its content, and those
            before it are as release 0.1.0 may have known it.
    """

    stretches: tuple[Stretch, ...] = ()
    shards: tuple[int, ...] = ()
    n_shards: int = 0
    project: str = ""

    def check_complete(self) -> None:
        """Refuse to go on from some of the shards."""
        if self.n_shards:
            missing = sorted(set(range(self.n_shards)) - set(self.shards))
            names = listing((f"{i}/{self.n_shards}" for i in missing), 20)
            raise InputError(
                f"{len(missing)} of {self.n_shards} shards {'is' if len(missing) == 1 else 'are'} missing: "
                f"{names}. Accumulate each missing shard, and give all the parts together."
            )


def unite(parts: Sequence[tuple[str, Coverage]]) -> Coverage:
    """The coverage of named parts together. Refuses a pair that two of them hold."""
    sharded = [(name, part) for name, part in parts if part.n_shards]
    owners: dict[int, str] = {}
    for name, part in sharded:
        first_name, first = sharded[0]
        if part.n_shards != first.n_shards:
            raise InputError(
                f"{name} is one of {part.n_shards} shards, but {first_name} is one of {first.n_shards}. "
                "Remove the parts that an earlier run left behind."
            )
        if not (part.project.split()[-1] in first.project or first.project.split()[-1] in part.project):
            raise InputError(
                f"{name} and {first_name} are shards of different data: the inputs or their weights differ, "
                "or a file changed between the jobs. Accumulate all shards from the same files, or from "
                "copies that keep their times (cp -a)."
            )
        for shard in part.shards:
            if shard in owners:
                raise InputError(
                    f"Shard {shard}/{part.n_shards} would count twice: it is in {owners[shard]} and in "
                    f"{name}. Give each part once."
                )
            owners[shard] = name
    stretches = _join(_with_one_name([(stretch, name) for name, part in parts for stretch in part.stretches]))
    if not sharded or len(owners) == sharded[0][1].n_shards:
        return Coverage(stretches)
    return Coverage(stretches, tuple(sorted(owners)), sharded[0][1].n_shards, sharded[0][1].project)


def _with_one_name(named: list[tuple[Stretch, str]]) -> Iterator[tuple[Stretch, str]]:
    """The stretches, with a trajectory that was moved or copied under the first of its names."""
    parsed = [(stretch, owner, Version.parse(stretch.version)) for stretch, owner in named]
    # Release 0.1.0 saved no keys. Another run may have equal stamps, so the old folder must be gone too.
    moved = {
        (version.stamps, os.path.basename(stretch.trajectory)): stretch.trajectory
        for stretch, _, version in parsed
        if not version.key and _has_moved(stretch.trajectory)
    }
    by_content: dict[tuple[str, str], tuple[str, str]] = {}
    for stretch, owner, version in parsed:
        if version.key:
            name = moved.get((version.stamps, os.path.basename(stretch.trajectory)), stretch.trajectory)
            first, checksum = by_content.setdefault((version.key, version.part), (name, version.checksum))
            differs = checksum and version.checksum and checksum != version.checksum
            stretch = stretch._replace(trajectory=name if differs else first)
        yield stretch, owner


def _has_moved(trajectory: str) -> bool:
    folder = os.path.dirname(trajectory.partition(":/")[0])
    return not os.path.isdir(folder) or os.path.realpath(folder) != folder


def _join(named: Iterable[tuple[Stretch, str]]) -> tuple[Stretch, ...]:
    joined: list[Stretch] = []
    owner = ""
    for stretch, name in sorted(named, key=lambda each: (each[0].trajectory, each[0].start, each[1])):
        last = joined[-1] if joined and joined[-1].trajectory == stretch.trajectory else None
        if last and not (same_version(last.version, stretch.version) and last.n_frames == stretch.n_frames):
            raise InputError(
                f"{owner} and {name} hold different versions of {stretch.trajectory}: the file changed, or "
                "skip differs. Accumulate it again."
            )
        if last and stretch.start < last.stop:
            raise InputError(
                f"Pairs of {stretch.trajectory} would count twice: they are in {owner} and in {name}. "
                "Give each part once. A copy of a file counts as that file, unless one source holds both."
            )
        if last and stretch.start == last.stop:
            joined[-1] = last._replace(stop=stretch.stop)
        else:
            joined.append(stretch)
        owner = name
    return tuple(joined)
