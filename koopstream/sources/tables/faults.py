"""Why a line is not a row, in the user's words."""

from .dialect import Dialect, is_missing, is_number
from .header import TableHeader

_IF_LOST = "If frames are lost there, split the file at that line."


def describe_fault(line: str, field: int, header: TableHeader, dialect: Dialect) -> str:
    """The cause and the remedy, for a line whose parsing stopped at `field`."""
    fields, width = dialect.split(line), len(header.names)
    if "\0" in line:
        return f"the file is damaged: it holds zero bytes. Restore it, or remove the line. {_IF_LOST}"
    if dialect.separator and line.count('"') % 2:
        return "a quote is not closed. Close it, and keep each row on one line."
    if len(fields) < width or len(dialect.filled(line)) > width or field >= width:
        return (
            f"{_shown(line)} has {len(fields):,} field{'s' * (len(fields) != 1)}, not {width:,}. "
            f"Correct or remove the line. {_IF_LOST}"
        )
    name, value = header.names[field], fields[field]
    if field == header.clock:
        return f"{name} is {_shown(value)}, which is not a number. Correct the line, or remove that column."
    leave_out = f"leave the column out with columns={'!' + name!r}"
    if is_missing(value):
        return f"the value of {name} is missing. Fill it in, split the file there, or {leave_out}."
    if is_number(value):
        return (
            f"{name} is {_shown(value)}, but the decimal mark of the first rows is {dialect.decimal!r}. "
            "Save the file with one decimal mark and no thousands separators."
        )
    return f"{name} is {_shown(value)}, which is not a number. Correct it, or {leave_out}."


def _shown(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
