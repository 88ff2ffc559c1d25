"""The protocol of the text formats: what the lines between the rows mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dialect import Dialect, is_number
from .header import FirstRows, TableHeader
from .rows import parse_rows

Line = tuple[int, str]  # The number of a line, and its text.


class Beginning(NamedTuple):
    """The first `comments` and the first other `lines` of the file `label`, and the `columns` asked for."""

    comments: Sequence[Line]
    lines: Sequence[Line]
    columns: object
    label: str

    @property
    def above(self) -> list[str]:
        """The comments above the first other line."""
        return [text for number, text in self.comments if number < self.lines[0][0]]


class Layout(ABC):
    """The format of one file.

    Attributes:
        header: The columns of the first rows.
        rows: The text of those rows.
        first: Their values.
        first_line: The number of the line with the first row, from 1.
        ends_lines: Whether the writer ends every line, so that a line without an end was probably cut.
    """

    dialect: Dialect
    header: TableHeader
    rows: Sequence[str]
    first: FirstRows
    first_line: int
    ends_lines = True

    @abstractmethod
    def next_header(self, comments: Sequence[str], row: str, place: str) -> TableHeader | None:
        """The header that the `comments` between two rows declare for `row`, if they declare one."""

    def is_comment_or_header(self, line: str) -> bool:
        """Whether a line that is not a row may stand between rows."""
        return self.dialect.is_comment(line)

    def rows_end(self, text: bytes, at: int) -> int:
        """Where the rows from byte `at` on must end, because a header that looks like a row follows."""
        return len(text)

    def header_start(self, line: str) -> int:
        """Where a header begins within a line, or -1. A restart writes it right after a truncated row."""
        return -1

    def looks_cut(self, row: str) -> bool:
        """Whether an unterminated last row may be truncated."""

        def decimals(line: str) -> int:
            last = "".join(self.dialect.split(line)[-1:])
            return len(last.partition(self.dialect.decimal)[2]) if is_number(last) else 0

        # People and spreadsheets leave out the last line end. In a fixed format, the decimals tell.
        usual = {decimals(line) for line in self.rows[:-1]}
        is_fixed = len(self.rows) > 5 and len(usual) == 1 and min(usual) > 0
        return decimals(row) < min(usual) if is_fixed else self.ends_lines

    def _first_rows(self, beginning: Beginning) -> FirstRows:
        text, width = "\n".join([*self.rows, ""]).encode(), len(self.dialect.filled(self.rows[0]))

        def values(field: int) -> NDArray:
            slots = np.where(np.arange(max(width, field + 1)) == field, 0, -1)
            column = np.empty((len(self.rows), 1))
            return column[: parse_rows(text, 0, self.dialect, slots, column).rows, 0]

        return FirstRows(values, beginning.columns, beginning.label)
