"""Which of the arrays in one file are trajectories of features.

Arrays whose paths differ only in their digits form a series, which is read or skipped as a whole.
"""

import math
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ..io.files import natural_key
from ..tables.named import COUNTER_DATASETS, read_counters
from .patterns import Patterns
from .shapes import Shape, check_array, extent, flaw

_NUMBER = re.compile(r"\d+")
# Never features under exactly this name; as one word of a name, only if there is one value per frame.
_FOREIGN = re.compile(
    r"time(stamp|step)?s?|(log_?)?weights?|log_?w|labels?|dtrajs?|assignments|index|indices|lengths"
    r"|means?|std|cov(ariance)?|eigen(value|vector)s|(unit)?cell_(lengths|angles|vectors)"
)
_FOREIGN_IF_NARROW = re.compile(rf"{_FOREIGN.pattern}|steps?|frames?|ids?|r?bias")


@dataclass(slots=True)
class Candidate:
    """An array at `path`, selected by pattern number `pattern`."""

    path: str
    shape: Shape
    dtype: np.dtype
    pattern: int


Found = TypeVar("Found", bound=Candidate)


@dataclass(eq=False)
class _Series:
    pattern: str
    width: int
    members: list[Candidate]

    def __str__(self) -> str:
        first, more = self.members[0], len(self.members) - 1
        return f"{first.path} {first.shape}" + (f" and {more:,} like it" if more else "")

    @property
    def selector(self) -> str:
        """What to give as `datasets=` to get this series."""
        if len(self.members) == 1:
            return self.members[0].path
        return re.sub(r"(^|/)\*", r"\1[0-9]*", self.pattern)

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(extent(member.shape)[1] for member in self.members)


def choose(
    candidates: Sequence[Found], patterns: Patterns, label: str, beside: Callable[[str], Mapping[str, Any]]
) -> Iterator[tuple[Found, Mapping[str, NDArray]]]:
    """The arrays of features, each with the times and walkers that stand in the same group.

    `beside` gives the arrays of a group that have one of the names in `COUNTER_DATASETS`.
    """
    names = (found.path.rpartition("/") for found in candidates)
    # Without patterns every array is a candidate, so most groups need no search.
    groups = {group for group, _, name in names if patterns.given or name in COUNTER_DATASETS}
    counters = {group: read_counters(beside(group)) for group in groups}
    paths = {posixpath.join(group, name) for group in groups for name in counters[group]}
    features = [
        found for found in candidates if found.path not in paths or patterns.names_exactly(found.path)
    ]
    for found in _features(features or candidates, patterns, label):
        yield found, {} if found.path in paths else counters.get(found.path.rpartition("/")[0], {})


def _features(candidates: Iterable[Found], patterns: Patterns, label: str) -> list[Found]:
    """The features among `candidates`, in the order of the patterns and then of their names.

    Arrays that are clearly not features are skipped with a warning. If the choice is unclear, it is an error.
    """
    ordered = sorted(candidates, key=lambda found: (found.pattern, natural_key(found.path)))
    skipped: dict[str, str] = {}
    alike: dict[tuple[str, int], list[Candidate]] = defaultdict(list)
    for found in ordered:
        if patterns.names_exactly(found.path):
            check_array(f"{label}:/{found.path}", found.shape, found.dtype)
        elif reason := flaw(found.shape, found.dtype):
            skipped[found.path] = reason
        else:
            alike[_NUMBER.sub("*", found.path), extent(found.shape)[2]].append(found)
    if len(skipped) == len(ordered):
        contents = listing(f"{path} {reason}" for path, reason in skipped.items()) or "it has no datasets"
        raise InputError(f"{label} holds no features: {contents}. Give arrays of shape (frames, features).")

    series = [_Series(pattern, width, members) for (pattern, width), members in alike.items()]
    for one, reason in _foreign(series, patterns, label).items():
        skipped.update((member.path, reason) for member in one.members)
    if skipped:
        warn(
            f"In {label}, these are not read as features: "
            f"{listing(f'{path} ({reason})' for path, reason in skipped.items())}. "
            "Name the datasets to read with datasets= to choose otherwise, or to end this warning."
        )
    return [found for found in ordered if found.path not in skipped]


def _foreign(series: list[_Series], patterns: Patterns, label: str) -> dict[_Series, str]:
    """The series that are not features, each with the reason."""
    foreign = {one: "by its name" for one in series if _has_foreign_name(one)}
    rest = [one for one in series if one not in foreign]
    if not rest:
        if not patterns.given:
            _ask(label, "has no dataset whose name suggests features", series)
        return {}
    sizes: Counter[int] = Counter()
    for one in rest:
        sizes[one.width] += sum(math.prod(member.shape) for member in one.members)
    width = max(sizes, key=lambda width: (sizes[width], width))
    main, others = [one for one in rest if one.width == width], [one for one in rest if one.width != width]
    if not all(_is_aside(one, main) for one in others):
        _ask(label, "holds datasets of different widths", rest)
    if _run_in_parallel([one for one in main if not patterns.matches_name(one.members[0].path)]):
        also = ", or datasets='*' if each is a trajectory of the same features"
        _ask(label, "seems to hold several quantities for the same frames", main, also)
    return foreign | dict.fromkeys(others, "another width")


def _has_foreign_name(series: _Series) -> bool:
    *groups, name = (level.strip("*_-. ") for level in series.pattern.lower().split("/"))
    if series.width == 1 and any(map(_FOREIGN_IF_NARROW.fullmatch, re.findall("[a-z]+", name))):
        return True
    # `weights/3` takes its meaning from the group, but `time_3/features` does not.
    named = [*groups, name] if series.width == 1 or not name else [name]
    return any(map(_FOREIGN.fullmatch, named))


def _is_aside(other: _Series, main: list[_Series]) -> bool:
    """Whether a series of another width is clearly an extra, and not other features or a faulty run."""
    if any(one.pattern == other.pattern for one in main):
        return False
    if all(len(member.shape) == 1 for member in other.members):
        return True
    repeated = any(len(one.members) > 1 or len(one.members[0].shape) == 3 for one in main)
    return repeated and len(other.members) == 1 and len(other.members[0].shape) == 2


def _run_in_parallel(series: list[_Series]) -> bool:
    """Whether two series of one width look like two quantities of the same runs, such as phi and psi."""
    if len(series) < 2:
        return False
    traits: Counter[Hashable] = Counter()
    for one in series:
        groups = tuple(member.path.rpartition("/")[0] for member in one.members)
        traits.update(sequence for sequence in (groups, one.lengths) if len(set(sequence)) > 1)
        if one.width == 1:
            traits.update(set(one.lengths))
    return any(count > 1 for count in traits.values())


def _ask(label: str, doubt: str, series: Sequence[_Series], also: str = "") -> NoReturn:
    choices = listing((f"datasets={one.selector!r} for {one}" for one in series), 8)
    raise InputError(f"{label} {doubt}. Say which are the features: {choices}{also}.")
