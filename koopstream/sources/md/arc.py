"""Tinker archives, in Å. A frame is the atom count, perhaps a box, and `number name x y z ...` per atom."""

from io import BufferedReader

from numpy.typing import NDArray

from . import text
from .reader import ANGSTROM, File, ScannedFile, box_vectors


class ArcReader(text.TextReader):
    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        records = lines[-self.n_atoms :]
        xyz = text.free_columns([records[atom] for atom in atoms], (2, 3, 4)) * ANGSTROM
        if not _is_box(lines[1]):
            return xyz, None
        cell = text.free_columns(lines[1:2], range(6))
        return xyz, box_vectors(cell[:, :3] * ANGSTROM, cell[:, 3:])[0]

    def atom_names(self) -> bytes:
        return b" ".join(b"".join(line.split()[1:2]) for line in self.first_lines()[-self.n_atoms :])


def scan(file: File) -> ScannedFile:
    return text.scan(file, "a Tinker archive", ArcReader, _skip_frame)


def _skip_frame(stream: BufferedReader) -> text.Head:
    title, second = text.next_lines(stream, 2)
    n_atoms = text.atom_count(title.split()[0])
    text.next_lines(stream, n_atoms - 1 + _is_box(second))
    return text.Head(n_atoms)


def _is_box(line: bytes) -> bool:
    """A box begins with a length, and an atom with a whole number."""
    return b"." in line.split()[0]
