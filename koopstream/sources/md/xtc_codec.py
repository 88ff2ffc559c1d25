"""The coordinates of XTC frames, decoded without the GIL and only as far as they are needed.

Coordinates are rounded to a grid of 1 / precision nm and counted from the least x, y and z of the frame
(`xtc_index` lists the header). The bit stream, most significant bit first, is a sequence of groups:

    anchor    one atom's place on the grid
    flag      one bit. If it is set, five more hold 3 × run + change + 1. If not, the run is as before.
    offsets   `run` more atoms, each relative to the one before it

The first of the offset atoms comes before the anchor in the topology, which suits water: H, O, H are close in
that order. An offset has some width in bits, which after each group moves by `change` (−1, 0 or 1). The width
sets the size of a cube, centred on the atom before, whose points the offset counts.

Anchors and offsets are triples, packed as the number (x × size_y + y) × size_z + z. It is stored lowest byte
first, and its highest byte has only the bits that remain. If the grid has 2²⁴ points or more along some axis,
anchors are three plain numbers instead.

A group depends on those before it only through the run and the width. So `_walk` hops from flag to flag and
notes the groups that hold a wanted atom, and `_unpack` does the arithmetic for these alone.

The format has no checksum: a flipped bit that moves an atom within the frame's bounds cannot be noticed.
"""

import os
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...errors import InputError
from ...jit import compiled
from . import xtc_index as layout
from .xtc_index import Bytes, frame_length, load, read_into, stream_extent

Integers = NDArray[np.int64]
Floats = NDArray[np.float32]
Triple = tuple[int, int, int]

