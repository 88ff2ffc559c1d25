"""The rows of a text file, read from any row by way of a sparse index."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..io.files import OpenFiles
from ..trajectory import Trajectory
from .dialect import Dialect
from .pages import open_pages
from .rows import parse_rows

# Consecutive rows within a page: the number of the first, the page, the byte in its text, and which slots.
STRETCH = np.dtype([(name, np.int64) for name in ("row", "position", "size", "at", "slots")])


@dataclass(frozen=True, kw_only=True, eq=False)
class TextTrajectory(Trajectory):
    """Some columns of all the rows of a file.

    Attributes:
        stretches: Where the rows lie, as an array of `STRETCH`.
        slots: For each header in the file, the column that each field goes to, or -1.
    """

    stretches: NDArray
    slots: tuple[NDArray, ...]
    dialect: Dialect

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        stamp = self.stamps[0]
        pages = files.get(("text", stamp), lambda: open_pages(stamp, self.label))
        stretches = self._covering(start, stop).tolist()
        first = stretches[0][0]
        ends = [stretch[0] for stretch in stretches[1:]] + [stop]
        values = np.empty((stop - first, self.n_features))
        for (row, position, size, at, slots), end in zip(stretches, ends, strict=True):
            out = values[row - first : end - first]
            parsed = parse_rows(pages.text(position, size), at, self.dialect, self.slots[slots], out)
            if parsed.rows < len(out):
                raise InputError(
                    f"{self.label} has changed since it was opened. Wait until it is complete, or work on a "
                    "copy, and start again."
                )
        return values[start - first :]

    def window(self, start: int, stop: int) -> Self:
        return replace(self, stretches=self._covering(start, stop))

    def _covering(self, start: int, stop: int) -> NDArray:
        rows = self.stretches["row"]
        return self.stretches[bisect_right(rows, start) - 1 : bisect_left(rows, stop)]
