"""Which format a text file has, judged by its first lines."""

import re
from collections.abc import Iterator

from ...errors import InputError
from .dialect import Dialect
from .layout import Layout
from .pages import Pages
from .plumed import FIELDS, Colvar
from .table import Line, Table
from .xvg import DIRECTIVE, Xvg

MAX_COLUMNS = 100_000
MAX_NOTES = 3 * MAX_COLUMNS  # Lines in one header: PLUMED writes two for each periodic column.
_SAMPLE_LINES, _LEAST_SAMPLE_LINES, _SAMPLE_BYTES = 100, 8, 1 << 16
_BLANK = re.compile(r'[\s,;|"]*')


def detect_layout(pages: Pages, label: str) -> Layout:
    """The layout of an open file. Refuses one that is not a table."""
    comments, lines = _sample(pages, label)
    if not lines:
        state = "has a header but no rows" if comments else "is empty"
        raise InputError(f"{label} {state}. Leave it out, or check the job that wrote it.")
    first_line, row = lines[0]
    notes = [text for number, text in comments if number < first_line]
    if any(map(FIELDS.search, notes)):
        return Colvar(notes, first_line, label)
    # With `-xvg none`, GROMACS writes bare numbers, and only the name tells that time comes first.
    bare = re.search(r"\.xvg(\.gz)?$", label, re.I) and re.fullmatch(r"[-+.\deE\s]+", row)
    if bare or any(map(DIRECTIVE.match, notes)):
        return Xvg(notes, row, first_line, label)
    return Table(comments, lines, label)


def _sample(pages: Pages, label: str) -> tuple[list[Line], list[Line]]:
    """The first comments, and the first other lines that are not blank."""
    comments: list[Line] = []
    lines: list[Line] = []
    dialect, size = Dialect(), 0
    for number, line in enumerate(_lines(pages), 1):
        if DIRECTIVE.match(line):
            dialect = Xvg.dialect
        if dialect.is_comment(line):
            comments.append((number, line))
        elif not _BLANK.fullmatch(line):
            _check_width(line, f"{label}, line {number:,}")
            lines.append((number, line))
            size += len(line)
        if len(lines) == _SAMPLE_LINES or (len(lines) >= _LEAST_SAMPLE_LINES and size > _SAMPLE_BYTES):
            break
        if number - len(lines) > MAX_NOTES:
            if lines:
                break
            raise InputError(f"{label} has no row in its first {MAX_NOTES:,} lines. Give a table of numbers.")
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
