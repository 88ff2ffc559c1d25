"""What every text format answers about the lines that are not rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from .dialect import Dialect
from .header import Header


class Layout(ABC):
    """The format of one file.

    Attributes:
        header: The columns of the first rows.
        first_line: The number of the line with the first row, from 1.
        ends_lines: Whether the writer ends every line, so that a line without an end was cut.
    """

    dialect: Dialect
    header: Header
    first_line: int
    ends_lines = True

    @abstractmethod
    def next_header(self, notes: Sequence[str], row: str, place: str) -> Header | None:
        """The header that the `notes` between two rows declare for `row`, if they declare one."""

    def is_note(self, line: str) -> bool:
        """Whether a line that is not a row may stand between rows."""
        return self.dialect.is_comment(line)

    def rows_end(self, text: bytes, at: int) -> int:
        """The byte before which every line of numbers from `at` on is a row."""
        return len(text)

    def header_start(self, line: str) -> int:
        """Where a restarted run began its header in a line that the run before left cut, or -1."""
        return -1

    def looks_cut(self, row: str) -> bool:
        """Whether a last row that lacks its line end may lack more."""
        return self.ends_lines