# The edge of the cube for each width: about 2^(width / 3), with irregularities that are part of the format.
_EDGES = np.array([
    1, 1, 1, 1, 1, 1, 1, 1, 1, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 101, 128, 161, 203, 256, 322, 406,
    512, 645, 812, 1024, 1290, 1625, 2048, 2580, 3250, 4096, 5060, 6501, 8192, 10321, 13003, 16384, 20642,
    26007, 32768, 41285, 52015, 65536, 82570, 104031, 131072, 165140, 208063, 262144, 330280, 416127, 524287,
    660561, 832255, 1048576, 1321122, 1664510, 2097152, 2642245, 3329021, 4194304, 5284491, 6658042, 8388607,
    10568983, 13316085, 16777216,
])  # fmt: skip
_NARROWEST, _WIDEST = 9, 72
_WIDEST_QUICK = 47  # A triple this wide, times a size below 2¹⁷, fits in 64 bits: see `_quick_triple`.
_RECIPROCALS = np.array([0] * _NARROWEST + [2**64 // int(edge) + 1 for edge in _EDGES[_NARROWEST:]])
_LONGEST_RUN = 10

_OK, _SHORT, _HEADER, _GRID, _STREAM, _BOUNDS = range(6)
_CAUSES = {
    _HEADER: "its header is not the one found when the file was opened",
    _GRID: "its precision or its bounds are not valid",
    _STREAM: "its compressed coordinates do not add up to its atoms and its length",
    _BOUNDS: "an atom lies outside the bounds that its header states",
}


class Unsupported(Exception):
    """The file may be valid, but needs another decoder."""


def decode(
    fd: int, offsets: Integers, frames: Integers, n_atoms: int, atoms: Integers, place: str
) -> tuple[Floats, Floats]:
    """Coordinates (frames, atoms, 3) and box vectors (frames, 3, 3) in nm, from the open file `fd`.

    `offsets` and `n_atoms` are those of its `XtcIndex`, `frames` and `atoms` ascend, and `place` names the
    file in errors. Threads may share `fd`.
    """
    if sys.byteorder != "little":
        raise Unsupported("The XTC decoder needs a little-endian processor.")
    offsets = np.require(offsets, np.int64, "CW")
    frames = _ascending("frames", frames, len(offsets) - 1, place)
    atoms = _ascending("atoms", atoms, n_atoms, place)
    xyz = np.empty((len(frames), len(atoms), 3), np.float32)
    box = np.empty((len(frames), 3, 3), np.float32)

    stop = int(atoms[-1]) + 1 if len(atoms) else 0
    if stop > 0.8 * n_atoms:
        stop = n_atoms  # A little more walking buys the check that the stream ends where it should.
    room = stop + _LONGEST_RUN + 1
    wanted_before = np.zeros(room + 1, np.int32)
    wanted_before[atoms + 1] = 1
    np.cumsum(wanted_before, out=wanted_before)
    longest = int((offsets[frames + 1] - offsets[frames]).max(initial=0))
    buffer = np.empty(max(longest, layout.WINDOW) + layout.SLACK, np.uint8)
    scratch = wanted_before, np.empty((len(atoms) + 1, 4), np.int64), np.empty((room, 3), np.uint32)

    status, done = _decode_frames(fd, offsets, frames, int(n_atoms), atoms, stop, buffer, scratch, xyz, box)
    if status == _OK:
        return xyz, box
    frame = int(frames[done])
    if status == _SHORT:
        raise _unreadable(fd, int(offsets[frame]), int(offsets[frame + 1]), f"{place}: frame {frame:,}")
    raise layout.damage(place, frame, int(offsets[frame]), _CAUSES[status])


def _ascending(name: str, indices: Integers, count: int, place: str) -> Integers:
    indices = np.require(indices, np.int64, "CW")
    if len(indices) and (indices[0] < 0 or indices[-1] >= count or (indices[1:] < indices[:-1]).any()):
        raise InputError(f"{place} has {count:,} {name}. Ask for ascending {name} from 0 to {count - 1:,}.")
    return indices


def _unreadable(fd: int, start: int, end: int, place: str) -> InputError:
    try:
        os.pread(fd, end - start, start)  # Compiled code cannot see why its read failed.
    except OSError as error:
        return InputError(f"{place} cannot be read: {error.strerror}. Check the disk, and try again.")
    return InputError(f"{place} is gone: the file has shrunk since it was opened. Open it again.")


@compiled()
def _decode_frames(
    fd: int,
    offsets: Integers,
    frames: Integers,
    n_atoms: int,
    atoms: Integers,
    stop: int,
    buffer: Bytes,
    scratch: Any,
    xyz: Floats,
    box: Floats,
) -> tuple[int, int]:
    """Fill `xyz` and `box`, reading each frame up to atom `stop`. Returns a status and the frames done."""
    reach = 256 + 5 * stop if stop < n_atoms else len(buffer)  # A guess at the bytes needed of each frame.
    window_start = window_end = done = 0
    while done < len(frames):
        start = offsets[frames[done]]
        length = offsets[frames[done] + 1] - start
        end = start + min(length, reach)
        if start < window_start or end > window_end:
            last = end
            for ahead in range(done + 1, len(frames)):
                following = offsets[frames[ahead]]
                further = min(offsets[frames[ahead] + 1], following + reach)
                if following - last > layout.GAP or further - start > layout.WINDOW:
                    break
                last = further
            window_start, window_end = start, start + read_into(buffer, fd, start, last - start)
            if end > window_end:
                return _SHORT, done

        at = start - window_start
        if length < layout.PLAIN_XYZ or frame_length(buffer, at, n_atoms) != length:
            return _HEADER, done
        for k in range(9):
            box[done, k // 3, k % 3] = _float(buffer, at + layout.BOX + 4 * k)
        if n_atoms <= layout.MOST_PLAIN_ATOMS:
            for k in range(3 * len(atoms)):
                xyz[done, k // 3, k % 3] = _float(
                    buffer, at + layout.PLAIN_XYZ + 12 * atoms[k // 3] + k % 3 * 4
                )
        else:
            status = _decompress(buffer, at, end - start, n_atoms, atoms, stop, scratch, xyz[done])
            if status == _SHORT:
                reach += reach // 4
                continue
            if status != _OK:
                return status, done
        done += 1
    return _OK, done


@compiled()
def _decompress(
    data: Bytes, at: int, held: int, n_atoms: int, atoms: Integers, stop: int, scratch: Any, xyz: Floats
) -> int:
    """Decode the frame at `data[at]`, of which `held` bytes have been read. Returns a status."""
    wanted_before, groups, grid = scratch
    precision = _float(data, at + layout.PRECISION)
    least, greatest = _integers(data, at + layout.LEAST), _integers(data, at + layout.GREATEST)
    sizes = greatest[0] - least[0] + 1, greatest[1] - least[1] + 1, greatest[2] - least[2] + 1
    if not 1e-20 < precision < 1e20 or min(sizes) < 1:
        return _GRID

    start, count = stream_extent(data, at)
    first, last = at + start, at + min(start + count, held)
    anchor_bits = _anchor_bits(sizes)
    width = load(data, at + layout.OFFSET_BITS) >> 32
    n_groups, atom, bit = _walk(data, 8 * first, 8 * last, anchor_bits, width, stop, wanted_before, groups)
    if bit > 8 * last:
        return _SHORT if held < start + count else _STREAM
    used = (bit + 7) >> 3
    if not stop <= atom <= n_atoms or (atom == n_atoms and used != first + count):
        return _STREAM
    # Blocks lost on the disk read as zeros, which would decode as atoms in a corner. No writer emits so many.
    for k in range(first, used - 31, 32):
        if load(data, k) == 0 and load(data, k + 8) | load(data, k + 16) | load(data, k + 24) == 0:
            return _STREAM

    _unpack(data, groups, n_groups, anchor_bits, sizes, grid)
    spacing = np.float32(1) / precision  # Multiplied in single precision, to match GROMACS to the bit.
    outside = False
    for k in range(len(atoms)):
        for axis in range(3):
            point = np.int64(grid[np.uint64(atoms[k]), axis])
            outside |= point >= sizes[axis]
            xyz[k, axis] = np.float32(point + least[axis]) * spacing
    return _BOUNDS if outside else _OK


@compiled()
def _walk(
    data: Bytes, bit: int, end: int, anchor_bits: int, width: int, stop: int, wanted_before: Any, groups: Any
) -> Triple:
    """Note the groups with a wanted atom. Returns their number, and the atom and the bit that were reached."""
    n_groups = atom = run = np.uint64(0)
    while atom < np.uint64(stop) and bit <= end and _NARROWEST <= width <= _WIDEST + 1:
        flag = _peek(data, bit + anchor_bits)
        code = flag >> 58 & 31
        third = code * 11 >> 5
        run = np.uint64(third) if flag < 0 else run
        following = bit + anchor_bits + (6 if flag < 0 else 1)
        if width > _WIDEST and run:
            break
        groups[n_groups, 0], groups[n_groups, 1] = bit, following
        groups[n_groups, 2], groups[n_groups, 3] = atom, np.int64(run) << 8 | width
        after = atom + run + np.uint64(1)
        n_groups += np.uint64(wanted_before[after] != wanted_before[atom])
        atom, bit = after, following + np.int64(run) * width
        width += (code - 3 * third - 1) & flag >> 63
    return np.int64(n_groups), np.int64(atom), bit


@compiled()
def _unpack(data: Bytes, groups: Integers, n_groups: int, anchor_bits: int, sizes: Triple, grid: Any) -> None:
    """Put the atoms of the noted groups into their rows of `grid`."""
    _, size_y, size_z = sizes
    plain = max(sizes) >= 1 << 24
    quick = not plain and anchor_bits <= _WIDEST_QUICK and 2 < min(sizes) <= max(sizes) < 1 << 17
    by_y, by_z = _reciprocal(size_y), _reciprocal(size_z)
    for group in range(n_groups):
        bit, atom = groups[group, 0], groups[group, 2]
        run, width = groups[group, 3] >> 8, groups[group, 3] & 255
        if quick:
            x, y, z = _quick_triple(data, bit, anchor_bits, size_y, size_z, by_y, by_z)
        elif plain:
            x, y, z = _plain_triple(data, bit, sizes)
        else:
            x, y, z = _wide_triple(data, bit, anchor_bits, size_y, size_z)
        row = np.uint64(atom + (run > 0))
        grid[row, 0], grid[row, 1], grid[row, 2] = x, y, z
        bit = groups[group, 1]
        for k in range(run):
            edge, by_edge = _EDGES[np.uint64(width)], _RECIPROCALS[np.uint64(width)]
            if width <= _WIDEST_QUICK:
                dx, dy, dz = _quick_triple(data, bit + k * width, width, edge, edge, by_edge, by_edge)
            else:
                dx, dy, dz = _wide_triple(data, bit + k * width, width, edge, edge)
            x, y, z = x + dx - (edge >> 1), y + dy - (edge >> 1), z + dz - (edge >> 1)
            row = np.uint64(atom + k + (k > 0))
            grid[row, 0], grid[row, 1], grid[row, 2] = x, y, z


@compiled(inline="always")
def _peek(data: Bytes, bit: int) -> int:
    return load(data, bit >> 3) << (bit & 7)


@compiled(forceinline=True)
def _bits(data: Bytes, bit: int, count: int) -> int:
    return _peek(data, bit) >> (64 - count) & (1 << count) - 1


@compiled(forceinline=True)
def _packed(data: Bytes, bit: int, count: int) -> int:
    """A number of up to 56 bits that is stored lowest byte first."""
    word = _swap_bytes(_peek(data, bit))
    whole = (1 << (count & ~7)) - 1
    return word & whole | word >> (-count & 7) & ~whole & (1 << count) - 1


@compiled(forceinline=True)
def _quick_triple(
    data: Bytes, bit: int, count: int, size_y: int, size_z: int, by_y: int, by_z: int
) -> Triple:
    """Unpack by multiplying with reciprocals, which is exact while number × size stays below 2⁶⁴."""
    xyz = _packed(data, bit, count)
    xy = _high_product(xyz, by_z)
    x = _high_product(xy, by_y)
    return x, xy - x * size_y, xyz - xy * size_z


@compiled()
def _wide_triple(data: Bytes, bit: int, count: int, size_y: int, size_z: int) -> Triple:
    """Unpack up to 72 bits, by long division in two steps."""
    split = min(count, 32)
    high = _packed(data, bit + split, count - split)
    low = high % size_z << 32 | _packed(data, bit, split)
    xy = (high // size_z << 32) + low // size_z
    return xy // size_y, xy % size_y, low % size_z


@compiled()
def _plain_triple(data: Bytes, bit: int, sizes: Triple) -> Triple:
    x, y, z = _bit_length(sizes[0]), _bit_length(sizes[1]), _bit_length(sizes[2])
    return _bits(data, bit, x), _bits(data, bit + x, y), _bits(data, bit + x + y, z)


@compiled()
def _anchor_bits(sizes: Triple) -> int:
    x, y, z = sizes
    if max(sizes) >= 1 << 24:
        return _bit_length(x) + _bit_length(y) + _bit_length(z)
    overflow = _high_product(x * y, z)
    return 64 + _bit_length(overflow) if overflow else _bit_length(x * y * z)


@compiled(forceinline=True)
def _bit_length(number: int) -> int:
    return 64 - leading_zeros(number)


@compiled(forceinline=True)
def _reciprocal(size: int) -> int:
    return np.int64(np.uint64(2**64 - 1) // np.uint64(size)) + 1


@compiled(forceinline=True)
def _integers(data: Bytes, at: int) -> Triple:
    return load(data, at) >> 32, load(data, at + 4) >> 32, load(data, at + 8) >> 32


@compiled(forceinline=True)
def _float(data: Bytes, at: int) -> np.float32:
    return np.int32(load(data, at) >> 32).view(np.float32)


@intrinsic
def _swap_bytes(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.bswap(values[0])


@intrinsic
def _high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two unsigned numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(values[0], wide), builder.zext(values[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), values[0].type)

    return types.int64(types.int64, types.int64), generate
