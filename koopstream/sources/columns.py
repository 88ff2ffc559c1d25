"""The meaning of `columns=`, which is the same for every format."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from ..errors import InputError, listing
from .trajectory import Columns

Choice = TypeVar("Choice")


class MissingColumnError(InputError):
    """An item of `columns=` matches nothing. The argument says which, and what there is instead."""

    def __str__(self) -> str:
        return f"columns= asks for {self.args[0]}."


def select_columns(names: Sequence[str], columns: Columns, place: str) -> list[int]:
    """The positions in `names` that `columns` asks for, in the order asked and without repeats.

    Each item is a name, a glob pattern, an index or a slice. A leading `!` on a name or pattern
    excludes: from what the other items select or, if there are none, from all columns.
    `place` names the data in error messages.
    """
    return choose(columns, lambda item: _matches(names, item, place), names, place)


def choose(
    columns: object, find: Callable[[Any], Iterable[Choice]], names: Sequence[str], place: str
) -> list[Choice]:
    """Combine the items of `columns`, where `find` gives what one of them stands for."""
    items = column_items(columns)
    if not items:
        raise InputError(f"columns= is empty. Choose from {_choices(names, place)}, or leave it out.")
    wanted: list[Choice] = []
    unwanted: set[Choice] = set()
    for item in items:
        if isinstance(item, str) and item.startswith("!") and item not in names:
            unwanted.update(find(item[1:]))
        else:
            wanted += find(item)
    chosen = [choice for choice in dict.fromkeys(wanted or find(slice(None))) if choice not in unwanted]
    if not chosen:
        raise InputError(f"columns={columns!r} leaves no column of {place}. Exclude fewer.")
    return chosen


def column_items(columns: object) -> list[object]:
    """`columns` as a list, whether it is one item or several."""
    if isinstance(columns, Iterable) and not isinstance(columns, str | bytes):
        return list(columns)
    return [columns]


def _matches(names: Sequence[str], item: Any, place: str) -> Sequence[int]:
    """The positions that one item stands for: at least one."""
    found: Sequence[int]
    if isinstance(item, str):
        found = [i for i, name in enumerate(names) if name == item]
        found = found or [i for i, name in enumerate(names) if fnmatchcase(name, item)]
    elif _is_index(item):
        index = int(item)
        found = [index % len(names)] if -len(names) <= index < len(names) else []
    elif _is_slice(item):
        found = range(len(names))[item]
    else:
        raise InputError(f"columns= cannot hold {item!r}. Give names, patterns, indices or slices.")
    if not found:
        shown = f"'{item}'" if isinstance(item, str) else item
        raise MissingColumnError(f"{shown}, which matches none of {_choices(names, place)}")
    return found


def _is_index(item: object) -> bool:
    return isinstance(item, numbers.Integral) and not isinstance(item, bool)


def _is_slice(item: object) -> bool:
    return (
        isinstance(item, slice)
        and all(bound is None or _is_index(bound) for bound in (item.start, item.stop, item.step))
        and item.step != 0
    )


def _choices(names: Sequence[str], place: str) -> str:
    return f"the {len(names):,} columns of {place} (counted from 0): {listing(names, 30)}"
