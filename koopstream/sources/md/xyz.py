"""XYZ files, in Å. A frame is the atom count, a comment, and `element x y z` for each atom."""

import re
from io import BufferedReader

import numpy as np
from numpy.typing import NDArray

from . import text
from .reader import ANGSTROM, File, ScannedFile

# Extended XYZ keeps the box vectors in the comment.
_LATTICE = re.compile(rb'Lattice="([^"]*)"', re.IGNORECASE)
# CP2K writes its step and the time in fs there, and LAMMPS its step.
_CLOCK = re.compile(rb"\bi = *(\d{1,18}), time = *(\d+\.\d+)|Timestep: *(\d{1,18})")


class XyzReader(text.TextReader):
    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        xyz = text.free_columns([lines[2 + atom] for atom in atoms], (1, 2, 3))
        lattice = _LATTICE.search(lines[1])
        box = np.array(lattice[1].split(), float).reshape(3, 3) * ANGSTROM if lattice else None
        return xyz * ANGSTROM, box


def scan(file: File) -> ScannedFile:
    return text.scan(file, "an XYZ file", XyzReader, _skip_frame)


def _skip_frame(stream: BufferedReader) -> text.Head:
    n_atoms = text.atom_count(text.next_lines(stream, 1)[0])
    if not (clock := _CLOCK.search(text.next_lines(stream, 1 + n_atoms)[0])):
        return text.Head(n_atoms)
    return text.Head(n_atoms, clock[2] and b"%.6f" % (float(clock[2]) / 1000), int(clock[1] or clock[3]))
