"""What the columns of some data are, and the steps that made them."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .behaviour import same_behaviour
from .functions import same_code

# Steps of a recipe that only say where equal features came from: another topology has other atom numbers.
_FOR_EXPORT = {"atoms", "colvar"}
_OF_THE_CODE = dict.fromkeys(["name", "digest", "behaviour"])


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
                if not same_step(ours[step], theirs[step]):
                    return _step_difference(step, ours[step], theirs[step])
            if _read_otherwise(ours.get("atoms"), theirs.get("atoms")):
                return "koopstream 0.1.0 found other atoms for them than this version finds"
        return None

    def united(self, other: FeatureSpace) -> FeatureSpace:
        """All that is known of two spaces that do not differ."""
        names, recipe, dt = self.names or other.names, self.recipe or other.recipe, self.dt or other.dt
        return FeatureSpace(self.n_features, names, recipe, dt)


class HasFeatures:
    """A source or a result, which knows its features by their `space`."""

    space: FeatureSpace

    @property
    def n_features(self) -> int:
        """The number of features in each frame."""
        return self.space.n_features

    @property
    def feature_names(self) -> tuple[str, ...]:
        """One name per feature. They are x0, x1... if the data does not name its columns."""
        return self.space.feature_names

    @property
    def dt(self) -> float | None:
        """Picoseconds per frame, if known."""
        return self.space.dt


def same_step(ours: Any, theirs: Any) -> bool:
    """Whether two steps of a recipe, or lists of them, give the same features."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return all(map(same_step, ours, theirs))
    if not all(isinstance(step, dict) and "digest" in step for step in (ours, theirs)):
        return bool(ours == theirs)
    if ours | _OF_THE_CODE != theirs | _OF_THE_CODE:
        return False
    if "behaviour" in ours and "behaviour" in theirs:
        return same_behaviour(ours["behaviour"], theirs["behaviour"])
    return ours["name"] == theirs["name"] and same_code(ours["digest"], theirs["digest"])  # Release 0.1.0.


def _read_otherwise(ours: dict[str, Any] | None, theirs: dict[str, Any] | None) -> bool:
    """Whether two steps `atoms` are of one system, and differ because only one checked its topology."""
    if not ours or not theirs or ours["count"] != theirs["count"]:
        return False
    return ours.get("checked") != theirs.get("checked") and ours["definitions"] != theirs["definitions"]


def _step_difference(step: str, ours: Any, theirs: Any) -> str:
    """The first entry in which two steps differ, short enough to read."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        ours, theirs = next((a, b) for a, b in zip(ours, theirs, strict=True) if not same_step(a, b))
    if isinstance(ours, dict) and isinstance(theirs, dict):
        if "digest" in ours and ours | _OF_THE_CODE == theirs | _OF_THE_CODE:
            return f"the function {ours['name']}, a value that it uses, or its version label has changed"
        keys = (key for key in {**ours, **theirs} if key not in _OF_THE_CODE or "digest" not in ours)
        key = next(key for key in keys if ours.get(key) != theirs.get(key))
        step, ours, theirs = f"{key} of {ours.get('kind')}", ours.get(key), theirs.get(key)
    shown = [text if len(text) <= 60 else text[:57] + "..." for text in map(repr, (theirs, ours))]
    return f"{step} is {shown[0]} against {shown[1]}"


def numbered(labels: Sequence[str]) -> list[str]:
    """The labels, with `#2`, `#3`... after the second and later uses of each."""
    uses: Counter[str] = Counter()
    unique = []
    for label in labels:
        uses[label] += 1
        unique.append(label if uses[label] == 1 else f"{label}#{uses[label]}")
    return unique
