"""GROMACS GRO, in nm. A frame is a title, the atom count, a line per atom, and the box."""

import re
from functools import partial
from io import BufferedReader

import numpy as np
from numpy.typing import NDArray

from . import text
from .reader import File, ScannedFile

_TIME = re.compile(rb"\bt= *(-?\d+\.?\d*(?:[eE][-+]?\d+)?)")
_STEP = re.compile(rb"\bstep= *(\d{1,18})")
_NAMES, _POSITIONS = slice(5, 15), 20


class GroReader(text.TextReader):
    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        # The precision is free: the distance between decimal points gives the width of the columns.
        point = lines[2].index(b".", _POSITIONS)
        width = lines[2].index(b".", point + 1) - point
        return text.fixed_columns([lines[2 + atom] for atom in atoms], _POSITIONS, width), _box(lines[-1])

    def atom_names(self) -> bytes:
        return b"".join(line[_NAMES] for line in self.first_lines()[2:-1])


def scan(file: File) -> ScannedFile:
    return text.scan(file, "a GRO file", GroReader, partial(_skip_frame, box_sizes=[3, 9]))


def titled(n_atoms: int, title: bytes) -> text.Head:
    """The head of a frame whose title may hold GROMACS's `t= 10.0 step= 5000`."""
    times, steps = _TIME.findall(title), _STEP.findall(title)
    return text.Head(n_atoms, times[-1] if times else None, int(steps[-1]) if steps else None)


def _skip_frame(stream: BufferedReader, box_sizes: list[int]) -> text.Head:
    """`box_sizes` is set to the count of numbers in this box, which shows if the next one is cut."""
    title, count = text.next_lines(stream, 2)
    n_atoms = text.atom_count(count)
    box = text.next_lines(stream, n_atoms + 1, box_sizes)[-1]
    _box(box)
    box_sizes[:] = [len(box.split())]
    return titled(n_atoms, title)


def _box(line: bytes) -> NDArray:
    """The diagonal comes first, and then, for a triclinic box, the other entries row by row."""
    values = [float(field) for field in line.split()]
    if len(values) not in (3, 9):
        raise ValueError("its last line is not a box")
    return np.array(values + [0.0] * 6)[[[0, 3, 4], [5, 1, 6], [7, 8, 2]]]
