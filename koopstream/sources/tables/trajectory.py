"""One run of rows in a text file, read from any frame by way of a sparse index."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..io.files import OpenFiles
from ..timeline import Run
from ..trajectory import Trajectory
from .dialect import Dialect
from .pages import open_pages
from .rows import parse_rows
from .selection import ColumnSelection

# Consecutive rows within a page: the number of the first, the page, the byte in its text, and which slots.
STRETCH = np.dtype([(name, np.int64) for name in ("row", "position", "size", "at", "slots")])


@dataclass(frozen=True, kw_only=True, eq=False)
class TextTrajectory(Trajectory):
    """The rows of a file that belong to `run`.

    Attributes:
        stretches: Where those rows lie, as an array of `STRETCH`.
        slots: For each header in the file, the place of each field in `selection.columns`, or -1.
    """

    run: Run
    stretches: NDArray
    slots: tuple[NDArray, ...]
    dialect: Dialect
    selection: ColumnSelection

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        stamp = self.stamps[0]
        pages = files.get(("text", stamp), lambda: open_pages(stamp, self.label))
        rows = self.run.in_file(np.arange(start, stop)) if len(self.run.repeated) else None
        if rows is None:
            start, stop = self.run.start + start, self.run.start + stop
        else:
            start, stop = int(rows[0]), int(rows[-1]) + 1
        stretches = covering(self.stretches, start, stop).tolist()
        first = stretches[0][0]
        ends = [stretch[0] for stretch in stretches[1:]] + [stop]
        values = np.empty((stop - first, len(self.selection.columns)))
        for (row, position, size, at, slots), end in zip(stretches, ends, strict=True):
            out = values[row - first : end - first]
            parsed = parse_rows(pages.text(position, size), at, self.dialect, self.slots[slots], out)
            if parsed.rows < len(out):
                raise InputError(
                    f"{self.label} has changed since it was opened. Wait until it is complete, or work on a "
                    "copy, and start again."
                )
        return self.selection.compute(values[start - first :] if rows is None else values[rows - first])


def covering(stretches: NDArray, start: int, stop: int) -> NDArray:
    """The stretches that hold rows `start` to `stop`."""
    first = bisect_right(stretches["row"], start) - 1
    return stretches[first : bisect_left(stretches["row"], stop)]
