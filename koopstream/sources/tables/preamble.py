"""The lines above the first row of a plain table: where they end, and which of them names the columns."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from ...errors import InputError, listing, warn
from ...units import PICOSECONDS
from .dialect import Dialect, is_missing, is_number
from .header import FULL_TURN, counter_rank

VECTORS = Dialect(blanks=" \t\f(,)")  # NAMD prints a vector as `( x , y , z )`.
_VECTOR_OR_SCALAR = re.compile(r"\([^)]*\)|\S+")
_COMMENT_MARK = re.compile(r"^\s*#+\s*((columns|fields):\s*)?", re.I)
_GAPS = re.compile(r"(?<!\s)\s++(?![(\[])"), re.compile(r"\s\s+|\t")
_LINKING_WORDS = frozenset({"for", "of", "the", "by", "from", "with", "and", "was", "between", "versus"})
_UNIT = re.compile("|".join([r"[(\[].*[)\]]|nm|Å|A|K|k(J|cal)/mol|-|", *PICOSECONDS, *FULL_TURN]))


def count_titles(lines: Sequence[str], comments: Sequence[str], dialect: Dialect, label: str) -> int:
    """How many of `lines` precede the rows. A damaged row counts as a row, so that it is reported."""
    later = [dialect.split(line) for line in lines[len(lines) // 2 :][-4:]]
    numeric = {i for fields in later for i, field in enumerate(fields) if is_number(field)}
    for count, line in enumerate(lines):
        fields = dialect.filled(line)
        found = [is_number(field) for i, field in enumerate(fields) if i in numeric and field]
        # Numbers stand in most of the places where later rows have them; in half, if the width is right.
        is_row = any(found) and 2 * sum(found) + (len(fields) == len(later[-1])) > len(found)
        is_row |= any(fields) and all(map(is_missing, fields))
        if not is_row or (0 in numeric and counter_rank(fields[0], 0) is not None):  # As in `time,1,2`.
            continue
        is_named = find_names(lines[:count], comments, line, dialect)
        if is_named or not _is_numbered_header(fields, lines[count + 1 :], dialect, label):
            return count
    raise InputError(
        f"{label} holds no rows of numbers: it begins with {lines[0].strip()[:60]!r}. Give a table with "
        "one row per frame, such as a COLVAR, xvg or CSV file."
    )


def _is_numbered_header(fields: Sequence[str], rest: Sequence[str], dialect: Dialect, label: str) -> bool:
    """Whether numbers are the names of columns, as pandas writes them for an array."""
    numbers = fields if fields[0] else fields[1:]
    if not rest or numbers != [str(i) for i in range(len(numbers))]:
        return False
    stands_out = 2 * sum(all(map(str.isdigit, dialect.filled(line))) for line in rest) < len(rest)
    if dialect.separator and (stands_out or not fields[0]):
        return True
    if dialect.separator or stands_out:
        warn(
            f"{label} begins with {listing(fields)}, which is read as a frame but may be column numbers. "
            "If so, replace them by names."
        )
    return False


def find_names(titles: Sequence[str], comments: Sequence[str], row: str, dialect: Dialect) -> list[str]:
    """The names in the last title or else the last comment, joined with a row of units. May be none."""
    if len(titles) > 1 and all(map(_UNIT.fullmatch, units := dialect.filled(titles[-1]))):
        names = split_names(titles[-2], row, dialect)
        if len(units) <= len(names):
            units = [unit.strip("()[]-") for unit in units]
            return [f"{n} ({unit})" if unit else n for n, unit in zip_longest(names, units, fillvalue="")]
    candidates = (split_names(line, row, dialect) for line in [*titles[-1:], *comments[-1:]])
    return next(filter(None, candidates), [])


def split_names(line: str, row: str, dialect: Dialect) -> list[str]:
    """A line as one name for each field of `row`, or no names if it cannot be split so."""
    commented = dialect.is_comment(line) and not line.startswith(f"#{dialect.separator}")
    line = _COMMENT_MARK.sub("", line) if commented else line
    if dialect == VECTORS:
        sizes = [value.count(",") + 1 for value in _VECTOR_OR_SCALAR.findall(row)]
        return component_names(line.split(), sizes) if len(sizes) == len(line.split()) else []
    ways = [dialect.filled(line)] if dialect.separator else []
    if commented or dialect.separator in (None, "\t"):
        # Headers that people type have commas, a blank before each unit, or blanks within names.
        ways += [Dialect(",").filled(line), Dialect().filled(line)]
        ways += [gap.split(line.strip()) for gap in _GAPS]
    least, most = len(dialect.filled(row)), len(dialect.split(row))
    fitting = (names for names in ways if least <= len(names) <= most)
    # A title may have as many words as there are columns, as LAMMPS's "Fix print output for fix cv" does.
    return next((names for names in fitting if _LINKING_WORDS.isdisjoint(names[1:-1])), [])


def component_names(names: Sequence[str], sizes: Sequence[int]) -> list[str]:
    """One name for each component of quantities that have `sizes` components."""
    return [
        name if size == 1 else f"{name}.{'xyz'[i] if size == 3 else i}"
        for name, size in zip(names, sizes, strict=True)
        for i in range(size)
    ]
