"""PDB files of several models, in Å. A frame ends at ENDMDL, at END or before the next MODEL."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from io import SEEK_CUR, BufferedReader
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ...molecules.lines import ATOM_RECORDS, cell_numbers, is_atom_record, plain_text
from . import text
from .gro import titled
from .reader import ANGSTROM, File, ScannedFile, box_vectors

_NAME, _LOCATION, _RESIDUE_NAME, _RESIDUE = slice(12, 16), slice(16, 17), slice(17, 21), slice(21, 27)
_POSITIONS, _WIDTH = 30, 8


@dataclass(frozen=True, kw_only=True, eq=False)
class PdbReader(text.TextReader):
    """`first_box` serves the frames that have no CRYST1 record of their own."""

    first_box: NDArray | None = None

    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        records = _atom_records(lines)
        xyz = text.fixed_columns([records[atom] for atom in atoms], _POSITIONS, _WIDTH)
        return xyz * ANGSTROM, self.box(lines)

    def box(self, lines: list[bytes]) -> NDArray | None:
        record = next((line for line in lines if line.startswith(b"CRYST1")), None)
        if record is None:
            return self.first_box
        cell = np.array([cell_numbers(record)])
        return box_vectors(cell[:, :3] * ANGSTROM, cell[:, 3:])[0]

    def atom_names(self) -> bytes:
        return b"".join(record[_NAME] + record[_RESIDUE_NAME] for record in _atom_records(self.first_lines()))


def scan(file: File) -> ScannedFile:
    scanned = text.scan(file, "a PDB file", PdbReader, _skip_frame)
    reader = cast(PdbReader, scanned.reader)
    try:
        return scanned._replace(reader=replace(reader, first_box=reader.box(reader.first_lines())))
    except ValueError as error:
        raise file.damaged("in its CRYST1 record", "it is not three lengths and three angles") from error


def _skip_frame(stream: BufferedReader) -> text.Head | None:
    records, title, opened, has_box = [], b"", False, False
    for stored in stream:
        # Most lines plainly are atoms. It is faster to tidy those together, below.
        if (line := stored).startswith(ATOM_RECORDS) or is_atom_record(line := plain_text(stored)):
            records.append(line)
        elif records and line.startswith(b"END"):
            # Some programs write the box after each model, and not before it.
            if line.startswith(b"ENDMDL") and not has_box:
                after = stream.readline()
                stream.seek(0 if plain_text(after).startswith(b"CRYST1") else -len(after), SEEK_CUR)
            break
        elif line.startswith(b"CRYST1"):
            has_box = True
        elif records and line.startswith(b"MODEL"):
            stream.seek(-len(stored), SEEK_CUR)
            break
        elif line.startswith(b"MODEL"):
            opened = True
        elif line.startswith(b"TITLE"):
            title += line
    else:
        if len(records[-1]) < _POSITIONS + 3 * _WIDTH if records else opened:
            raise EOFError
    if (tidy := plain_text(joined := b"".join(records))) != joined:
        records = tidy.splitlines()
    return titled(len(_atom_records(records)), title) if records else None


def _atom_records(lines: Iterable[bytes]) -> list[bytes]:
    """One line per atom: of its alternate locations the first, as in mdtraj's topology."""
    records, seen = [], set()
    for line in lines:
        if line.startswith(ATOM_RECORDS):
            if line[_LOCATION] != b" ":
                if (atom := line[_NAME] + line[_RESIDUE]) in seen:
                    continue
                seen.add(atom)
            records.append(line)
    return records
