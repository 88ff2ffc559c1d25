"""The meaning of `columns=`, which is the same for every format."""

import numbers
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from ..errors import InputError, listing
from .trajectory import Columns


def select_columns(names: Sequence[str], columns: Columns, place: str) -> list[int]:
    """The positions in `names` that `columns` asks for, in the order asked and without repeats.

    Each item is a name, a glob pattern, an index or a slice. A leading `!` on a name or pattern
    excludes: from what the other items select or, if there are none, from all columns.
    `place` names the data in error messages.
    """
    items = column_items(columns)
    if not items:
        raise InputError(f"columns= is empty. Choose from {_choices(names, place)}, or leave it out.")
    wanted: list[int] = []
    unwanted: set[int] = set()
    for item in items:
        if isinstance(item, str) and item.startswith("!") and item not in names:
            unwanted.update(_matches(names, item[1:], place))
        else:
            wanted += _matches(names, item, place)
    chosen = [i for i in dict.fromkeys(wanted or range(len(names))) if i not in unwanted]
    if not chosen:
        raise InputError(f"columns={columns!r} leaves no column of {place}. Exclude fewer.")
    return chosen


def column_items(columns: object) -> list[object]:
    """`columns` as a list, whether it is one item or several."""
    several = isinstance(columns, Iterable) and not isinstance(columns, str | bytes)
    return list(columns) if several else [columns]  # type: ignore[call-overload]


def _matches(names: Sequence[str], item: object, place: str) -> Sequence[int]:
    """The positions that one item stands for: at least one."""
    found: Sequence[int]
    if isinstance(item, str):
        found = [i for i, name in enumerate(names) if name == item]
        found = found or [i for i, name in enumerate(names) if fnmatchcase(name, item)]
    elif _is_index(item):
        index = int(item)  # type: ignore[call-overload]
        found = [index % len(names)] if -len(names) <= index < len(names) else []
    elif _is_slice(item):
        found = range(len(names))[item]  # type: ignore[call-overload]
    else:
        raise InputError(f"columns= cannot hold {item!r}. Give names, patterns, indices or slices.")
    if not found:
        shown = f"'{item}'" if isinstance(item, str) else item
        raise InputError(f"columns= asks for {shown}, which matches none of {_choices(names, place)}.")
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
