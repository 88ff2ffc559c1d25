"""Amber's text trajectories, in Å. After one title, a frame is ten numbers per line and perhaps a box line.

The file states neither its atom count nor whether it has a box: both are judged by the lengths of its lines.
"""

import re
from functools import partial
from io import SEEK_CUR, BufferedReader

import numpy as np
from numpy.typing import NDArray

from . import text
from .reader import ANGSTROM, File, ScannedFile, box_vectors

_WIDTH, _PER_LINE = 8, 10
_NUMBER = re.compile(rb"-?\d+\.\d{3}")


class MdcrdReader(text.TextReader):
    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        n_lines = _n_lines(self.n_atoms)
        fields = np.frombuffer(b"".join(line.rstrip() for line in lines[:n_lines]), f"V{3 * _WIDTH}")
        xyz = text.numbers(fields[atoms].tobytes(), _WIDTH).reshape(-1, 3) * ANGSTROM
        if len(lines) == n_lines:
            return xyz, None
        cell = np.array([[*map(float, _NUMBER.findall(lines[-1])), 90.0, 90.0, 90.0]])
        return xyz, box_vectors(cell[:, :3] * ANGSTROM, cell[:, 3:6])[0]


def scan(file: File) -> ScannedFile:
    kind = f"an Amber text trajectory of the topology's {file.expected_atoms:,} atoms"
    return text.scan(file, kind, MdcrdReader, partial(_skip_frame, file.expected_atoms), title=1)


def _n_lines(n_atoms: int) -> int:
    return -(-3 * n_atoms // _PER_LINE)


def _skip_frame(n_atoms: int, stream: BufferedReader) -> text.Head:
    found = sum(len(line.rstrip()) for line in text.next_lines(stream, _n_lines(n_atoms))) / _WIDTH
    if found != 3 * n_atoms:
        raise ValueError(f"a frame's lines hold {found:,g} numbers instead of {3 * n_atoms:,}")
    following = stream.readline()
    if following and not following.endswith(b"\n") and len(following) < 7 * _WIDTH:
        raise EOFError  # It may be the cut box of this frame.
    count = len(_NUMBER.findall(following))
    if count not in (3, 6) or count == 3 * n_atoms:
        stream.seek(-len(following), SEEK_CUR)
    return text.Head(n_atoms)
