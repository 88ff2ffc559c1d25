"""The positions that an MD file or object holds, read with checks for damage: by frame, or as a sample."""

from contextlib import suppress
from dataclasses import dataclass
from random import Random

import numpy as np

from ...errors import InputError, reading
from ...molecules.periodic import Floats, real_boxes
from ...molecules.structure import Structure
from ..io.files import OpenFiles, Stamp
from .reader import Coordinates, Indices, Reader

# No system is a metre wide: such a value is random bits, or NetCDF's filler for what was never written.
_LARGEST_NM = 1e9
# This many atoms exactly at the origin are a hole in the file, which reads as zeros.
_BLANK_ATOMS = 3
_MOST_FILES = 8
# Where frames are slow to read, as in large text files, a sample holds fewer of them.
_MOST_NANOSECONDS = 2e8


@dataclass(frozen=True, eq=False)
class Recording:
    """One MD input. `path` and `top` are absolute, or None for an object in memory."""

    label: str
    reader: Reader
    structure: Structure
    stamps: tuple[Stamp, ...]
    path: str | None = None
    top: str | None = None


def read_checked(
    reader: Reader, label: str, frames: Indices, atoms: Indices, files: OpenFiles
) -> Coordinates:
    """Positions and boxes in float32. Most formats have no checksum, so damage shows only in the values."""

    def damaged(row: np.intp, cause: str) -> InputError:
        return InputError(
            f"{label} is damaged at frame {frames[row]:,}: {cause}. Restore it, or leave it out."
        )

    with reading(f"{label}, near frame {frames[0]:,},"), np.errstate(all="ignore"):
        xyz, box = reader.read(frames, atoms, files)
        xyz = np.ascontiguousarray(xyz, np.float32)
        box = None if box is None else np.ascontiguousarray(box, np.float32)
    for name, values in (("positions", xyz), ("box vectors", box)):
        if values is not None and not -_LARGEST_NM < values.min() <= values.max() < _LARGEST_NM:
            sound = (np.abs(values) < _LARGEST_NM).all(axis=(1, 2))
            raise damaged(sound.argmin(), f"its {name} are huge or not numbers")
    rows, columns = np.divmod(np.flatnonzero(xyz[:, :, 0] == 0), xyz.shape[1])
    at_origin = np.bincount(rows[~xyz[rows, columns].any(axis=1)], minlength=1)
    if (blank := at_origin >= np.clip(xyz.shape[1], 2, _BLANK_ATOMS)).any():
        raise damaged(blank.argmax(), "atoms lie together at zero, as if never written")
    return Coordinates(xyz, box)


class FileSample:
    """A few frames from all over a source, to check its box. Each file has the same chance to be read."""

    def __init__(self) -> None:
        self._readers: dict[int, Reader] = {}
        self.count = 0

    def add(self, reader: Reader) -> None:
        slot = self.count if self.count < _MOST_FILES else Random(self.count).randrange(self.count + 1)
        if slot < _MOST_FILES:
            self._readers[slot] = reader
        self.count += 1

    def __call__(self, atoms: Indices, n_frames: int) -> list[tuple[Floats, Floats]]:
        """For each file with a box: the positions of `atoms` and the boxes in its share of `n_frames`."""
        found = []
        for reader in self._readers.values():
            share = max(3, int(min(n_frames, _MOST_NANOSECONDS / reader.cost(atoms))) // len(self._readers))
            frames = np.unique(np.linspace(0, reader.n_frames - 1, share).astype(np.int64))
            xyz, box = sound_frames(reader, frames, atoms)
            if box is not None:
                found.append((xyz, box))
        return found


def sound_frames(reader: Reader, frames: Indices, atoms: Indices) -> tuple[Floats, Floats | None]:
    """The positions, and the boxes if they are real. Damage gives no frames: a pass reports it by place."""
    with suppress(InputError), OpenFiles() as files:
        xyz, box = read_checked(reader, "", frames, atoms, files)
        box = None if box is None else real_boxes(box.copy(), reader.n_atoms)
        return xyz, box if box is not None and box.any() else None
    return np.empty((0, len(atoms), 3), np.float32), None
