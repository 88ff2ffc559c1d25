"""The positions that an MD file or object holds, with what their atoms are."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, reading
from ...molecules.structure import Structure
from ..io.files import OpenFiles, Stamp
from .reader import Coordinates, Indices, Reader

# No system is a metre wide: such a value is random bits, or NetCDF's filler for what was never written.
_LARGEST_NM = 1e9
# This many atoms exactly at the origin are a hole in the file, which reads as zeros.
_BLANK_ATOMS = 3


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
