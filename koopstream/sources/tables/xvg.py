"""GROMACS' xvg: the first column is the x axis, and `@` lines give the labels."""

import re
from collections.abc import Sequence

from ...errors import InputError
from .dialect import Dialect
from .header import FULL_TURN, FirstRows, TableHeader, counter_rank, split_unit
from .layout import Beginning, Layout

DIRECTIVE = re.compile(r"\s*@\s*(title|subtitle|[xy]axis|type|legend|view|with|target|s\d+)\b", re.I)
_LABEL = re.compile(r'\s*@\s*(?:([xy])axis\s+label|s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', re.I)
_MICRO = re.compile(r"\\mu|\\xm\\f\{\}|\\8m\\4")
_MARKUP = re.compile(r"\\f\{[^}]*\}|\\[SsNx]")


class Xvg(Layout):
    """A time series that a GROMACS tool wrote."""

    dialect = Dialect(comments="#@&")

    def __init__(self, beginning: Beginning) -> None:
        self.first_line, self.rows = beginning.lines[0][0], [text for _, text in beginning.lines]
        self.first = self._first_rows(beginning)
        self.header = self._header(beginning.above, self.rows[0], beginning.label, self.first)

    def next_header(self, comments: Sequence[str], row: str, place: str) -> TableHeader | None:
        if any(comment.lstrip().startswith("&") for comment in comments):
            raise InputError(
                f"{place}: a second data set begins after '&', and may be another quantity or another run. "
                "Write quantities as columns side by side, and runs as separate files."
            )
        return self._header(comments, row, place) if any(map(_LABEL.match, comments)) else None

    def _header(
        self, comments: Sequence[str], row: str, place: str, first: FirstRows | None = None
    ) -> TableHeader:
        labels = {
            (match[1] or match[2] or match[3]).lower(): _MARKUP.sub("", _MICRO.sub("µ", match[4])).strip()
            for match in map(_LABEL.match, comments)
            if match
        }
        x, y = labels.get("x") or "time", labels.get("y", "")
        if counter_rank(x, 0) is None:
            raise InputError(
                f"{place} is not a time series: its x axis is {x!r}. Give a file with one row per frame "
                "and the time in its first column."
            )
        count = len(self.dialect.split(row)) - 1
        quantity, unit = split_unit(y)
        names = [labels.get(str(i)) or (y if count == 1 and quantity else f"s{i}") for i in range(count)]
        # The unit of the y axis holds for each column whose legend does not give its own.
        turn = FULL_TURN.get(unit or y.lower())
        periods = {i: turn for i, name in enumerate(names, 1) if turn and not _has_own_unit(name)}
        return TableHeader.of([x, *names], first, periods=periods, clock=0)


def _has_own_unit(legend: str) -> bool:
    return legend.startswith(("cos", "sin")) or split_unit(legend)[1] in ("nm", "kj/mol", *FULL_TURN)
