"""The one pass that checks every line of a file and notes where its rows lie."""

import json
from array import array

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ..derived import converted
from ..io.files import Stamp
from ..trajectory import Trajectory
from .detection import MAX_COMMENTS, detect_layout
from .faults import describe_fault
from .header import TableHeader
from .layout import Layout
from .pages import Page, Pages, open_pages
from .plumed import Colvar
from .rows import Parsed, label_slot, parse_rows
from .runs import RunFinder, checksums
from .trajectory import STRETCH, TextTrajectory

_BUFFER_VALUES = 1 << 16
_NANOSECONDS_PER_BYTE = 3.0
_REMEDY = (
    "Otherwise give each run or output interval its own file. If the rows are consecutive frames, print that "
    "column with more digits, or remove it. If it is a feature, rename it."
)


def scan(path: str, columns: object) -> list[Trajectory]:
    """The unbroken runs of rows in a text file, with the features that `columns` selects."""
    stamp = Stamp.of(path)
    with open_pages(stamp, path) as pages:
        layout = detect_layout(pages, path, columns)
        header = layout.header
        fields, selection = header.select(columns, path)
        scanner = TableScanner(layout, fields, path)
        stretches = scanner.scan(pages)
    n_bytes = int(stretches["position"][-1] + stretches["size"][-1])
    table: Trajectory = TextTrajectory(
        label=path,
        n_frames=scanner.rows,
        n_features=len(fields),
        dtype=np.dtype(np.float64),
        feature_names=tuple(header.names[i] for i in fields),
        stamps=(stamp,),
        # PLUMED can compute its own columns again, given their periods.
        recipe=json.dumps({"colvar": dict(header.periods)}) if isinstance(layout, Colvar) else None,
        decode_cost=_NANOSECONDS_PER_BYTE * n_bytes / scanner.rows,
        stretches=stretches,
        slots=tuple(np.where((slots >= 0) & (slots < len(fields)), slots, -1) for slots in scanner.slots),
        dialect=layout.dialect,
    )
    if table.feature_names != selection.names:
        table = converted(table, selection)
    return scanner.runs.trajectories(table, [header.names[i] for i in header.walkers if columns is None])


