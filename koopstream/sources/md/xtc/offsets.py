"""Where the frames of an XTC file lie, found by hopping from header to header.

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
              and the bit stream, padded to a multiple of four bytes. `xtc_stream` explains it.

Files are read with `pread` and never mapped: a mapped file that shrinks would kill the process.
"""

import os
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from ....errors import InputError, reading
from ....runtime.jit import compiled

Bytes = NDArray[np.uint8]

MAGIC, LARGE_MAGIC = 1995, 2023
ATOMS, STEP, TIME, BOX, ATOMS_AGAIN = 4, 8, 12, 16, 52
PLAIN_XYZ, PRECISION, LEAST, GREATEST, OFFSET_BITS, STREAM_BYTES = 56, 56, 60, 72, 84, 88
LONGEST_HEADER = 96
MOST_PLAIN_ATOMS = 9

WINDOW = 1 << 17  # Bytes read at once: few calls, yet they stay in the cache.
GAP = 1 << 12  # Reading through this many unwanted bytes is cheaper than another call.
SLACK = 128  # Spare bytes behind a buffer, so that a load that starts in the data ends in the buffer.
_BATCH = 1 << 13

# These functions allocate nothing. Without numba's reference counts, a call costs no atomic operations.
kernel = compiled(_nrt=False, no_cfunc_wrapper=True)
inlined = compiled(_nrt=False, no_cfunc_wrapper=True, forceinline=True)
intrinsic: Any = extending.intrinsic  # Its stubs count the typing context among the caller's arguments.


@dataclass(frozen=True, eq=False)
class XtcIndex:
    """The whole frames of a file. Frame i takes the bytes from `offsets[i]` up to `offsets[i + 1]`."""

    n_atoms: int
    offsets: NDArray[np.int64]
    times: NDArray[np.float32]
    steps: NDArray[np.int64]
    cut: bool
    """Whether an unfinished frame follows them."""

    def __repr__(self) -> str:
        return f"XtcIndex({len(self.times):,} frames, {self.n_atoms:,} atoms, cut={self.cut})"


def index_frames(path: str | os.PathLike[str]) -> XtcIndex:
    """Find the frames of an XTC file. An unfinished last frame is left out; other damage is an error."""
    with reading(path), open(path, "rb", buffering=0) as file:
        return _index(file.fileno(), os.fspath(path))


def _index(fd: int, place: str) -> XtcIndex:
    size = os.fstat(fd).st_size
    n_atoms = _count_atoms(fd, place)
    buffer = np.empty(WINDOW + SLACK, np.uint8)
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
    # After a crash, the blocks that never reached the disk read as zeros, and they may begin inside a frame.
    # With no other sign of a cut, it takes more zeros than any bit stream ends with.
    blank = end - written >= 4 if end < size else end - written >= 32 and n_atoms > MOST_PLAIN_ATOMS
    count = max(len(starts) - blank, 0)
    times = time_bits[:count].astype(np.int32).view(np.float32)
    return XtcIndex(n_atoms, offsets[: count + 1], times, steps[:count].copy(), cut=end < size or blank)


def _count_atoms(fd: int, place: str) -> int:
    head = os.pread(fd, 8, 0)
    if not head:
        raise InputError(f"{place} is empty. Leave it out, or wait until the simulation has written a frame.")
    magic, n_atoms = struct.unpack(">ii", head) if len(head) == 8 else (0, 0)
    if magic not in (MAGIC, LARGE_MAGIC) or n_atoms < 1:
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
        end, step = start, WINDOW
    return 0


