"""Where the frames of an XTC file lie, found by hopping from header to header."""

import os
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, reading
from ....runtime.jit import kernel
from ...intrinsics import load
from . import layout
from .layout import Bytes, damage, frame_length, read_into

_BATCH = 1 << 13
_PADDING = 4  # A bit stream is padded with fewer zero bytes than this,
_LONGEST_ZEROS = 32  # and never ends in this many.


@dataclass(frozen=True, eq=False)
class XtcIndex:
    """The whole frames of a file. Frame i takes the bytes from `offsets[i]` up to `offsets[i + 1]`."""

    n_atoms: int
    offsets: NDArray[np.int64]
    times: NDArray[np.float32]
    steps: NDArray[np.int64]
    cut: bool
    """Whether an unfinished frame follows them."""


def index_frames(path: str | os.PathLike[str]) -> XtcIndex:
    """Find the frames of an XTC file. An unfinished last frame is left out; other damage is an error."""
    with reading(path), open(path, "rb", buffering=0) as file:
        return _index(file.fileno(), os.fspath(path))


def _index(fd: int, place: str) -> XtcIndex:
    size = os.fstat(fd).st_size
    n_atoms = _count_atoms(fd, place)
    buffer = np.empty(layout.WINDOW + layout.SLACK, np.uint8)
    batches: list[NDArray[np.int64]] = []
    end = 0
    while not batches or len(batches[-1]) == _BATCH:
        rows = np.empty((_BATCH, 3), np.int64)
        count, end = _scan(fd, end, size, n_atoms, buffer, rows)
        batches.append(rows[:count])
    starts, steps, time_bits = np.concatenate(batches).T
    offsets = np.append(starts, end)

    written = _end_of_data(fd, size)
    if end < size:
        _check_tail(fd, offsets, written, n_atoms, place)
    blank = _ends_in_zero_fill(end - written, end < size, n_atoms)
    count = max(len(starts) - blank, 0)
    times = time_bits[:count].astype(np.int32).view(np.float32)
    return XtcIndex(n_atoms, offsets[: count + 1], times, steps[:count].copy(), cut=end < size or blank)


def _ends_in_zero_fill(zeros: int, is_cut: bool, n_atoms: int) -> bool:
    """Whether the last frame, which ends in so many zero bytes, was lost in a crash.

    Blocks that never reached the disk read as zeros, and they may begin inside a frame.
    """
    if is_cut:
        return zeros >= _PADDING
    return zeros >= _LONGEST_ZEROS and n_atoms > layout.MOST_PLAIN_ATOMS


def _count_atoms(fd: int, place: str) -> int:
    head = os.pread(fd, 8, 0)
    if not head:
        raise InputError(f"{place} is empty. Leave it out, or wait until the simulation has written a frame.")
    magic, n_atoms = struct.unpack(">ii", head) if len(head) == 8 else (0, 0)
    if magic not in (layout.MAGIC, layout.LARGE_MAGIC) or n_atoms < 1:
        raise InputError(
            f"{place} is not an XTC file: it begins with {head!r}, not with the header of a frame. "
            "Give it the extension of its real format, or copy it again."
        )
    return n_atoms


def _end_of_data(fd: int, size: int) -> int:
    """The size of the file without its trailing zeros."""
    end, step = size, 64
    while end > 0:
        start = max(end - step, 0)
        if data := os.pread(fd, end - start, start).rstrip(b"\0"):
            return start + len(data)
        end, step = start, layout.WINDOW
    return 0


def _check_tail(fd: int, offsets: NDArray[np.int64], written: int, n_atoms: int, place: str) -> None:
    """Raise unless the bytes behind the last whole frame are the beginning of one more."""
    frame, end = len(offsets) - 1, int(offsets[-1])
    head = os.pread(fd, min(max(written - end, 0), layout.LONGEST_HEADER), end)
    if len(head) >= layout.PLAIN_XYZ:
        magic, count, again = struct.unpack_from(">ii44xi", head)
        if magic in (layout.MAGIC, layout.LARGE_MAGIC) and count == again != n_atoms:
            raise InputError(
                f"{place}: frame {frame:,} has {count:,} atoms, but the frames before it have {n_atoms:,}. "
                "Trajectories of different systems were joined: give them as separate files."
            )

    openings = [struct.pack(">ii", magic, n_atoms) for magic in (layout.MAGIC, layout.LARGE_MAGIC)]
    opens = any(opening.startswith(head[:8]) for opening in openings)
    if not opens and frame > 0:
        frame -= 1  # Its wrong length may be what led here, so it cannot be trusted either.
        cause = "no frame begins where it ends"
    elif len(head) == layout.LONGEST_HEADER and not frame_length(
        np.frombuffer(head, np.uint8).copy(), 0, n_atoms
    ):
        cause = "its header is not valid"
    elif _holds_frame(fd, openings, int(offsets[max(frame - 1, 0)]), written, known=offsets[-2:]):
        # A wrong length that points beyond the end of the file looks like a cut, but for the frames it hides.
        frame -= frame > 0 and not head
        cause = "it does not end where the next frame begins"
    else:
        return
    raise damage(place, frame, int(offsets[frame]), cause)


def _holds_frame(fd: int, openings: list[bytes], start: int, stop: int, known: NDArray[np.int64]) -> bool:
    """Whether a frame begins between two bytes of the file, other than at the `known` offsets."""
    for position in range(start, stop, layout.WINDOW):
        data = os.pread(fd, min(layout.WINDOW + 7, stop - position), position)  # The file may be growing.
        for opening in openings:
            found = -1
            while (found := data.find(opening, found + 1)) >= 0:
                if position + found not in known:
                    return True
    return False


@kernel
def _scan(
    fd: int, start: int, size: int, n_atoms: int, buffer: Bytes, rows: NDArray[np.int64]
) -> tuple[int, int]:
    """Note the offset, the step and the bits of the time of each whole frame from byte `start` on.

    Returns the number of rows filled, and the byte at which the last of those frames ends.
    """
    header = layout.PLAIN_XYZ if n_atoms <= layout.MOST_PLAIN_ATOMS else layout.LONGEST_HEADER
    window_start = window_end = start
    length = layout.GAP
    for row in range(len(rows)):
        if start + header > window_end:
            window_start = start
            window_end = start + read_into(
                buffer, fd, start, layout.WINDOW if length < layout.GAP else header
            )
            if start + header > window_end:
                return row, start
        at = start - window_start
        length = frame_length(buffer, at, n_atoms)
        if length == 0 or start + length > size:
            return row, start
        rows[row, 0] = start
        rows[row, 1] = load(buffer, at + layout.STEP) >> 32
        rows[row, 2] = load(buffer, at + layout.TIME) >> 32
        start += length
    return len(rows), start
