"""The protocol of the text formats: what the lines between the rows mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dialect import Dialect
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

    def first_rows(self, dialect: Dialect, n_titles: int = 0) -> FirstRows:
        rows = [text for _, text in self.lines[n_titles:]]

        def values(field: int) -> NDArray:
            slots = np.where(np.arange(max(len(dialect.filled(rows[0])), field + 1)) == field, 0, -1)
            column = np.empty((len(rows), 1))
            return column[: parse_rows("\n".join([*rows, ""]).encode(), 0, dialect, slots, column).rows, 0]

        return FirstRows(values, self.columns, self.label)


class Layout(ABC):
    """The format of one file.

    Attributes:
        header: The columns of the first rows.
        first: The values of those rows.
        first_line: The number of the line with the first row, from 1.
        ends_lines: Whether the writer ends every line, so that a line without an end was cut.
    """

    dialect: Dialect
    header: TableHeader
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
        return self.ends_lines
