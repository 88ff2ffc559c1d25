"""What the columns of a table are: features, angles, the clock or the walker.

The name of a column proposes its role, and its first values must agree.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ...provenance.space import numbered
from ...units import PICOSECONDS
from ..columns import Angle, ColumnSelection, column_items, select_features
from ..timeline import Clock, Spacing

FULL_TURN = dict.fromkeys(("deg", "degree", "degrees", "°", "º"), 360.0)
FULL_TURN |= dict.fromkeys(("rad", "radian", "radians"), math.tau)
FIRST_ROWS = 100

_UNITS = "|".join([*PICOSECONDS, *FULL_TURN])
_BRACKETED = re.compile(r"([^()\[\]]*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[/_, ]\s*)({_UNITS})", re.I)

_NUMBERED = r"([ _.]?(index|idx|id|number|num|no))?"
_WALKER = re.compile(rf"(traj|trajectory|run|rep|replica|walker|clone|sim|simulation){_NUMBERED}", re.I)
PART = re.compile(rf"(res|residue|atom|chain|mol|molecule){_NUMBERED}", re.I)
_ROW_NUMBER = re.compile(r"unnamed: 0(\.\d+)?|#", re.I)
# The names of columns that only count, best clock first. OpenMM's, the last, are not in step with the frames.
_COUNTERS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"((sim|simulation|md)[ _.]?)?times?",
        r"((time|md|n)[ _.]?)?steps?",
        rf"frames?{_NUMBERED}",
        rf"index|idx|{_ROW_NUMBER.pattern}",
        r"elapsed time|time remaining|progress \(%\)",
    )
]
_LEADING = 4  # How many leading columns are tried for a count that has no telling name.


class FirstRows(NamedTuple):
    """The beginning of the table `label`, of which the user asks for `columns`.

    `values(field)` gives the first numbers of a column, and none if it holds text.
    """

    values: Callable[[int], NDArray]
    columns: object
    label: str


@dataclass(frozen=True)
class TableHeader:
    """The columns of a table.

    Attributes:
        names: One for each field of a row, all different.
        data: The fields that `columns=` chooses from.
        periods: The period of each periodic column, by name.
        clock: The field that shows whether rows follow each other.
        is_time: Whether the clock is a time, which may be rounded, rather than a count.
        unit: Picoseconds per unit of the clock, if known.
        walkers: The fields that say which simulation a row belongs to.
    """

    names: tuple[str, ...]
    data: tuple[int, ...]
    periods: Mapping[str, float]
    clock: int | None
    is_time: bool
    unit: float | None
    walkers: tuple[int, ...]

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        first: FirstRows | None = None,
        *,
        periods: Mapping[int, float] | None = None,
        clock: int | None = None,
        unit: float | None = None,
        unused: Sequence[int] = (),
    ) -> Self:
        """Interpret column names, which may be empty. The keywords add what a format knows besides."""
        ranks = {i: rank for i, name in enumerate(names) if (rank := counter_rank(name, i)) is not None}
        walkers = [i for i, name in enumerate(names) if is_walker(name) and i != clock]
        if first:
            asked = {item for item in column_items(first.columns) if isinstance(item, str)}
            walkers = [i for i in walkers if names[i] not in asked and is_whole(first.values(i))]
            _check_parts(names, asked, first)
            known = {*unused, clock, *(i for i in ranks if ranks[i] == 0)}
            ranks = {i: ranks[i] for i in ranks if i in known or _may_count(names[i], first.values(i))}
        clocks = [i for i in ranks if ranks[i] < len(_COUNTERS) - 1 and i not in unused]
        if clock is None and clocks:
            clock = min(clocks, key=ranks.__getitem__)
        left_out = {*ranks, *unused, clock}
        if first:
            for i in sorted(ranks.keys() - {*unused, clock}):
                if names[i] in asked:
                    left_out.remove(i)
                elif not rises(first.values(i)) and not _ROW_NUMBER.fullmatch(names[i]):
                    warn(
                        f"{first.label}: {names[i]} is left out for its name, although it does not count up. "
                        "If it is a feature, ask for it by name in columns=."
                    )
            if clock is None:
                others = [i for i in range(len(names)) if i not in left_out and i not in walkers]
                counting = _unnamed_counters(names, others[:_LEADING], first)
                clock, left_out = next(iter(counting), None), left_out.union(counting)
        is_time = clock is not None and ranks.get(clock, 0) == 0
        if clock is not None and is_time:
            unit = PICOSECONDS.get(split_unit(names[clock])[1], unit)
        data = [i for i in range(len(names)) if i not in left_out]
        place = {field: i for i, field in enumerate(data)}
        filled = [name or (f"x{place[i]}" if i in place else "index") for i, name in enumerate(names)]
        unique = tuple(numbered(filled))
        marked = {i: FULL_TURN.get(split_unit(names[i])[1]) for i in data} | dict(periods or {})
        periodic = {unique[i]: period for i, period in marked.items() if period}
        return cls(unique, tuple(data), periodic, clock, is_time, unit if is_time else None, tuple(walkers))

    def select(self, columns: object, label: str) -> tuple[list[int], ColumnSelection]:
        """The fields that `columns` needs, and what makes the features from those fields."""
        names = [self.names[i] for i in self.data]
        hidden = {self.clock, *self.walkers}
        if hidden.issuperset(self.data):
            raise InputError(
                f"{label} has no features: {listing(self.names)} only counts the rows. "
                "Give a table with one column per feature."
            )
        counters = set(self.names) - set(names)
        items = column_items(slice(None) if columns is None else columns)
        if asked := [item for item in items if isinstance(item, str) and item in counters]:
            raise InputError(
                f"columns= asks for {asked[0]!r}, which counts the rows of {label} and is never a "
                f"feature. Choose from {listing(names, 30)}, or rename that column."
            )
        needless = {f"!{name}" for name in counters}
        if items:
            items = [i for i in items if not (isinstance(i, str) and i in needless)] or [slice(None)]
            items += [f"!{self.names[i]}" for i in hidden if i is not None and i in self.data]
        features = select_features(names, items, label, self._angles(names))
        needed = {column: i for i, column in enumerate(dict.fromkeys(each.column for each in features))}
        selection = ColumnSelection([each._replace(column=needed[each.column]) for each in features])
        return [self.data[column] for column in needed], selection

    def timing(self, noun: str, remedy: str) -> Clock:
        """How the table keeps time. Messages call a row `noun`, and offer `remedy` for uneven rows."""
        name = "the row number" if self.clock is None else self.names[self.clock]
        remedy = (
            f"For several walkers, add a column named 'walker'. For several residues, write one row per "
            f"frame. {remedy}"
        )
        return Clock(name=name, unit=self.unit, is_time=self.is_time, in_table=True, noun=noun, remedy=remedy)

    def _angles(self, names: Sequence[str]) -> dict[str, Angle]:
        """The periodic columns. `phi (deg)` is called `phi`, unless another column has that name too."""
        quantities = Counter(split_unit(name)[0] for name in names) if self.periods else Counter()
        angles = {}
        for name in self.periods.keys() & set(names):
            quantity, unit = split_unit(name)
            is_clear = unit in FULL_TURN and quantity and quantities[quantity] == 1
            angles[name] = Angle(quantity if is_clear else name, self.periods[name])
        return angles


def split_unit(name: str) -> tuple[str, str]:
    """`Time (ns)`, `time [ns]`, `time/ns` and `time_ns` as the quantity and its unit, which may be empty."""
    tidy = " ".join(name.split())
    match = _BRACKETED.fullmatch(tidy) or _SUFFIXED.fullmatch(tidy)
    return (match[1], match[2].lower()) if match else (name, "")


def counter_rank(name: str, field: int) -> int | None:
    """How good a clock a column of this name is, from 0 for a time. None if the column is data."""
    quantity, unit = split_unit(name)
    # Elsewhere, `t` and `T` may be a torsion and a temperature.
    if (quantity in ("t", "T") and unit in PICOSECONDS) or (name == "t" and field == 0):
        return 0
    ranks = (i for i, kind in enumerate(_COUNTERS) if kind.fullmatch(quantity) or kind.fullmatch(name))
    return next(ranks, None)


def is_walker(name: str) -> bool:
    return _WALKER.fullmatch(name) is not None


def is_whole(values: NDArray) -> bool:
    """Whether no value has a fraction."""
    return not (np.abs(values - np.round(values)) > 0).any()


def rises(values: NDArray) -> bool:
    """Whether values go up as a clock does, which may stall or restart. A few values prove nothing."""
    steps = np.diff(values)
    return len(values) < 4 or int((steps > 0).sum()) >= max(1, 2 * int((steps < 0).sum()))


def counts_evenly(values: NDArray) -> bool:
    """Whether a column of unknown meaning plainly is a clock, perhaps with restarts."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    spacing = Spacing(Clock(in_table=True, is_time=len(values) >= 10), values)
    usual = spacing.is_usual(np.diff(values), spacing.tolerance(values))
    return bool(usual.all() or (usual.sum() >= 4 and usual.mean() > 0.7))


