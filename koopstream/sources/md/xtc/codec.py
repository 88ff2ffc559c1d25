"""Chosen frames and atoms of an XTC file, read and decoded without the GIL.

`layout` explains the frames and `stream` their compression. A frame is read only up to the last wanted
atom, so damage behind that atom goes unseen, and does no harm. The format has no checksum: a flipped bit that
moves an atom within the frame's bounds cannot be noticed.
"""

import os

import numpy as np

from ....errors import InputError, reading
from ....runtime.jit import kernel
from . import layout
from .layout import Bytes, frame_length, load_float, read_into
from .stream import (
    BAD_GRID,
    BAD_HEADER,
    BAD_STREAM,
    OK,
    OUTSIDE,
    SHORT,
    UNUSUAL,
    Floats,
    Integers,
    WantedAtoms,
    decompress,
)

_CAUSES = {
    BAD_HEADER: "its header is not the one found when the file was opened",
    BAD_GRID: "its precision or its bounds are not valid",
    BAD_STREAM: "its compressed coordinates do not add up to its atoms and its length",
    OUTSIDE: "an atom lies outside the bounds that its header states",
}


def decode(
    fd: int, offsets: Integers, frames: Integers, n_atoms: int, atoms: Integers, place: str
) -> tuple[Floats, Floats]:
    """Coordinates (frames, atoms, 3) and box vectors (frames, 3, 3) in nm, from the open file `fd`.

    `offsets` and `n_atoms` are those of its `XtcIndex`. `frames` and `atoms` ascend without repeats, and
    `place` names the file in errors. Threads may share `fd`.
    """
    frames = _ascending("frames", frames, len(offsets) - 1, place)
    atoms = _ascending("atoms", atoms, n_atoms, place)
    offsets = np.asarray(offsets, np.int64)
    starts, ends = offsets[frames], offsets[frames + 1]
    buffer = np.empty((ends - starts).max(initial=layout.WINDOW) + layout.SLACK, np.uint8)
    xyz = np.empty((len(frames), 3 * len(atoms)), np.float32)
    box = np.empty((len(frames), 9), np.float32)

    selection = WantedAtoms.of(atoms, int(n_atoms))
    for unusual in None, True:
        status, done = _decode_frames(fd, starts, ends, int(n_atoms), selection, buffer, xyz, box, unusual)
        if status != UNUSUAL:
            break
    if status == SHORT:
        raise _unreadable(fd, starts[done], ends[done], f"{place}: frame {frames[done]:,}")
    if status != OK:
        raise layout.damage(place, frames[done], starts[done], _CAUSES[status])
    return xyz.reshape(len(frames), len(atoms), 3), box.reshape(len(frames), 3, 3)


def _ascending(name: str, indices: Integers, count: int, place: str) -> Integers:
    indices = np.array(indices, np.int64)  # A copy is contiguous and writable: one compiled version serves.
    if len(indices) and (indices[0] < 0 or indices[-1] >= count or (indices[1:] <= indices[:-1]).any()):
        raise InputError(f"{place} has {count:,} {name}. Ask for ascending {name} from 0 to {count - 1:,}.")
    return indices


def _unreadable(fd: int, start: int, end: int, place: str) -> InputError:
    with reading(place):
        os.pread(fd, end - start, start)  # Compiled code cannot see why its read failed.
    return InputError(f"{place} is gone: the file has shrunk since it was opened. Open it again.")


@kernel
def _decode_frames(
    fd: int,
    starts: Integers,
    ends: Integers,
    n_atoms: int,
    selection: WantedAtoms,
    buffer: Bytes,
    xyz: Floats,
    box: Floats,
    unusual: bool | None,
) -> tuple[int, int]:
    """Fill a row of `xyz` and `box` for each frame. Returns a status, and the number of frames done."""
    # How many bytes of each frame to read: a guess, which grows whenever it falls short.
    reach = 256 + 5 * selection.stop if selection.stop < n_atoms else len(buffer)
    window_start = window_end = done = 0
    while done < len(starts):
        start, length = starts[done], ends[done] - starts[done]
        held = min(length, reach)
        if start < window_start or start + held > window_end:
            window_start = start
            window_end = start + read_into(buffer, fd, start, _bytes_to_read(starts, ends, done, reach))
            if start + held > window_end:
                return SHORT, done

        at = start - window_start
        if length < layout.PLAIN_XYZ or frame_length(buffer, at, n_atoms) != length:
            return BAD_HEADER, done
        for k in range(9):
            box[done, k] = load_float(buffer, at + layout.BOX + 4 * k)
        if n_atoms <= layout.MOST_PLAIN_ATOMS:
            for k in range(xyz.shape[1]):
                value = 3 * selection.atoms[k // 3] + k % 3
                xyz[done, k] = load_float(buffer, at + layout.PLAIN_XYZ + 4 * value)
        else:
            status = decompress(buffer, at, held, n_atoms, selection, xyz[done], unusual)
            if status == SHORT:
                reach += reach // 4
                continue
            if status != OK:
                return status, done
        done += 1
    return OK, done


@kernel
def _bytes_to_read(starts: Integers, ends: Integers, first: int, reach: int) -> int:
    """The span that covers frame `first` and those of the next frames that lie close by."""
    end = min(ends[first], starts[first] + reach)
    for frame in range(first + 1, len(starts)):
        further = min(ends[frame], starts[frame] + reach)
        if starts[frame] - end > layout.GAP or further - starts[first] > layout.WINDOW:
            break
        end = further
    return end - starts[first]
