"""Tables with at most a line of names: CSV, TSV, numpy's savetxt, cpptraj and NAMD's colvars.traj."""

import re
from collections.abc import Collection, Sequence
from statistics import mode

import numpy as np

from ...errors import InputError, listing, warn
from ..timeline import Clock, Spacing
from .dialect import detect_dialect, is_number
from .header import TableHeader, counter_rank
from .layout import Layout
from .preamble import VECTORS, count_titles, find_names, split_names
from .rows import parse_rows

Line = tuple[int, str]  # The number of a line, and its text.

_SIMULATOR = re.compile(r"#\s*(step|Frame)\s")  # How the headers of NAMD and cpptraj begin.
# The names that cpptraj gives to the results of `dihedral` and `multidihedral`, which are in degrees.
_CPPTRAJ_TORSION = re.compile(
    r"Dih_\d+|(phi|psi|omega|chi[pn1-5]|alpha|beta|gamma|delta|epsilon|zeta|nu[0-4]):\d+"
)
_WORDED = re.compile(r"[^\W\d]")
_LEADING = 4  # How many leading columns are tried for a count that has no telling name.


class Table(Layout):
    """A table whose punctuation and header are inferred from its first `lines` and `comments`."""

    def __init__(
        self, comments: Sequence[Line], lines: Sequence[Line], label: str, asked: Collection[str]
    ) -> None:
        self._label = label
        texts = [text for _, text in lines]
        above = [text for number, text in comments if number < lines[0][0]]
        self.ends_lines = bool(above and _SIMULATOR.match(above[-1].strip()))
        self.dialect = VECTORS if self.ends_lines and "(" in texts[0] else detect_dialect(texts, label)

        first = count_titles(texts, above, self.dialect, label)
        self.first_line = lines[first][0]
        self._titles, self._rows = texts[:first], texts[first:]
        self._comments = [text for n, text in comments if n < self.first_line and _WORDED.search(text)]
        self._names = self._find_names()
        self.header = self._first_header(asked)

    def next_header(self, between: Sequence[str], row: str, place: str) -> TableHeader | None:
        unclocked = self.header.clock is None
        for comment in reversed(between):
            names = split_names(comment, row, self.dialect)
            if (
                comment in self._titles[-1:]
                or comment in self._comments[-1:]
                or (names and names == self._names)
            ):
                return self.header
            # Where the header is a comment and no clock shows a break, any comment that fits may be one.
            if self._shares_names(names) or (names and self._names and not self._titles and unclocked):
                return self._header(names)
            if comment not in self._titles and not self.dialect.is_comment(comment):
                raise InputError(f"{place}: the header above does not fit this row. Split the file there.")
        return None

    def is_comment_or_header(self, line: str) -> bool:
        if self.dialect.is_comment(line) or line in self._titles:
            return True
        fields = self.dialect.split(line)
        return self._shares_names(fields) and not any(map(is_number, fields))

    def rows_end(self, text: bytes, at: int) -> int:
        if not (self._titles and self._names[:1] == ["0"]):
            return len(text)
        # Column numbers parse like a row where files were joined.
        header = f"{self._titles[-1]}\n".encode()
        return at if text.startswith(header, at) else text.find(b"\n" + header, at) + 1 or len(text)

    def header_start(self, line: str) -> int:
        return match.start() if self.ends_lines and (match := _SIMULATOR.search(line)) else -1

    def looks_cut(self, row: str) -> bool:
        # People and spreadsheets leave out the last line end. But in a fixed format, a short number was cut.
        def decimals(line: str) -> int:
            last = self.dialect.split(line)[-1]
            return len(last.partition(self.dialect.decimal)[2]) if is_number(last) else 0

        usual = {decimals(line) for line in self._rows[:-1]}
        return self.ends_lines or (len(self._rows) > 5 and len(usual) == 1 and decimals(row) < min(usual))

    def _find_names(self) -> list[str]:
        """The names above the first row, or none. Refuses a header that does not fit the rows."""
        widths = [len(self.dialect.filled(row)) for row in self._rows[:5]]
        width = mode(widths)  # The first row may be the damaged one.
        if names := find_names(self._titles, self._comments, self._rows[widths.index(width)], self.dialect):
            return names
        above = self._titles[-1] if self._titles else self._comments[-1] if self.ends_lines else ""
        given = self.dialect.filled(above.lstrip("# "))
        is_clocked = bool(given) and counter_rank(given[0], 0) is not None
        if given and len(given) == width - 1 and not is_clocked and self._counts(0, width):
            return ["", *given]  # R gives no name to its row numbers.
        if is_clocked or (len(given) > 1 and (self.dialect.separator or "\t") in above):
            raise InputError(
                f"{self._label}, line {self.first_line:,}: the rows have {width:,} fields, but the header "
                f"names {len(given):,} columns: {listing(given)}. Give each column one name."
            )
        return []

    def _first_header(self, asked: Collection[str]) -> TableHeader:
        """The header, with what the rows add: columns that are empty, or count without saying so."""
        first_rows = [self.dialect.filled(row) for row in self._rows[:5]]
        names, fields = self._names or [""] * mode(map(len, first_rows)), first_rows[0]
        empty = [i for i, field in enumerate(fields[: len(names)]) if not (field or names[i])]
        empty = [i for i in empty if not any(any(self.dialect.split(row)[i : i + 1]) for row in self._rows)]
        if self._names and not names[0] and 0 not in empty:  # The index of pandas, or row labels.
            return self._header(["index", *names[1:]], unused=empty if is_number(fields[0]) else [0, *empty])
        header = self._header(names, unused=empty)
        counting = self._counting_columns(header) if header.clock is None else ()
        if not counting or any(names[i] in asked for i in counting):
            return header
        warn(
            f"{self._label}: {listing(names[i] or f'column {i + 1}' for i in counting)} counts up evenly, so "
            "it is taken for a time or an index, and is not a feature. Call it 'time' or 'step' in a header "
            "line to confirm this, or give it another name and ask for that in columns=."
        )
        return self._header(names, clock=counting[0], unused=[*empty, *counting])

    def _counting_columns(self, header: TableHeader) -> Sequence[int]:
        """The leading data columns that count up evenly. Those with a name need more evidence."""
        leading, width = header.data[:_LEADING], len(header.names)
        if len(leading) < 2 or (self._names and len(self._rows) < 10):
            return ()
        count = next((n for n, field in enumerate(leading) if not self._counts(field, width)), None)
        if count is None:  # Where everything counts, counting tells little.
            return () if self._names else leading[:1]
        return leading[:count]

    def _counts(self, field: int, width: int) -> bool:
        """Whether a column of unknown meaning plainly is a clock, perhaps with restarts."""
        slots = np.where(np.arange(width) == field, 0, -1)
        values = np.empty((len(self._rows), 1))
        parsed = parse_rows("\n".join([*self._rows, ""]).encode(), 0, self.dialect, slots, values)
        column = values[: parsed.rows, 0]
        if len(column) < 3 or not np.isfinite(column).all():
            return False
        spacing = Spacing(Clock(in_table=True, is_time=len(column) >= 10), column)
        usual = spacing.is_usual(np.diff(column), spacing.tolerance(column))
        return bool(usual.all() or (usual.sum() >= 4 and usual.mean() > 0.7))

    def _header(
        self, names: Sequence[str], clock: int | None = None, unused: Sequence[int] = ()
    ) -> TableHeader:
        torsions = {i: 360.0 for i, name in enumerate(names) if _CPPTRAJ_TORSION.fullmatch(name)}
        return TableHeader.of(
            names, periods=torsions if self.ends_lines else None, clock=clock, unused=unused
        )

    def _shares_names(self, names: Sequence[str]) -> bool:
        return not set(self._names).isdisjoint(name for name in names if name)
