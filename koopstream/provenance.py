"""What a result was made from, so that results which do not belong together are never combined."""

from __future__ import annotations

import hashlib
import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, listing

# Steps of a recipe that only say where equal features came from: another topology has other atom numbers.
_FOR_EXPORT = {"atoms", "colvar"}


def digest(*parts: object) -> str:
    """A fingerprint of arrays and plain values that is the same in every process."""
    state = hashlib.sha256()
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):  # For arrays inside other values.
        for part in parts:
            if isinstance(part, np.ndarray):
                state.update(f"{part.dtype} {part.shape}".encode())
                state.update(np.ascontiguousarray(part).data)
            else:
                state.update(f"{part!r}\0".encode(errors="backslashreplace"))
    return state.hexdigest()[:32]


def same_spacing(a: float | None, b: float | None) -> bool:
    """Whether two frame spacings agree, as far as they are known."""
    return a is None or b is None or math.isclose(a, b, rel_tol=1e-3)


@dataclass(frozen=True)
class FeatureSpace:
    """What the columns of some data are.

    Attributes:
        names: None if the data does not name them.
        recipe: JSON with the steps that made them, each if known: `features` (the definitions),
            `columns` (the names of those selected), `basis`, and `n_inputs` (how many go into the basis).
        dt: Picoseconds per frame.
    """

    n_features: int
    names: tuple[str, ...] | None = None
    recipe: str | None = None
    dt: float | None = None

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.names or tuple(f"x{i}" for i in range(self.n_features))

    @property
    def steps(self) -> dict[str, Any]:
        return json.loads(self.recipe) if self.recipe else {}

    def difference(self, other: FeatureSpace) -> str | None:
        """How `other`'s features differ, as "... against ...", or None if nothing known tells them apart."""
        if other.n_features != self.n_features:
            return f"{other.n_features:,} features against {self.n_features:,}"
        if self.names and other.names and self.names != other.names:
            i = next(i for i, name in enumerate(self.names) if name != other.names[i])
            return f"feature {i} is '{other.names[i]}' against '{self.names[i]}'"
        if self.recipe != other.recipe:
            ours, theirs = self.steps, other.steps
            for step in sorted((ours.keys() & theirs.keys()) - _FOR_EXPORT):
                if not _same_step(ours[step], theirs[step]):
                    return _step_difference(step, ours[step], theirs[step])
        return None

    def united(self, other: FeatureSpace) -> FeatureSpace:
        """All that is known of two spaces that do not differ."""
        names, recipe, dt = self.names or other.names, self.recipe or other.recipe, self.dt or other.dt
        return FeatureSpace(self.n_features, names, recipe, dt)


def _same_step(ours: Any, theirs: Any) -> bool:
    """Whether two steps of a recipe are equal. Across Python versions, functions count by name alone."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return all(map(_same_step, ours, theirs))
    functions = all(isinstance(step, dict) and "digest" in step for step in (ours, theirs))
    if functions and ours["digest"].partition(":")[0] != theirs["digest"].partition(":")[0]:
        return bool(ours | {"digest": None} == theirs | {"digest": None})
    return bool(ours == theirs)


def _step_difference(step: str, ours: Any, theirs: Any) -> str:
    """The first entry in which two steps differ, short enough to read."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        ours, theirs = next((a, b) for a, b in zip(ours, theirs, strict=True) if not _same_step(a, b))
    if isinstance(ours, dict) and isinstance(theirs, dict):
        key = next(key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key))
        if key == "digest":
            return f"the function {ours.get('name')}, or a value that it uses, has changed"
        step, ours, theirs = f"{key} of {ours.get('kind')}", ours.get(key), theirs.get(key)
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in map(repr, (theirs, ours))]
    return f"{step} is {shown[0]} against {shown[1]}"


class Stretch(NamedTuple):
    """The pairs of one trajectory whose first frames lie from `start` to `stop`.

    `trajectory` is its absolute path, and `version` changes whenever its files do. For a dataset of a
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
        project: A fingerprint of the data that was cut into these shards.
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
        if part.project != first.project:
            raise InputError(
                f"{name} and {first_name} are shards of different data: the inputs or their weights differ, "
                "or a file changed between the jobs. Accumulate all shards from the same files."
            )
        for shard in part.shards:
            if shard in owners:
                raise InputError(
                    f"Shard {shard}/{part.n_shards} would count twice: it is in {owners[shard]} and in "
                    f"{name}. Give each part once."
                )
            owners[shard] = name
    stretches = _join((stretch, name) for name, part in parts for stretch in part.stretches)
    if not sharded or len(owners) == sharded[0][1].n_shards:
        return Coverage(stretches)
    return Coverage(stretches, tuple(sorted(owners)), sharded[0][1].n_shards, sharded[0][1].project)


def _join(named: Iterable[tuple[Stretch, str]]) -> tuple[Stretch, ...]:
    joined: list[Stretch] = []
    owner = ""
    for stretch, name in sorted(named):
        last = joined[-1] if joined and joined[-1].trajectory == stretch.trajectory else None
        if last and (last.version, last.n_frames) != (stretch.version, stretch.n_frames):
            raise InputError(
                f"{owner} and {name} hold different versions of {stretch.trajectory}: the file changed, or "
                "skip differs. Accumulate it again."
            )
        if last and stretch.start < last.stop:
            raise InputError(
                f"Pairs of {stretch.trajectory} would count twice: they are in {owner} and in {name}. "
                "Give each part once."
            )
        if last and stretch.start == last.stop:
            joined[-1] = last._replace(stop=stretch.stop)
        else:
            joined.append(stretch)
        owner = name
    return tuple(joined)
