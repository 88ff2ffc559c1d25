"""Tables with at most a line of names: CSV, TSV, numpy's savetxt, cpptraj and NAMD's colvars.traj."""

import re
from collections.abc import Sequence
from statistics import mode

import numpy as np

from ...errors import InputError, listing, warn
from .dialect import Dialect, detect_dialect, is_number
from .header import FULL_TURN, PICOSECONDS, Header, counter_rank
from .layout import Layout
from .rows import parse_rows
from .timeline import counts_evenly

Line = tuple[int, str]  # A line and its number.

_SIMULATOR = re.compile(r"#\s*(step|Frame)\s")  # How the headers of NAMD and cpptraj begin.
_VECTORS = Dialect(blanks=" \t\f(,)")  # NAMD prints a vector as `( x , y , z )`.
_VECTOR_OR_SCALAR = re.compile(r"\([^)]*\)|\S+")
# The names that cpptraj gives to the results of `dihedral` and `multidihedral`, which are in degrees.
_CPPTRAJ_TORSION = re.compile(
    r"Dih_\d+|(phi|psi|omega|chi[pn1-5]|alpha|beta|gamma|delta|epsilon|zeta|nu[0-4]):\d+"
)
_UNIT = re.compile(
    "|".join([r"[(\[].*[)\]]", "nm", "Å", "A", "K", "k(J|cal)/mol", "-", "", *PICOSECONDS, *FULL_TURN])
)
_LEADING = 4  # How many leading columns are tried for a count that has no telling name.