class TableScanner:
    """Walks through a file. Rows go through the compiled parser; only other lines are seen here.

    Attributes:
        rows: How many rows there are.
        slots: For each different header, where its fields go: the selected columns, the walkers, the clock.
        runs: Knows the walker and the time of each row.
    """

    def __init__(self, layout: Layout, fields: list[int], label: str) -> None:
        self._layout, self._label, header = layout, label, layout.header
        self._columns = [header.names[i] for i in fields]
        self._fields = [*fields, *header.walkers, *([] if header.clock is None else [header.clock])]
        self._headers = [header]
        self.slots = [self._slots(header, label)]
        self._current = 0
        self.runs = RunFinder(header.timing("line", _REMEDY), label)
        self.rows = 0

        self._values = np.empty((max(16, _BUFFER_VALUES // len(self._fields)), len(self._fields)))
        self._places = np.empty((len(self._values), 2), np.int64)
        self._stretches = array("q")
        self._line = 1
        self._comments: list[str] = []
        self._row_of_header = 0
        self._short_row: tuple[int, InputError] | None = None
        self._cut_lines: list[int] = []
        self._empty_line = self._gap_line = 0

    def scan(self, pages: Pages) -> NDArray:
        """Check every line, and give the stretches in which the rows lie."""
        for page in pages:
            at = 0
            while at < len(page.text):
                unsettled = self._comments or self._short_row or self._empty_line
                end = self._take_rows(page, at).at if page.complete and self.rows and not unsettled else at
                at = end if end > at else self._take_line(page, at, pages.is_cut)
        if not self.rows:
            raise InputError(f"{self._label} has no whole row. Leave it out, or check the job that wrote it.")
        self._accept_short_row()
        if self._cut_lines or pages.is_cut:
            where = f"in line {listing(self._cut_lines)}" if self._cut_lines else "in its compressed data"
            warn(f"{self._label} is cut short {where}, as a killed job leaves it. The whole rows are used.")
        if self._gap_line and self._layout.header.clock is None:
            warn(
                f"{self._label}, line {self._gap_line:,}: rows of empty cells are skipped. If they stand "
                "for missing frames, add a time column, so that no pair spans them."
            )
        return np.frombuffer(self._stretches, STRETCH)

    def _take_rows(self, page: Page, at: int) -> Parsed:
        """Take the rows from byte `at` to the next line of another kind."""
        text = memoryview(page.text)[: self._layout.rows_end(page.text, at)]
        slots = self.slots[self._current]
        parsed = parse_rows(text, at, self._layout.dialect, slots, self._values, self._places)
        if parsed.rows:
            self._keep(page, self._values[: parsed.rows], self._places[: parsed.rows])
        self._line += parsed.lines
        return parsed

    def _take_line(self, page: Page, at: int, stream_is_cut: bool) -> int:
        """Take a line that may be anything, and the rows that it may begin. Returns the byte after them."""
        end = page.text.index(b"\n", at)
        line = page.text[at:end].decode()
        if self._line < self._layout.first_line or not line.strip():
            pass
        elif self._layout.is_comment_or_header(line):
            self._add_comment(line)
        elif not self._layout.dialect.filled(line) and line.strip() != '""':  # pandas' lone missing value.
            self._empty_line = self._line
        elif not page.complete and (stream_is_cut or self._layout.looks_cut(line)):
            self._cut_lines.append(self._line)
        elif (start := self._layout.header_start(line)) > 0:
            self._cut_lines.append(self._line)
            self._add_comment(line[start:])
        else:
            self._begin_rows(line)
            parsed = self._take_rows(page, at)
            if parsed.rows:
                return parsed.at
            self._reject(line, parsed.field, page.complete)
        self._line += 1
        return end + 1

    @property
    def _place(self) -> str:
        return f"{self._label}, line {self._line:,}"

    def _add_comment(self, line: str) -> None:
        if len(self._comments) == MAX_COMMENTS:
            raise InputError(f"{self._place}: over {MAX_COMMENTS:,} comments follow each other. Remove them.")
        self._comments.append(line)

    def _begin_rows(self, row: str) -> None:
        """Before a row, apply a header that the comments since the last row may declare."""
        header = self._layout.next_header(self._comments, row, self._place) if self._comments else None
        self._comments = []
        if header is not None:
            self._accept_short_row()
            self._row_of_header = self.rows
            if header not in self._headers:
                self.slots.append(self._slots(header, self._place))
                self._headers.append(header)
            self._current = self._headers.index(header)
        if self._short_row:
            raise self._short_row[1]
        self._gap_line, self._empty_line = self._gap_line or self._empty_line, 0

    def _slots(self, header: TableHeader, place: str) -> NDArray:
        """Match the columns of a header with those of the first, by name."""
        fields = {name: i for i, name in enumerate(header.names)}
        first = self._layout.header
        wanted, periods = [first.names[i] for i in self._fields], first.periods
        if missing := [name for name in wanted if name not in fields]:
            raise InputError(
                f"{place}: a restart has other columns, and lacks {listing(missing)}. Select columns that "
                f"all parts have ({listing([n for n in self._columns if n in fields], 30) or 'none'}) with "
                "columns=, or split the file there."
            )
        if changed := [n for n in self._columns if header.periods.get(n, periods.get(n)) != periods.get(n)]:
            raise InputError(
                f"{place}: a restart changes the period of {listing(changed)}. Leave that out with "
                "columns=, or split the file there."
            )
        slots = np.full(len(fields), -1)
        slots[[fields[name] for name in wanted]] = np.arange(len(wanted))
        for column, field in enumerate(first.walkers, len(self._columns)):
            if not len(self._layout.first.values(field)):
                slots[fields[first.names[field]]] = label_slot(column)
        return slots

    def _keep(self, page: Page, values: NDArray, places: NDArray) -> None:
        self._stretches.extend([self.rows, page.position, page.size, places[0, 0], self._current])
        header, width = self._layout.header, len(self._columns)
        walkers = values[:, width : width + len(header.walkers)]
        if header.clock is None:  # Nothing shows that the rows below a new header continue those above.
            times, sums, section = None, np.zeros(len(values), np.uint64), self._row_of_header
        else:
            times, sums, section = values[:, -1].copy(), checksums(values), 0
        self.runs.add(times, walkers, self._line + places[:, 1], sums, np.full(len(values), section))
        self.rows += len(values)

    def _reject(self, line: str, field: int, complete: bool) -> None:
        """A line is not a row. That is an error, unless it is where a job was killed."""
        header, dialect = self._headers[self._current], self._layout.dialect
        error = InputError(f"{self._place}: {describe_fault(line, field, header, dialect)}")
        fields = dialect.split(line.rstrip("\0"))
        if not complete and field >= len(fields) - 1 and len(fields) <= len(header.names) and self.rows:
            self._cut_lines.append(self._line)
        elif self._layout.ends_lines and field == len(fields) < len(header.names) and self.rows:
            self._short_row = self._line, error  # It was cut if the file or the run ends here.
        elif self.rows or self._layout.ends_lines:
            raise error
        else:
            raise InputError(f"{error} (The file is read as a table of numbers, with one row per frame.)")

    def _accept_short_row(self) -> None:
        if self._short_row:
            self._cut_lines.append(self._short_row[0])
            self._short_row = None
