"""PLUMED's COLVAR: `#! FIELDS` names the columns, and `#! SET` gives the range of periodic ones."""

import math
import re
from collections.abc import Sequence

from ...errors import InputError, warn
from .dialect import Dialect
from .header import FirstRows, TableHeader
from .layout import Beginning, Layout

FIELDS = re.compile(r"#!\s*FIELDS\b")
SETTING = re.compile(r"\s*#!\s*SET\s+(\S+)\s+(\S+)")
_MULTIPLE_OF_PI = re.compile(r"([-+]?)(\d+\.?\d*|\.\d+)?\*?pi(?:/([1-9]\d*\.?\d*))?", re.I)


class Colvar(Layout):
    """A file that PLUMED's PRINT wrote. Each restart appends a new header."""

    dialect = Dialect()

    def __init__(self, beginning: Beginning) -> None:
        self.first_line, self.rows = beginning.lines[0][0], [text for _, text in beginning.lines]
        self.first = self._first_rows(beginning)
        self.header = _header(beginning.above, beginning.label, self.first)

    def next_header(self, comments: Sequence[str], row: str, place: str) -> TableHeader | None:
        return _header(comments, place) if any(map(FIELDS.search, comments)) else None

    def header_start(self, line: str) -> int:
        return match.start() if (match := FIELDS.search(line)) else -1


def _header(comments: Sequence[str], place: str, first: FirstRows | None = None) -> TableHeader:
    if not any(map(FIELDS.search, comments)):
        raise InputError(f"{place} lacks the line '#! FIELDS', which names the columns. Restore it.")
    # A run that was killed before its first row leaves a header too: the last one holds.
    last = max(i for i, comment in enumerate(comments) if FIELDS.search(comment))
    names = FIELDS.split(comments[last])[-1].split()
    settings = {match[1]: match[2] for comment in comments[last:] if (match := SETTING.match(comment))}
    if any(key.startswith("nbins_") for key in settings):
        raise InputError(f"{place} is a PLUMED grid, not a time series. Give the file that PRINT wrote.")
    if first and first.columns is None and {"height", "biasf"} <= set(names):
        warn(f"{place} lists the hills of a bias. Choose its collective variables with columns=.")
    periods = {
        i: _period(name, settings.get(f"min_{name}", ""), settings.get(f"max_{name}", ""), place)
        for i, name in enumerate(names)
        if f"min_{name}" in settings or f"max_{name}" in settings
    }
    return TableHeader.of(names, first, periods=periods, unit=1.0)


def _period(name: str, low: str, high: str, place: str) -> float:
    period = _bound(high) - _bound(low)
    if not 0 < period < math.inf:
        raise InputError(
            f"{place}: the periodic column {name} is said to run from {low!r} to {high!r}, which is no "
            f"range. Correct the lines '#! SET min_{name}' and '#! SET max_{name}'."
        )
    return period


def _bound(text: str) -> float:
    """A number or a multiple of pi. Anything else is nan."""
    if match := _MULTIPLE_OF_PI.fullmatch(text):
        sign, factor, divisor = match.groups()
        return float(sign + (factor or "1")) * math.pi / float(divisor or 1)
    try:
        return float(text)
    except ValueError:
        return math.nan
