"""The protocol that every MD format implements: a file is scanned once, then read by frame number."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..io.files import OpenFiles, Stamp
from ..timeline import Clock, Run, Timeline

ANGSTROM = 0.1  # nm

Indices = NDArray[np.int64]


class File(NamedTuple):
    """A file under the name that the user gave it, and the version that was scanned.

    `expected_atoms` is the size of the topology, for the formats that cannot be read without it.
    """

    label: str
    stamp: Stamp
    expected_atoms: int = 0

    def damaged(self, where: str, cause: str) -> InputError:
        return InputError(f"{self.label} is damaged {where}: {cause}. Restore the file, or leave it out.")

    def is_not(self, kind: str, cause: str) -> InputError:
        return InputError(f"{self.label} is not {kind}: {cause}. Check the file and its extension.")


class Coordinates(NamedTuple):
    """Positions (frames, atoms, 3) and box vectors as rows (frames, 3, 3), in nm, of any float type."""

    xyz: NDArray
    box: NDArray | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Reader(ABC):
    """Knows where the frames of one file lie. It holds no handle, so threads share it and it pickles.

    The arrays named in `PER_FRAME` have a row for each frame from `held_from` on, and perhaps a closing one.
    """

    PER_FRAME: ClassVar[tuple[str, ...]] = ()
    NANOSECONDS_PER_FRAME: ClassVar[float] = 500.0
    NANOSECONDS_PER_ATOM: ClassVar[float] = 15.0

    n_atoms: int
    n_frames: int
    held_from: int = 0

    @abstractmethod
    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        """The given frames of the given atoms, both ascending and not empty."""

    def window(self, start: int, stop: int) -> Self:
        """A reader of frames `start` to `stop` alone, which is less to pickle."""
        rows = slice(start - self.held_from, stop + 1 - self.held_from)
        held = {name: array[rows] for name in self.PER_FRAME if (array := getattr(self, name)) is not None}
        return replace(self, held_from=start, **held)

    def atoms_touched(self, atoms: Indices) -> int:
        """How many atoms of a frame are handled in order to read `atoms`: the measure of time and memory."""
        return int(atoms[-1] - atoms[0]) + 1

    def cost(self, atoms: Indices) -> float:
        """Rough nanoseconds to read `atoms` from one frame."""
        return self.NANOSECONDS_PER_FRAME + self.NANOSECONDS_PER_ATOM * self.atoms_touched(atoms)


class TimeStamps(NamedTuple):
    """What a file says about when its frames were written.

    Attributes:
        times: One time per frame, as it was stored.
        steps: One integration step number per frame.
        unit: Picoseconds per unit of `times`.
        rounding: The last decimal place of times that were stored as text.
        spacing: The ps between frames, where only a header gives times. `start` is then that of frame 0.
    """

    times: NDArray | None = None
    steps: NDArray[np.int64] | None = None
    unit: float = 1.0
    rounding: float = 0.0
    spacing: float | None = None
    start: float | None = None

    def runs(self, n_frames: int, label: str) -> list[Run]:
        """The evenly spaced runs of frames. Stamps that are all equal are a placeholder, and say nothing."""
        if self.times is not None:
            ticks, clock = self.times, Clock(unit=self.unit, last_decimal=self.rounding)
        elif self.steps is not None:
            ticks, clock = self.steps, Clock(name="the step", is_time=False)
        else:
            return [Run(0, n_frames, start_time=self.start, dt=self.spacing)]
        if n_frames > 1 and (ticks == ticks[0]).all():
            return [Run(0, n_frames)]
        timeline = Timeline(clock, label)
        timeline.add(ticks, steps=self.steps)
        return timeline.runs()


class ScannedFile(NamedTuple):
    """What a format's `scan` found.

    Attributes:
        cut: Whether an incomplete frame follows the whole ones.
        atom_names: For formats that hold a topology, bytes that are equal where the topologies are.
    """

    reader: Reader
    clock: TimeStamps = TimeStamps()
    cut: bool = False
    atom_names: bytes | None = None


def box_vectors(lengths: NDArray, angles: NDArray) -> NDArray[np.float64]:
    """Boxes (frames, 3, 3) from edge lengths and the angles α, β, γ in degrees, each (frames, 3).

    The first vector lies along x and the second in the xy plane. An edge of no length is not
    periodic, and the angles beside it mean nothing.
    """
    is_defined = (lengths[:, [1, 0, 0]] != 0) & (lengths[:, [2, 2, 1]] != 0)
    angles = np.where(is_defined, angles, 90.0).astype(np.float64)
    # As a sine, the cosine of a right angle is exactly zero.
    cos_a, cos_b, cos_g = np.sin(np.radians(90.0 - angles)).T
    unit = np.zeros((len(lengths), 3, 3))
    with np.errstate(all="ignore"):  # Impossible angles give NaN, which the caller reports as damage.
        unit[:, 0, 0] = 1.0
        unit[:, 1, 0], unit[:, 1, 1] = cos_g, np.sqrt(1.0 - cos_g**2)
        unit[:, 2, 0], unit[:, 2, 1] = cos_b, (cos_a - cos_b * cos_g) / unit[:, 1, 1]
        unit[:, 2, 2] = np.sqrt(1.0 - cos_b**2 - unit[:, 2, 1] ** 2)
        return unit * lengths[:, :, None]
