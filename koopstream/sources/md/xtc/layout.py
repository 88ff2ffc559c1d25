"""The layout of an XTC frame, and the reading of its header.

An XTC file is nothing but its frames, one after another. Numbers are big-endian and take four bytes:

    byte  0   magic number, 1995 or 2023
          4   number of atoms
          8   step
         12   time in ps
         16   three box vectors in nm
         52   number of atoms, again
         56   up to nine atoms: their coordinates as floats, and the frame ends. Otherwise the precision,
         60   the least x, y and z on the integer grid,
         72   the greatest x, y and z,
         84   the width in bits of the first offset,
         88   the length in bytes of the bit stream (eight bytes wide under magic number 2023),
              and the bit stream, padded to a multiple of four bytes. `stream` explains it.

Files are read with `pread` and never mapped: a mapped file that shrinks would kill the process.
"""

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ....runtime.jit import inlined, kernel
from ...intrinsics import load, pread

Bytes = NDArray[np.uint8]

MAGIC, LARGE_MAGIC = 1995, 2023
ATOMS, STEP, TIME, BOX, ATOMS_AGAIN = 4, 8, 12, 16, 52
PLAIN_XYZ, PRECISION, LEAST, GREATEST, OFFSET_BITS, STREAM_BYTES = 56, 56, 60, 72, 84, 88
LONGEST_HEADER = 96
MOST_PLAIN_ATOMS = 9

WINDOW = 1 << 17  # Bytes read at once: few calls, yet they stay in the cache.
GAP = 1 << 12  # Reading through this many unwanted bytes is cheaper than another call.
SLACK = 128  # Spare bytes behind a buffer, so that a load that starts in the data ends in the buffer.


def damage(place: str, frame: int, offset: int, cause: str) -> InputError:
    """The error for a damaged frame, which begins at byte `offset`."""
    salvage = f"keep its first {offset:,} bytes (head -c {offset})" if frame else "leave it out"
    return InputError(f"{place}: frame {frame:,} is damaged: {cause}. Copy the file again, or {salvage}.")


@inlined
def load_float(data: Bytes, at: int) -> np.float32:
    return np.int32(load(data, at) >> 32).view(np.float32)


@kernel
def read_into(buffer: Bytes, fd: int, start: int, count: int) -> int:
    """Read up to `count` bytes from byte `start` of a file. Returns how many it held and could give."""
    count = min(count, len(buffer) - SLACK)
    done = failures = 0
    while done < count and failures < 3:  # A signal can interrupt a read on a network file system.
        got = pread(fd, buffer, done, count - done, start + done)
        done += max(got, 0)
        failures += got <= 0
    return done


@inlined
def stream_extent(data: Bytes, at: int) -> tuple[int, int]:
    """Where in the frame at `data[at]` the bit stream begins, and its length, in bytes."""
    count = load(data, at + STREAM_BYTES)
    if load(data, at) >> 32 == LARGE_MAGIC:
        return STREAM_BYTES + 8, count
    return STREAM_BYTES + 4, count >> 32


@inlined
def frame_length(data: Bytes, at: int, n_atoms: int) -> int:
    """The length in bytes of the frame at `data[at]`, or 0 if that is no header for `n_atoms` atoms."""
    magic = load(data, at) >> 32
    if magic != MAGIC and magic != LARGE_MAGIC:
        return 0
    if load(data, at + ATOMS) >> 32 != n_atoms or load(data, at + ATOMS_AGAIN) >> 32 != n_atoms:
        return 0
    if n_atoms <= MOST_PLAIN_ATOMS:
        return PLAIN_XYZ + 12 * n_atoms
    start, count = stream_extent(data, at)
    if not n_atoms // 4 <= count <= 13 * n_atoms:  # An atom takes between 2 and 102 bits.
        return 0
    return start + (count + 3) // 4 * 4
