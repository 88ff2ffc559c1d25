"""Which format a text file has, judged by its first lines."""

import re
from collections.abc import Iterator

from ...errors import InputError
from .dialect import Dialect, is_number
from .header import FIRST_ROWS
from .layout import Beginning, Layout, Line
from .pages import Pages
from .plumed import FIELDS, SETTING, Colvar
from .table import Table
from .xvg import DIRECTIVE, Xvg

MAX_COLUMNS = 100_000
MAX_COMMENTS = 3 * MAX_COLUMNS  # Lines in one header: PLUMED writes two for each periodic column.
_LEAST_SAMPLE_LINES, _SAMPLE_BYTES = 8, 1 << 16
_BLANK = re.compile(r'[\s,;|"]*')


def detect_layout(pages: Pages, label: str, columns: object) -> Layout:
    """The layout of an open file, of which the user asks for `columns`."""
    comments, lines = _sample(pages, label)
    marked = [number for number, text in comments if FIELDS.search(text) or DIRECTIVE.match(text)]
    if marked:
        lines = _without_title(lines, marked[0], label)
    if not lines:
        state = "has a header but no rows" if comments else "is empty"
        raise InputError(f"{label} {state}. Leave it out, or check the job that wrote it.")
    beginning = Beginning(comments, lines, columns, label)
    if any(FIELDS.search(comment) or SETTING.match(comment) for comment in beginning.above):
        return Colvar(beginning)
    # With `-xvg none`, GROMACS writes bare numbers, and only the name tells that time comes first.
    if marked or (re.search(r"\.xvg(\.gz)?$", label, re.I) and all(map(is_number, lines[0][1].split()))):
        return Xvg(beginning)
    return Table(beginning)


def _without_title(lines: list[Line], header_line: int, label: str) -> list[Line]:
    """The lines below the header of a COLVAR or xvg file."""
    for number, text in lines:
        if number < header_line and all(map(is_number, text.split())):
            raise InputError(
                f"{label}, line {number:,}: this row comes before the header, which is on line "
                f"{header_line:,}. Restore the header at the top, or remove the rows above it."
            )
    return [line for line in lines if line[0] > header_line]


def _sample(pages: Pages, label: str) -> tuple[list[Line], list[Line]]:
    """The first comments, and the first other lines that are not blank."""
    comments: list[Line] = []
    lines: list[Line] = []
    dialect, size = Dialect(), 0
    for number, line in enumerate(_lines(pages), 1):
        if DIRECTIVE.match(line):
            dialect = Xvg.dialect
        if dialect.is_comment(line) or FIELDS.search(line):
            comments.append((number, line))
        elif not _BLANK.fullmatch(line):
            _check_width(line, f"{label}, line {number:,}")
            lines.append((number, line))
            size += len(line)
        if len(lines) == FIRST_ROWS or (len(lines) >= _LEAST_SAMPLE_LINES and size > _SAMPLE_BYTES):
            break
        if number - len(lines) > MAX_COMMENTS:
            if lines:
                break
            raise InputError(
                f"{label} has no row in its first {MAX_COMMENTS:,} lines. Give a table of numbers."
            )
    return comments, lines


def _lines(pages: Pages) -> Iterator[str]:
    for page in pages:
        yield from page.text.decode().split("\n")[:-1]


def _check_width(line: str, place: str) -> None:
    if len(line) > MAX_COLUMNS and len(line.translate(str.maketrans(",;|", "   ")).split()) > MAX_COLUMNS:
        raise InputError(
            f"{place} has more than {MAX_COLUMNS:,} columns. Write one row per frame and one column per "
            "feature, or store so many features as .npy or HDF5."
        )
