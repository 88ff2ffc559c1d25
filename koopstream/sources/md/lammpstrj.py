"""LAMMPS dumps, taken to be in Å. A frame is a series of `ITEM:` sections, of which the atoms come last."""

from io import BufferedReader

import numpy as np
from numpy.typing import NDArray

from . import text
from .reader import ANGSTROM, File, ScannedFile

# The endings of the columns x, y, z: plain, unwrapped, and both as fractions of the box.
_STYLES = (b"", b"u", b"s", b"su")
_LONGEST_HEADER = 16


class LammpsReader(text.TextReader):
    NANOSECONDS_PER_ATOM = 1000.0

    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        header, records = lines[: -self.n_atoms], lines[-self.n_atoms :]
        names = header[-1].split()[2:]
        style, columns = _position_columns(names)
        # Each processor writes its own atoms, so their order changes from frame to frame.
        id_column = names.index(b"id")
        order = np.argsort([int(record.split()[id_column]) for record in records])
        xyz = text.free_columns([records[row] for row in order[atoms]], columns)
        origin, box, periodic = _box(header)
        if style.startswith(b"s"):
            xyz = origin + xyz @ box
        return xyz * ANGSTROM, box * ANGSTROM if periodic else None


def scan(file: File) -> ScannedFile:
    return text.scan(file, "a LAMMPS dump of positions", LammpsReader, _skip_frame)


def _skip_frame(stream: BufferedReader) -> text.Head:
    header = text.next_lines(stream, 1)
    while not header[-1].startswith(b"ITEM: ATOMS"):
        if not header[0].startswith(b"ITEM:") or len(header) > _LONGEST_HEADER:
            raise ValueError("the ITEM lines of a frame are missing")
        header += text.next_lines(stream, 1)
    _position_columns(header[-1].split()[2:])
    n_atoms = text.atom_count(_section(header, b"NUMBER OF ATOMS")[1])
    text.next_lines(stream, n_atoms)
    return text.Head(n_atoms, step=int(_section(header, b"TIMESTEP")[1]))


def _section(header: list[bytes], name: bytes) -> list[bytes]:
    """The lines from the named item on."""
    for row, line in enumerate(header):
        if line.startswith(b"ITEM: " + name):
            return header[row:]
    raise ValueError(f"ITEM: {name.decode()} is missing")


def _position_columns(names: list[bytes]) -> tuple[bytes, list[int]]:
    for style in _STYLES:
        wanted = [axis + style for axis in (b"x", b"y", b"z")]
        if {b"id", *wanted} <= set(names):
            return style, [names.index(name) for name in wanted]
    raise ValueError("it lacks the column id, or x, y and z")


def _box(header: list[bytes]) -> tuple[NDArray, NDArray, bool]:
    """The corner of the box, its vectors as rows, and whether it is periodic along any of them."""
    title, *rows = _section(header, b"BOX BOUNDS")[:4]
    words = title.split()[3:]
    periodic = b"pp" in words or words in ([], [b"xy", b"xz", b"yz"])
    if b"abc" in words:
        values = text.free_columns(rows, range(4))
        return values[:, 3], values[:, :3], periodic
    low, high = text.free_columns(rows, (0, 1)).T
    xy, xz, yz = text.free_columns(rows, (2,))[:, 0] if b"xy" in words else np.zeros(3)
    # The bounds are those of the upright box around the tilted one.
    low = low - [min(0.0, xy, xz, xy + xz), min(0.0, yz), 0.0]
    high = high - [max(0.0, xy, xz, xy + xz), max(0.0, yz), 0.0]
    return low, np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), periodic
