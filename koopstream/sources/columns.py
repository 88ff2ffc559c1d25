"""The meaning of `columns=`, which is the same for every format: names, patterns, positions and angles."""

import math
import numbers
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listing

PRINTED_SLACK = 1.002  # Printing rounds π up to 3.142.
WAVE = re.compile(r"(cos|sin)(d?)\((.+)\)")
_FUNCTIONS = {"cos": np.cos, "sin": np.sin}


class MissingColumnError(InputError):
    """An item of `columns=` matches nothing. The argument says which, and what there is instead."""

    def __str__(self) -> str:
        return f"columns= asks for {self.args[0]}."


class AngleUnitError(InputError):
    """Angles that were asked for as radians are too large for that."""


class Angle(NamedTuple):
    """A column that its file marks as periodic. Its `name` has no unit, since a cosine has none."""

    name: str
    period: float


class ColumnFeature(NamedTuple):
    """A column as it is, or its `wave` (cos or sin). Without a `period`, the angle is taken as radians."""

    name: str
    column: int
    wave: str = ""
    period: float | None = None


class ColumnSelection:
    """Computes features from the columns of a block of frames."""

    def __init__(self, features: Sequence[ColumnFeature]) -> None:
        self.names = tuple(feature.name for feature in features)
        self._columns = np.array([feature.column for feature in features])
        self._radians = [i for i, feature in enumerate(features) if feature.wave and not feature.period]
        self._waves = {
            wave: (np.array(which), math.tau / np.array([features[i].period or math.tau for i in which]))
            for wave in _FUNCTIONS
            if (which := [i for i, feature in enumerate(features) if feature.wave == wave])
        }

    def __call__(self, values: NDArray) -> NDArray:
        features = values.take(self._columns, axis=1)
        reach = np.abs(features[:, self._radians]).max(axis=0)
        for i in np.flatnonzero(np.isfinite(reach) & (reach > PRINTED_SLACK * math.tau)):
            name = self.names[self._radians[i]]
            raise AngleUnitError(
                f"columns= asks for {name}, which takes radians, but the angle reaches {reach[i]:g}. "
                f"For degrees, ask for {name.replace('(', 'd(', 1)}."
            )
        with np.errstate(invalid="ignore"):  # An infinite angle becomes nan, which is reported later.
            for wave, (which, scales) in self._waves.items():
                features[:, which] = _FUNCTIONS[wave](features[:, which] * scales)
        return features


def select_features(
    names: Sequence[str], columns: object, place: str, angles: Mapping[str, Angle] | None = None
) -> list[ColumnFeature]:
    """The features that `columns` asks for among the columns `names`, in that order and without repeats.

    Each item is a name, a glob pattern, an index, a slice, or a form such as `cos(name)`. A leading `!`
    excludes: from what the other items select or, if there are none, from all columns. Each of the
    `angles` gives its cosine and its sine. `place` names the data in error messages.
    """
    items, lookup = column_items(columns), _ColumnLookup(names, angles or {}, place)
    if not items:
        raise InputError(f"columns= is empty. Choose from {lookup.choices}, or leave it out.")
    wanted: list[ColumnFeature] = []
    unwanted: set[ColumnFeature] = set()
    for item in items:
        if isinstance(item, str) and item.startswith("!") and item not in names:
            unwanted.update(lookup.features(item[1:]))
        else:
            wanted += lookup.features(item)
    chosen = [each for each in dict.fromkeys(wanted or lookup.features(slice(None))) if each not in unwanted]
    if not chosen:
        raise InputError(f"columns={columns!r} leaves no column of {place}. Exclude fewer.")
    return chosen


def column_items(columns: object) -> list[object]:
    """`columns` as a list, whether it is one item or several."""
    if isinstance(columns, Iterable) and not isinstance(columns, str | bytes):
        return list(columns)
    return [columns]


class _ColumnLookup:
    """Finds what one item of `columns=` stands for."""

    def __init__(self, names: Sequence[str], angles: Mapping[str, Angle], place: str) -> None:
        self._names, self._angles, self._place = names, angles, place
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for i, name in enumerate(names):
            self._by_name[name].append(i)
        for name, angle in angles.items():
            self._by_name.setdefault(angle.name, self._by_name[name])

    @property
    def choices(self) -> str:
        names = self._names
        return f"the {len(names):,} columns of {self._place} (counted from 0): {listing(names, 30)}"

    def features(self, item: Any) -> list[ColumnFeature]:
        found = self._positions(item)
        if not found and isinstance(item, str) and (call := WAVE.fullmatch(item)):
            item = call[3]
            if waves := [self._wave(i, call[1], degrees=bool(call[2])) for i in self._positions(item)]:
                return waves
        if not found:
            shown = f"'{item}'" if isinstance(item, str) else item
            raise MissingColumnError(f"{shown}, which matches none of {self.choices}")
        return [feature for i in found for feature in self._expand(i)]

    def _positions(self, item: Any) -> Sequence[int]:
        names = self._names
        if isinstance(item, str):
            return self._by_name.get(item) or self._matching(item)
        if _is_index(item):
            return [int(item) % len(names)] if -len(names) <= int(item) < len(names) else []
        if _is_slice(item):
            return range(len(names))[item]
        raise InputError(f"columns= cannot hold {item!r}. Give names, patterns, indices or slices.")

    def _matching(self, pattern: str) -> list[int]:
        if not any(sign in pattern for sign in "*?["):
            return []
        return [i for i, name in enumerate(self._names) if fnmatchcase(name, pattern)]

    def _expand(self, column: int) -> list[ColumnFeature]:
        if self._names[column] in self._angles:
            return [self._wave(column, wave) for wave in _FUNCTIONS]
        return [ColumnFeature(self._names[column], column)]

    def _wave(self, column: int, wave: str, degrees: bool = False) -> ColumnFeature:
        """The file's own period holds. Where it gives none, the user says radians or degrees."""
        name = self._names[column]
        if angle := self._angles.get(name):
            return ColumnFeature(f"{wave}({angle.name})", column, wave, angle.period)
        if degrees:
            return ColumnFeature(f"{wave}d({name})", column, wave, 360.0)
        return ColumnFeature(f"{wave}({name})", column, wave)


def _is_index(item: object) -> bool:
    return isinstance(item, numbers.Integral) and not isinstance(item, bool)


def _is_slice(item: object) -> bool:
    return (
        isinstance(item, slice)
        and all(bound is None or _is_index(bound) for bound in (item.start, item.stop, item.step))
        and item.step != 0
    )
