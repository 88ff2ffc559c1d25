"""What a source is known by when earlier work on it is reused."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..errors import InputError, reading
from ..provenance.behaviour import checking_again
from ..provenance.digest import digest
from ..provenance.versions import Version, file_version, same_version
from .collection import Source
from .io.files import OpenFiles, Stamp, unchanged

# A project of up to this many bytes is read whole for its checksums.
_SMALL_PROJECT = 256 << 20


class ListedStamp(Stamp):
    """A file as an index lists it. A copy with the same content passes for it."""

    version: Version

    def check(self) -> None:
        with reading(self.path):
            now = file_version(self.path, bool(self.version.checksum))
        if not same_version(str(self.version), str(now)):
            raise InputError(f"{self.path} has changed since it was indexed. Write the index again.")


def file_versions(stamps: Iterable[Stamp]) -> dict[Stamp, Version]:
    """The version of each file. Those that an index lists, or that are open for writing, are not read."""
    found = {each: getattr(each, "version", Version(f"{each.size}@{each.modified}")) for each in stamps}
    whole = sum(each.size for each in found) <= _SMALL_PROJECT
    for stamp in found:
        if type(stamp) is Stamp:
            with reading(stamp.path), unchanged([stamp]):
                found[stamp] = file_version(stamp.path, whole)
    return found


def versions(data: Source) -> list[Version]:
    """The version of each trajectory. It is empty for data in memory."""
    of_file = file_versions(stamp for each in data.trajectories for stamp in each.stamps)
    found, copies = [], Counter[tuple[str, ...]]()
    for each in data.trajectories:
        files = [of_file[stamp] for stamp in each.stamps]
        key = "".join(file.key for file in files) if all(file.key for file in files) else ""
        checksum = "".join(file.checksum for file in files) if key else ""
        if key and each.every > 1:  # The length then does not show how many frames were skipped.
            key += f" {each.skipped}::{each.every}"
        # Equal files in one source are numbered, since they were given on purpose.
        copies[key, checksum, each.part] += 1
        part = f"{each.part} {copies[key, checksum, each.part]}" if key else ""
        found.append(Version(" ".join(file.stamps for file in files), key, checksum, part))
    return found


def fingerprints(data: Source) -> tuple[str, list[Any]]:
    """A digest of the data and its features, wherever the files lie; and the steps of the user's functions.

    The digest leaves the functions out, because their values must be compared with a tolerance.
    """
    functions = []

    def without_code(step: dict[str, Any]) -> object:
        if "digest" not in step:  # Learned cells repeat the steps before them as `inputs`.
            return step | {"inputs": None} if "centres" in step else step
        functions.append(step)
        return step.get("behaviour", {}).get("inputs")

    steps = json.loads(data.space.recipe or "{}", object_hook=without_code)
    files = [
        (each.key, each.part, each.checksum or each.stamps) if each.key else identity
        for each, identity in zip(versions(data), data.identities, strict=True)
    ]
    in_memory = [each for each in data.trajectories if not each.stamps]
    rest = Source(in_memory, replace(data.space, recipe=json.dumps(steps)))
    return digest(files, data.lengths, rest.fingerprint), functions


def released_fingerprint(sources: Iterable[Source], timed: bool) -> list[str]:
    """What release 0.1.0 knew the sources by. It did not read the frame spacing of all formats."""
    found = []
    for data in sources:
        recipe = data.space.recipe
        if recipe and '"behaviour"' in recipe:
            steps = json.loads(
                recipe, object_hook=lambda step: {k: step[k] for k in step if k != "behaviour"}
            )
            recipe = json.dumps(steps)
        space = replace(data.space, recipe=recipe, dt=data.dt if timed else None)
        found.append(Source(data.trajectories, space).fingerprint)
    return found


def check_current(data: Source, numbers: Iterable[int]) -> None:
    """Refuse these trajectories if their files or functions have changed since `data` was opened."""
    chosen = [each for i in sorted(set(numbers)) if (each := data.trajectories[i]).n_frames]
    stamps = {stamp for each in chosen for stamp in each.stamps}
    with OpenFiles() as files, unchanged(stamps), checking_again():
        if chosen and '"digest"' in (data.space.recipe or ""):
            chosen[0].read(0, 1, files)
