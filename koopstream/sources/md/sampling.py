"""A few frames from all over a source, for the checks of the periodic box."""

from contextlib import suppress
from random import Random

import numpy as np

from ...errors import InputError
from ...molecules.periodic import Floats, real_boxes
from ..io.files import OpenFiles
from .reader import Indices, Reader
from .recording import read_checked

_MOST_FILES = 8
# Where frames are slow to read, as in large text files, a sample holds fewer of them.
_MOST_NANOSECONDS = 2e8


class FileSample:
    """Keeps the readers of a few files. Each file that is added has the same chance to be among them."""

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
