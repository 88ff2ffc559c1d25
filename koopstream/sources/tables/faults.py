"""Why a line is not a row, in the user's words."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ...errors import InputError, listing
from ...units import plural
from .dialect import Dialect, is_missing, is_number
from .header import TableHeader, is_walker

_IF_LOST = "If frames are lost there, split the file at that line."
_LAMMPS_BLOCKS = re.compile(r"#\s*Timestep\s+Number-of-", re.I)


def check_one_row_per_frame(
    comments: Sequence[str], rows: Sequence[str], names: Sequence[str], dialect: Dialect, label: str
) -> None:
    """Refuse a sound file whose first `rows` show that a frame takes several lines."""
    split = [dialect.split(row) for row in rows if len(row) < 300]  # Such files have few columns.
    widths = [len(fields) for fields in split if is_number(fields[0])]
    common = [width for width, count in Counter(widths).items() if count >= 3]
    changes = sum(a != b for a, b in pairwise(widths))
    if any(map(_LAMMPS_BLOCKS.match, comments)) or (len(common) > 1 and changes >= 5):
        raise InputError(
            f"{label} has several lines for each frame, as the vectors and histograms of LAMMPS and the "
            "coordinates of MD programs do. Write the features with one row per frame."
        )
    for labels in [] if any(map(is_walker, names)) else zip(*split, strict=False):
        period = 0 if is_number(labels[0]) else len(set(labels))
        if period > 1 and len(labels) >= max(8, 2 * period) and labels[period:] == labels[:-period]:
            raise InputError(
                f"{label} has rows for {listing(labels[:period])} in turn, so consecutive rows are not "
                "consecutive frames. For residues or other parts of one system, write one row per frame, "
                "with columns for each. For separate simulations, name that column 'walker' in a header."
            )


def describe_fault(line: str, field: int, header: TableHeader, dialect: Dialect) -> str:
    """The cause and the remedy, for a line whose parsing stopped at `field`."""
    fields, width = dialect.split(line), len(header.names)
    if "\0" in line:
        return f"the file is damaged: it holds zero bytes. Restore it, or remove the line. {_IF_LOST}"
    if dialect.separator and line.count('"') % 2:
        return "a quote is not closed. Close it, and keep each row on one line."
    if len(fields) < width or len(dialect.filled(line)) > width or field >= width:
        return (
            f"{_shown(line)} has {plural(len(fields), 'field')}, not {width:,}. "
            f"If the line is damaged, correct or remove it. {_IF_LOST}"
        )
    name, value = header.names[field], fields[field]
    if field in header.walkers:
        return f"{name} is {_shown(value)}, but numbers the walkers in the first rows. Correct the line."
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
    return (
        f"{name} is {_shown(value)}, which is not a number. Correct it, or, if each row is a whole frame, "
        f"{leave_out}."
    )


def _shown(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