class Table(Layout):
    """A table whose punctuation and header are inferred from its first lines."""

    def __init__(self, comments: Sequence[Line], lines: Sequence[Line], label: str) -> None:
        self._label = label
        above = [text for number, text in comments if number < lines[0][0]]
        self.ends_lines = bool(above and _SIMULATOR.match(above[-1].strip()))
        vectors = self.ends_lines and "(" in lines[0][1]
        self.dialect = _VECTORS if vectors else detect_dialect([text for _, text in lines], label)

        first = self._first_row([text for _, text in lines])
        self.first_line = lines[first][0]
        self._titles = [text for _, text in lines[:first]]
        self._rows = [text for _, text in lines[first:]]
        self._names = self._find_names([text for number, text in comments if number < self.first_line])
        self.header = self._first_header()

    def next_header(self, notes: Sequence[str], row: str, place: str) -> Header | None:
        for note in reversed(notes):
            names = self._split_names(note, row)
            if note in self._titles[-1:] or (names and names == self._names):
                return self.header
            if names and self._shares_names(names):
                return self._header(names)
            if note not in self._titles and not self.dialect.is_comment(note):
                raise InputError(f"{place}: the header above does not fit this row. Split the file there.")
        return None

    def is_note(self, line: str) -> bool:
        if self.dialect.is_comment(line) or line in self._titles:
            return True
        fields = self.dialect.split(line)
        return self._shares_names(fields) and not any(map(is_number, fields))

    def header_start(self, line: str) -> int:
        return match.start() if self.ends_lines and (match := _SIMULATOR.search(line)) else -1

    def looks_cut(self, row: str) -> bool:
        # People and spreadsheets leave out the last line end. But in a fixed format, a short number was cut.
        def decimals(line: str) -> int:
            last = self.dialect.split(line)[-1]
            return len(last.partition(self.dialect.decimal)[2]) if is_number(last) else 0

        usual = {decimals(line) for line in self._rows[:-1]}
        return self.ends_lines or (len(self._rows) > 5 and len(usual) == 1 and decimals(row) < min(usual))

    def _first_row(self, lines: Sequence[str]) -> int:
        """How many lines are titles and names. A damaged row counts as a row, so that it is reported."""
        later = [self.dialect.split(line) for line in lines[len(lines) // 2 :][-4:]]
        numeric = {i for fields in later for i, field in enumerate(fields) if is_number(field)}
        for count, line in enumerate(lines):
            fields = self.dialect.filled(line)
            found = [is_number(field) for i, field in enumerate(fields) if i in numeric and field]
            enough = 2 * sum(found) + (len(fields) == len(later[-1])) > len(found)
            if any(found) and enough and not self._is_numbered_header(fields, lines[count + 1 :]):
                return count
        raise InputError(
            f"{self._label} holds no rows of numbers: it begins with {lines[0].strip()[:60]!r}. Give a table "
            "with one row per frame, such as a COLVAR, xvg or CSV file."
        )

    def _is_numbered_header(self, fields: Sequence[str], rest: Sequence[str]) -> bool:
        """Whether numbers are the names of columns, as pandas writes them for an array."""
        if counter_rank(fields[0], 0) is not None:
            return bool(rest)
        numbers = fields if fields[0] else fields[1:]
        if self.dialect.separator is None or not rest or numbers != [str(i) for i in range(len(numbers))]:
            return False
        if not fields[0] or not any(all(map(str.isdigit, self.dialect.filled(line))) for line in rest):
            return True
        warn(
            f"{self._label} begins with {listing(fields)}, which is read as a frame but may be column "
            "numbers. If so, replace them by names."
        )
        return False

    def _find_names(self, comments: Sequence[str]) -> list[str]:
        """The names above the first row, or none."""
        row = self._rows[0]
        if len(self._rows) > 2:  # The first row may be the damaged one.
            widths = [len(self.dialect.filled(line)) for line in self._rows[:5]]
            row = self._rows[widths.index(mode(widths))]
        titles = [self._split_names(line, row) for line in self._titles[-2:]]
        if len(titles) == 2 and all(titles) and all(map(_UNIT.fullmatch, titles[1])):
            units = [unit.strip("()[]-") for unit in titles[1]]
            return [
                f"{name} ({unit})" if unit else name for name, unit in zip(titles[0], units, strict=False)
            ]
        worded = [line for line in comments if re.search(r"[^\W\d]", line)]
        if names := (titles[-1] if titles else []) or (self._split_names(worded[-1], row) if worded else []):
            return names
        above = self._titles[-1] if self._titles else worded[-1].strip().lstrip("#") if worded else ""
        given, width = self.dialect.filled(above), len(self.dialect.filled(row))
        if self._titles and len(given) == width - 1 and self._counts(0, width):
            return ["", *given]  # R gives no name to its row numbers.
        if self.ends_lines or (self._titles and self.dialect.separator and len(given) > 1):
            raise InputError(
                f"{self._label}, line {self.first_line:,}: the rows have {width:,} fields, but the header "
                f"names {len(given):,} columns: {listing(given)}. Give each column one name."
            )
        return []

    def _split_names(self, line: str, row: str) -> list[str]:
        """A line as one name for each field of `row`, or no names if it cannot be split so."""
        if self.dialect.is_comment(line) and not line.startswith(f"#{self.dialect.separator}"):
            line = re.sub(r"^\s*#+\s*((columns|fields):\s*)?", "", line, flags=re.I)
        if self.dialect == _VECTORS:
            return _component_names(line.split(), row)
        least, most = len(self.dialect.filled(row)), len(self.dialect.split(row))
        ways = [self.dialect.filled(line)]
        if self.dialect.separator is None:
            commas = Dialect(",").filled(line)
            ways = [
                commas,
                *ways,
                re.split(r"\s+(?![\s(\[])", line.strip()),
                re.split(r"\s\s+|\t", line.strip()),
            ]
        elif self.dialect.separator not in line and most > 1:
            ways = [line.split()] if self.dialect.separator == "\t" or line not in self._titles else []
        return next((names for names in ways if least <= len(names) <= most), [])

    def _shares_names(self, names: Sequence[str]) -> bool:
        return not set(self._names).isdisjoint(name for name in names if name)

    def _first_header(self) -> Header:
        """The header, with what the rows add: columns that are empty, or count without saying so."""
        rows = [self.dialect.filled(line) for line in self._rows[:5]]
        names = self._names or [""] * mode(map(len, rows))
        empty = [i for i, name in enumerate(names) if not name and not any(any(r[i : i + 1]) for r in rows)]
        if self._names and not names[0] and 0 not in empty:  # The index of pandas, or row labels.
            return self._header(["index", *names[1:]], unused=empty + [0] * (not is_number(rows[0][0])))
        header = self._header(names, unused=empty)
        if header.clock is not None or len(header.data) < 2:
            return header
        leading = header.data[:_LEADING]
        count = next((n for n, i in enumerate(leading) if not self._counts(i, len(names))), len(leading))
        if count == len(leading):  # Where everything counts, counting tells little.
            count = 0 if self._names else 1
        if not count or (self._names and len(self._rows) < 10):
            return header
        which = listing(names[i] or f"column {i + 1}" for i in leading[:count])
        warn(
            f"{self._label}: {which} counts up evenly, so it is taken for a time or an index and is not a "
            "feature. Call it 'time' or 'step' in a header line to confirm this."
        )
        return self._header(names, clock=leading[0], unused=[*empty, *leading[:count]])

    def _header(self, names: Sequence[str], clock: int | None = None, unused: Sequence[int] = ()) -> Header:
        torsions = {i: 360.0 for i, name in enumerate(names) if _CPPTRAJ_TORSION.fullmatch(name)}
        return Header.of(names, periods=torsions if self.ends_lines else None, clock=clock, unused=unused)

    def _counts(self, field: int, width: int) -> bool:
        """Whether a column of the first rows counts up evenly."""
        slots = np.where(np.arange(width) == field, 0, -1)
        values = np.empty((len(self._rows), 1))
        parsed = parse_rows("\n".join([*self._rows, ""]).encode(), 0, self.dialect, slots, values)
        return counts_evenly(values[: parsed.rows, 0])


def _component_names(names: Sequence[str], row: str) -> list[str]:
    """NAMD's names, with one for each component of a vector."""
    sizes = [value.count(",") + 1 for value in _VECTOR_OR_SCALAR.findall(row)]
    if len(sizes) != len(names):
        return []
    return [
        name if size == 1 else f"{name}.{'xyz'[i] if size == 3 else i}"
        for name, size in zip(names, sizes, strict=True)
        for i in range(size)
    ]