def _may_count(name: str, values: NDArray) -> bool:
    """Whether a column called `step` or `index` may count. If its fractions go up and down, it does not."""
    return is_whole(values) or rises(values) or _ROW_NUMBER.fullmatch(name) is not None


def _check_parts(names: Sequence[str], asked: Container[str], first: FirstRows) -> None:
    """Warn of a column that numbers residues or atoms, so that a frame takes several rows."""
    for i, name in enumerate(names):
        is_part = PART.fullmatch(name) and name not in asked
        if is_part and len(set(values := first.values(i))) > 1 and is_whole(values):
            warn(
                f"{first.label} seems to have a row for each {name}, but each row is read as a frame. "
                "Write one row per frame, as pandas' pivot does. If the column is a feature, ask for it by "
                "name in columns=."
            )


def _unnamed_counters(names: Sequence[str], leading: Sequence[int], first: FirstRows) -> Sequence[int]:
    """The `leading` fields that count up evenly. Those with a name of their own need more evidence."""
    if len(leading) < 2 or (any(names) and len(first.values(leading[0])) < 10):
        return ()
    count = next((n for n, field in enumerate(leading) if not counts_evenly(first.values(field))), None)
    if count is None:  # Where everything counts, counting tells little.
        count = 0 if any(names) else 1
    counting = leading[:count]
    if not counting or any(names[i] in column_items(first.columns) for i in counting):
        return ()
    warn(
        f"{first.label}: {listing(names[i] or f'column {i + 1}' for i in counting)} counts up evenly, so "
        "it is taken for a time or an index, and is not a feature. Call it 'time' or 'step' in a header "
        "to confirm this, or give it another name and ask for that in columns=."
    )
    return counting
