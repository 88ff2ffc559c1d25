"""The meaning of `datasets=`: shell patterns, matched one level of a path at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from typing import Any

from ...errors import InputError, listing
from ..columns import column_items
from ..io.files import natural_key

# How far a path has come: for each pattern that may still match, its number and the levels left.
Progress = frozenset[tuple[int, tuple[str, ...]]]


class Patterns:
    """Patterns that select datasets, and groups with all that is in them. None selects everything."""

    def __init__(self, datasets: object) -> None:
        self.given = _as_list(datasets)
        levels = [tuple(level for level in text.split("/") if level) for text in self.given]
        self.start = _past_any_depth(enumerate(levels or [()]))
        self._last = {pattern[-1] for pattern in levels if pattern}
        self._matched: set[int] = set()

    def step(self, progress: Progress, name: str) -> Progress:
        """The progress after one more level: empty if nothing at or below it can match."""
        if not self.given:
            return progress
        return _past_any_depth(
            (number, left if not left or left[0] == "**" else left[1:])
            for number, left in progress
            if not left or left[0] == name or fnmatchcase(name, left[0])
        )

    def named_steps(self, progress: Progress) -> dict[str, Progress] | None:
        """The only names that can come next, each with its `step`, or None if a wildcard allows others."""
        steps = defaultdict(list)
        for number, left in progress:
            if not left or any(sign in left[0] for sign in "*?["):
                return None
            steps[left[0]].append((number, left[1:]))
        return {name: _past_any_depth(after) for name, after in steps.items()}

    def accept(self, progress: Progress) -> int | None:
        """The number of the first pattern that selects a dataset with this progress, if any does."""
        if not self.given:
            return 0
        numbers = [number for number, left in progress if not left]
        self._matched.update(numbers)
        return min(numbers, default=None)

    def names_exactly(self, path: str) -> bool:
        """Whether a pattern ends in this dataset's name, with no wildcard."""
        return path.rpartition("/")[2] in self._last

    def matches_name(self, path: str) -> bool:
        """Whether a pattern matches this dataset's own name, rather than only a group's."""
        name = path.rpartition("/")[2]
        return any(name == last or fnmatchcase(name, last) for last in self._last)

    def check_matched(self, label: str, names: Callable[[], Iterable[str]]) -> None:
        """Refuse a pattern that selected nothing. `names` gives what there is."""
        for number, pattern in enumerate(self.given):
            if number not in self._matched:
                present = sorted(names(), key=natural_key)
                raise InputError(
                    f"datasets={pattern!r} matches no dataset in {label}. "
                    f"Choose from: {listing(present, 20) or 'nothing, for it is empty'}."
                )


def _past_any_depth(progress: Iterable[tuple[int, tuple[str, ...]]]) -> Progress:
    """The same progress, and also that with each leading `**` skipped, since it may match no level."""
    result = set()
    for number, left in progress:
        result.add((number, left))
        while left[:1] == ("**",):
            left = left[1:]
            result.add((number, left))
    return frozenset(result)


def _as_list(datasets: object) -> list[str]:
    if datasets is None:
        return []
    items: list[Any] = column_items(datasets)
    if not items or not all(isinstance(item, str) and item for item in items):
        raise InputError(f"datasets={datasets!r} is not valid. Give a name, a pattern, or a list of these.")
    return items
