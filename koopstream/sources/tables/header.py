"""What the columns of a table are: data, angles, or the clock. Names and units tell."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ...units import PICOSECONDS

FULL_TURN = dict.fromkeys(("deg", "degree", "degrees", "°", "º"), 360.0)
FULL_TURN |= dict.fromkeys(("rad", "radian", "radians"), 2 * math.pi)

_UNITS = "|".join([*PICOSECONDS, *FULL_TURN])
_BRACKETED = re.compile(r"([^()\[\]]*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[/_, ]\s*)({_UNITS})", re.I)

# The names of columns that only count, best clock first. The last kind is not in step with the frames.
_COUNTERS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"((sim|simulation|md)[ _.]?)?times?",
        r"((time|md|n)[ _.]?)?steps?",
        r"frames?([ _.]?(index|idx|id|number|num|no))?",
        r"index|idx|unnamed: 0(\.\d+)?|#",
        r"elapsed time|time remaining|progress",
    )
]


@dataclass(frozen=True)
class TableHeader:
    """The columns of a table.

    Attributes:
        names: One for each field of a row, all different.
        data: The fields that can be features.
        periods: The period of each periodic column, by name.
        clock: The field that shows whether rows follow each other.
        is_time: Whether the clock is a time, which may be rounded, rather than a count.
        unit: Picoseconds per unit of the clock, if known.
    """

    names: tuple[str, ...]
    data: tuple[int, ...]
    periods: Mapping[str, float]
    clock: int | None
    is_time: bool
    unit: float | None

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        *,
        periods: Mapping[int, float] | None = None,
        clock: int | None = None,
        unit: float | None = None,
        unused: Sequence[int] = (),
    ) -> Self:
        """Interpret column names, which may be empty. The keywords add what a format knows besides."""
        ranks = {i: rank for i, name in enumerate(names) if (rank := counter_rank(name, i)) is not None}
        clocks = [i for i in ranks if ranks[i] < len(_COUNTERS) - 1 and i not in unused]
        if clock is None and clocks:
            clock = min(clocks, key=ranks.__getitem__)
        is_time = clock is not None and ranks.get(clock, 0) == 0
        if clock is not None and is_time:
            unit = PICOSECONDS.get(split_unit(names[clock])[1], unit)
        left_out = {*ranks, *unused, clock}
        data = [i for i in range(len(names)) if i not in left_out]
        place = {field: i for i, field in enumerate(data)}
        unique = _distinct(
            [name or (f"x{place[i]}" if i in place else "index") for i, name in enumerate(names)]
        )
        marked = {i: FULL_TURN.get(split_unit(names[i])[1]) for i in data} | dict(periods or {})
        periodic = {unique[i]: period for i, period in marked.items() if period}
        return cls(unique, tuple(data), periodic, clock, is_time, unit if is_time else None)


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
    return next((rank for rank, kind in enumerate(_COUNTERS) if kind.fullmatch(quantity)), None)


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    """The names, with `#2` added to the second of a kind, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return tuple(distinct)