def _check_tail(fd: int, offsets: NDArray[np.int64], written: int, n_atoms: int, place: str) -> None:
    """Raise unless the bytes behind the last whole frame are the beginning of one more."""
    frame, end = len(offsets) - 1, int(offsets[-1])
    head = os.pread(fd, min(max(written - end, 0), LONGEST_HEADER), end)
    if len(head) >= PLAIN_XYZ:
        magic, count, again = struct.unpack_from(">ii44xi", head)
        if magic in (MAGIC, LARGE_MAGIC) and count == again != n_atoms:
            raise InputError(
                f"{place}: frame {frame:,} has {count:,} atoms, but the frames before it have {n_atoms:,}. "
                "Trajectories of different systems were joined: give them as separate files."
            )

    openings = [struct.pack(">ii", magic, n_atoms) for magic in (MAGIC, LARGE_MAGIC)]
    opens = any(opening.startswith(head[:8]) for opening in openings)
    if not opens and frame > 0:
        frame -= 1  # Its wrong length may be what led here, so it cannot be trusted either.
        cause = "no frame begins where it ends"
    elif len(head) == LONGEST_HEADER and not frame_length(np.frombuffer(head, np.uint8).copy(), 0, n_atoms):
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
    for position in range(start, stop, WINDOW):
        data = os.pread(fd, min(WINDOW + 7, stop - position), position)  # The file may be growing.
        for opening in openings:
            found = -1
            while (found := data.find(opening, found + 1)) >= 0:
                if position + found not in known:
                    return True
    return False


def damage(place: str, frame: int, offset: int, cause: str) -> InputError:
    """The error for a damaged frame, which begins at byte `offset`."""
    salvage = f"keep its first {offset:,} bytes (head -c {offset})" if frame else "leave it out"
    return InputError(f"{place}: frame {frame:,} is damaged: {cause}. Copy the file again, or {salvage}.")


@intrinsic
def load(_: Any, data: Any, at: Any) -> Any:
    """`load(data, at)`: the eight bytes from `data[at]` on, aligned or not, as a big-endian int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index = context.make_array(data)(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            for edge in (index, builder.add(index, index.type(7))):
                cgutils.do_boundscheck(context, builder, edge, array.nitems)
        address = builder.bitcast(builder.gep(array.data, [index]), index.type.as_pointer())
        return builder.bswap(builder.load(address, align=1))

    return types.int64(data, types.int64), generate


@inlined
def load_float(data: Bytes, at: int) -> np.float32:
    return np.int32(load(data, at) >> 32).view(np.float32)


# The C library's own, since `os.pread` would need the GIL once for each large frame.
_pread: Any = types.ExternalFunction("pread", types.intp(types.intc, types.uintp, types.uintp, types.int64))


@kernel
def read_into(buffer: Bytes, fd: int, start: int, count: int) -> int:
    """Read up to `count` bytes from byte `start` of a file. Returns how many it held and could give."""
    count = min(count, len(buffer) - SLACK)
    done = failures = 0
    while done < count and failures < 3:  # A signal can interrupt a read on a network file system.
        got = _pread(fd, buffer.ctypes.data + np.uintp(done), count - done, start + done)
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


@kernel
def _scan(
    fd: int, start: int, size: int, n_atoms: int, buffer: Bytes, rows: NDArray[np.int64]
) -> tuple[int, int]:
    """Note the offset, the step and the bits of the time of each whole frame from byte `start` on.

    Returns the number of rows filled, and the byte at which the last of those frames ends.
    """
    header = PLAIN_XYZ if n_atoms <= MOST_PLAIN_ATOMS else LONGEST_HEADER
    window_start = window_end = start
    length = GAP
    for row in range(len(rows)):
        if start + header > window_end:
            window_start = start
            window_end = start + read_into(buffer, fd, start, WINDOW if length < GAP else header)
            if start + header > window_end:
                return row, start
        at = start - window_start
        length = frame_length(buffer, at, n_atoms)
        if length == 0 or start + length > size:
            return row, start
        rows[row, 0] = start
        rows[row, 1] = load(buffer, at + STEP) >> 32
        rows[row, 2] = load(buffer, at + TIME) >> 32
        start += length
    return len(rows), start
