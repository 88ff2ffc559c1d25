"""Tables with at most a line of names: CSV, TSV, numpy's savetxt, cpptraj and NAMD's colvars.traj."""

import re
from collections.abc import Sequence
from statistics import mode

from ...errors import InputError, listing
from .dialect import detect_dialect, is_number
from .faults import check_one_row_per_frame
from .header import FirstRows, TableHeader, counter_rank, counts_evenly
from .layout import Beginning, Layout
from .preamble import VECTORS, component_names, count_titles, find_names, split_names

_SIMULATOR = re.compile(r"#\s*(step|Frame)\s")  # How the headers of NAMD and cpptraj begin.
# The names that cpptraj gives to the results of `dihedral` and `multidihedral`, which are in degrees.
_CPPTRAJ_TORSION = re.compile(
    r"Dih_\d+|(phi|psi|omega|chi[pn1-5]|alpha|beta|gamma|delta|epsilon|zeta|nu[0-4]):\d+"
)
_WORDED = re.compile(r"[^\W\d]")


class Table(Layout):
    """A table whose punctuation and header are inferred from its first lines."""

    def __init__(self, beginning: Beginning) -> None:
        comments, lines, _, label = beginning
        texts, above = [text for _, text in lines], beginning.above
        self.ends_lines = bool(above and _SIMULATOR.match(above[-1].strip()))
        self.dialect = VECTORS if self.ends_lines and "(" in texts[0] else detect_dialect(texts, label)

        first = count_titles(texts, above, self.dialect, label)
        self.first_line = lines[first][0]
        self._titles, self.rows = texts[:first], texts[first:]
        self._comments = [text for n, text in comments if n < self.first_line and _WORDED.search(text)]
        self.first = self._first_rows(beginning)
        self._names = self._find_names()
        fields = self.dialect.filled(self.rows[0])[:64]
        is_regular = all(map(is_number, fields)) and len(self.first.values(0)) == len(self.rows)
        doubtful = () if is_regular else self.rows
        check_one_row_per_frame(self._comments, doubtful, self._names, self.dialect, label)
        self.header = self._first_header()

    def next_header(self, between: Sequence[str], row: str, place: str) -> TableHeader | None:
        unclocked = self.header.clock is None
        for comment in reversed(between):
            names = split_names(comment, row, self.dialect)
            if comment in (*self._titles[-1:], *self._comments[-1:]) or (names and names == self._names):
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

    def _find_names(self) -> list[str]:
        """The names above the first row, or none. Refuses a header that does not fit the rows."""
        widths = [len(self.dialect.filled(row)) for row in self.rows[:5]]
        width = mode(widths)  # The first row may be the damaged one.
        if names := find_names(self._titles, self._comments, self.rows[widths.index(width)], self.dialect):
            return names
        above = self._titles[-1] if self._titles else self._comments[-1] if self.ends_lines else ""
        given = self.dialect.filled(above.lstrip("# "))
        is_clocked = bool(given) and counter_rank(given[0], 0) is not None
        if given and len(given) == width - 1 and not is_clocked and counts_evenly(self.first.values(0)):
            return ["", *given]  # R gives no name to its row numbers.
        if self.ends_lines and given[0] == "Frame" and width > len(given) > 1:
            # cpptraj gives one name to a vector, a vector with its origin, or a matrix.
            size, rest = divmod(width - 1, len(given) - 1)
            if not rest and (size == 3 or len(given) == 2):
                return ["Frame", *component_names(given[1:], [size] * (len(given) - 1))]
            if width - len(given) > 1:
                return ["Frame", *[""] * (width - 1)]  # The header does not say which name has how many.
        if is_clocked or (len(given) > 1 and (self.dialect.separator or "\t") in above):
            raise InputError(
                f"{self.first.label}, line {self.first_line:,}: the rows have {width:,} fields, but the "
                f"header names {len(given):,} columns: {listing(given)}. Give each column one name."
            )
        return []

    def _first_header(self) -> TableHeader:
        """The header, without the columns that are empty or hold the labels of the rows."""
        first_rows = [self.dialect.filled(row) for row in self.rows[:5]]
        names, fields = self._names or [""] * mode(map(len, first_rows)), first_rows[0]
        empty = [i for i, field in enumerate(fields[: len(names)]) if not (field or names[i])]
        empty = [i for i in empty if not any(any(self.dialect.split(row)[i : i + 1]) for row in self.rows)]
        if self._names and not names[0] and 0 not in empty:  # The index of pandas, or row labels.
            if is_number(fields[0]):
                return self._header(["Unnamed: 0", *names[1:]], self.first, empty)
            empty.append(0)
        return self._header(names, self.first, empty)

    def _header(
        self, names: Sequence[str], first: FirstRows | None = None, unused: Sequence[int] = ()
    ) -> TableHeader:
        torsions = {i: 360.0 for i, name in enumerate(names) if _CPPTRAJ_TORSION.fullmatch(name)}
        return TableHeader.of(names, first, periods=torsions if self.ends_lines else None, unused=unused)

    def _shares_names(self, names: Sequence[str]) -> bool:
        return not set(self._names).isdisjoint(name for name in names if name)
