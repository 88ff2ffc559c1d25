"""The lines of PDB and similar files, read in the same way for a topology and for a trajectory."""

import re
from contextlib import suppress
from itertools import pairwise

_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")
# Blanks that do not break (the last is Latin-1's), a minus sign, and marks of no width.
_TYPOGRAPHY = str.maketrans("\u00a0\u2007\u202f\udca0\u2212", "    -", "\ufeff\u200b")
ATOM_RECORDS = (b"ATOM  ", b"HETATM")
_LIKE_AN_ATOM = re.compile(rb"\W*(ATOM|HETATM)\W*\d", re.I)


def plain_text(data: bytes, keep_letters: bool = False) -> bytes:
    """The text without the colour codes and special blanks that copying from a terminal or a page leaves.

    Other letters that are not ASCII become "?", so that each column is one byte, unless `keep_letters`.
    """
    if data.isascii() and b"\x1b" not in data:
        return data
    text = _COLOUR_CODE.sub("", data.decode(errors="surrogateescape")).translate(_TYPOGRAPHY)
    return text.encode(errors="surrogateescape") if keep_letters else text.encode("ascii", "replace")


def is_atom_record(line: bytes) -> bool:
    """Whether a line of a PDB file is an atom. Raises ValueError for one that parsers would pass over."""
    if not line.startswith(ATOM_RECORDS) and _LIKE_AN_ATOM.match(line):
        shown = line[:27].decode(errors="replace")
        raise ValueError(f"the line {shown!r} must begin with 'ATOM  ' or 'HETATM', in columns 1 to 6")
    return line.startswith(ATOM_RECORDS)


def cell_numbers(record: bytes) -> list[float]:
    """The three lengths in Å and the three angles of a CRYST1 record, which may be out of their columns."""
    with suppress(ValueError, IndexError):
        return [float(record[6:].split()[i]) for i in range(6)]
    return [float(record[start:stop]) for start, stop in pairwise((6, 15, 24, 33, 40, 47, 54))]
