"""How a table separates its fields and writes its numbers, and how to tell from a few lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import InputError

_NUMBER = re.compile(
    r"[-+]?((\d+\.\d*|\d*[.,]\d+)([ed][-+]?\d+|[-+]\d{3})?|\d+([ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A
)
# Numbers that are still joined by a separator: the sign that a line was split at the wrong one.
_JOINED = re.compile(r"(?=.*\d)(?=.*[\s,;|])[-+.\deEdD\s,;|\"]+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|#+[,;\t])")
_QUOTED = r'"(?:[^"]|"")*"'


@dataclass(frozen=True)
class Dialect:
    """The punctuation of a table."""

    separator: str | None = None  # None stands for any run of blanks.
    decimal: str = "."
    comments: str = "#"
    blanks: str = " \t\f"

    def split(self, line: str) -> list[str]:
        """The fields of a line, without their quotes and padding."""
        if self.separator is None:
            fields = re.findall(rf"{_QUOTED}|(?<=\s)#.*|[^{self.blanks}]+", line)
            fields = fields[:-1] if len(fields) > 1 and fields[-1].startswith("#") else fields
        elif '"' in line:
            mark = re.escape(self.separator)
            fields = re.findall(rf"( *{_QUOTED} *|[^{mark}]*){mark}", line + self.separator)
        else:
            fields = line.split(self.separator)
        return [_unquoted(field.strip()) for field in fields]

    def filled(self, line: str) -> list[str]:
        """The fields of a line up to the last that is not empty."""
        fields = self.split(line)
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def is_comment(self, line: str) -> bool:
        line = line.lstrip(self.blanks.replace(self.separator or "\n", ""))
        return line.startswith(tuple(self.comments)) and not _SPREADSHEET_ERROR.match(line)


def is_number(field: str) -> bool:
    """Whether a field is a number, with either decimal mark."""
    return _NUMBER.fullmatch(field) is not None


def is_missing(field: str) -> bool:
    """Whether a field is how programs write that there is no value."""
    return field in ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "?")


def detect_dialect(lines: Sequence[str], label: str) -> Dialect:
    """The dialect of a table's first lines, which are neither blank nor comments."""
    rows = lines[len(lines) // 2 :][-16:]  # The later ones, to be clear of titles.
    candidates = [Dialect(mark) for mark in "\t;|," if 2 * sum(mark in row for row in rows) > len(rows)]
    dialect = max([*candidates, Dialect()], key=lambda candidate: _fitness(candidate, rows))
    if dialect.separator == "," and all(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", row) for row in lines[1:]):
        dialect = _one_column_or_two(lines, label)
    return replace(dialect, decimal=_decimal_mark(dialect, lines, label))


def _fitness(dialect: Dialect, rows: Sequence[str]) -> tuple[bool, bool]:
    """Whether the dialect finds numbers, and whether it separates them all in most rows."""
    split = [dialect.split(row)[:64] for row in rows]
    joined = sum(any(_JOINED.fullmatch(f) and not is_number(f) for f in fields) for fields in split)
    return any(is_number(field) for fields in split for field in fields), 2 * joined < len(rows)


def _one_column_or_two(lines: Sequence[str], label: str) -> Dialect:
    """The dialect of rows such as `1,5`. Only a header shows whether they hold one number or two."""
    if is_number(lines[0].strip()):
        raise InputError(
            f"{label} has rows such as {lines[0].strip()!r}, which may be two columns, or one with a "
            "decimal comma. Add a first line that names the column or columns."
        )
    return Dialect("," if "," in lines[0] else ";")


def _decimal_mark(dialect: Dialect, lines: Sequence[str], label: str) -> str:
    sign = '"' if dialect.separator == "," else ","  # Between commas, a decimal comma needs quotes.
    if dialect.separator != ";" and not any(sign in line for line in lines):
        return "."
    numbers = [field for line in lines for field in dialect.split(line)[:64] if is_number(field)]
    commas = [number for number in numbers if "," in number]
    points = sum("." in number for number in numbers)
    # Semicolons are what spreadsheets use where the comma is the decimal mark.
    if dialect.separator == ";":
        return "." if points > len(commas) else ","
    if len(commas) <= points:
        return "."
    if all(_GROUPED.fullmatch(number) for number in commas):
        raise InputError(
            f"{label} has numbers such as {commas[0]!r}, whose comma may mark decimals or thousands. "
            "Save it with decimal points and no thousands separators."
        )
    return ","


def _unquoted(field: str) -> str:
    quoted = len(field) > 1 and field[0] == field[-1] == '"'
    return field[1:-1].replace('""', '"').strip() if quoted else field
