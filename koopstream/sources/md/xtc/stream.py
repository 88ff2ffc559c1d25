"""The compressed coordinates of one XTC frame.

Coordinates are rounded to a grid of 1 / precision nm and counted from the least x, y and z of the frame
(`layout` lists the header). The bit stream, most significant bit first, is a sequence of groups:

    anchor    one atom's point on the grid
    flag      one bit. If it is set, five more hold 3 × run + change + 1. If not, the run is as before.
    offsets   `run` more atoms, each relative to the one before it

In the topology, the anchor and the first offset atom change places. That suits water, whose H, O, H are
neighbours in this order. An offset has some width in bits, which after each group moves by `change` (−1, 0
or 1). The width sets the edge of a cube, centred on the atom before, whose points the offset counts.

Anchors and offsets are triples, stored as the number (x × size_y + y) × size_z + z, lowest byte first. Its
highest byte has only the bits that remain. If the grid has 2²⁴ points or more along some axis, anchors are
three plain numbers instead.

A group depends on those before it only through the run and the width. So `_walk` hops from flag to flag and
notes the groups that hold a wanted atom, and the arithmetic is done for these alone.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy import uint64  # As an index, it spares numba's test for a negative one.
from numpy.typing import NDArray

from ....runtime.jit import inlined, kernel
from ...intrinsics import bit_length, high_product, load, swap_bytes
from . import layout
from .layout import Bytes, load_float, stream_extent

Integers = NDArray[np.int64]
Floats = NDArray[np.float32]
Triple = tuple[int, int, int]

OK, SHORT, BAD_HEADER, BAD_GRID, BAD_STREAM, OUTSIDE, UNUSUAL = range(7)

# The edge of the cube for each width: about 2^(width / 3), with irregularities that are part of the format.
_EDGES = np.array([
    0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 101, 128, 161, 203, 256, 322, 406,
    512, 645, 812, 1024, 1290, 1625, 2048, 2580, 3250, 4096, 5060, 6501, 8192, 10321, 13003, 16384, 20642,
    26007, 32768, 41285, 52015, 65536, 82570, 104031, 131072, 165140, 208063, 262144, 330280, 416127, 524287,
    660561, 832255, 1048576, 1321122, 1664510, 2097152, 2642245, 3329021, 4194304, 5284491, 6658042, 8388607,
    10568983, 13316085, 16777216, 0,
])  # fmt: skip
_NARROWEST, _WIDEST = 9, 72  # Writers also state a width of 73, but then store no offsets.
_LONGEST_RUN = 10
_PLAIN_SIZE = 1 << 24

# Multiplying by a rounded-up reciprocal divides exactly while number × divisor stays below 2⁶⁴.
_QUICK_BITS, _QUICK_SIZE = 47, 1 << 17
_RECIPROCALS = np.array([2**64 // int(edge) + 1 if edge else 0 for edge in _EDGES])
# A point is held in one integer, so that one addition moves it. The top bit of a field shows an overflow.
_FIELD = 21
_X, _Y = 1 << (2 * _FIELD), 1 << _FIELD
_TOP_BITS = (_X + _Y + 1) << (_FIELD - 1)


class WantedAtoms(NamedTuple):
    """The wanted atoms, and the room in which to decode them."""

    atoms: Integers
    stop: int  # The walk ends with this many atoms.
    wanted_before: NDArray[np.uint32]
    groups: Integers  # Rows: the anchor's bit, the first offset's bit, the first atom, the run, the width.
    points: Integers

    @classmethod
    def of(cls, atoms: Integers, n_atoms: int) -> Self:
        stop = int(atoms[-1]) + 1 if len(atoms) else 0
        if stop > 0.8 * n_atoms:
            stop = n_atoms  # A little more walking buys the check that the stream ends where it should.
        room = stop + _LONGEST_RUN + 1
        wanted_before = np.zeros(room + 1, np.uint32)
        wanted_before[atoms + 1] = 1
        np.cumsum(wanted_before, out=wanted_before)
        groups = np.empty((len(atoms) + 1, 5), np.int64)
        return cls(atoms, stop, wanted_before, groups, np.empty(room, np.int64))


@kernel
def decompress(
    data: Bytes, at: int, held: int, n_atoms: int, selection: WantedAtoms, xyz: Floats, unusual: bool | None
) -> int:
    """Fill the flat `xyz` from the frame at `data[at]`, of which `held` bytes were read. Returns a status.

    If `unusual` is None, the code for huge grids and offsets is not compiled, and they give UNUSUAL.
    """
    precision = load_float(data, at + layout.PRECISION)
    least, greatest = _integers(data, at + layout.LEAST), _integers(data, at + layout.GREATEST)
    sizes = greatest[0] - least[0] + 1, greatest[1] - least[1] + 1, greatest[2] - least[2] + 1
    if not 1e-20 < precision < 1e20 or min(sizes) < 1:
        return BAD_GRID

    start, count = stream_extent(data, at)
    first, last = at + start, at + min(start + count, held)
    anchor_bits, width = _anchor_bits(sizes), load(data, at + layout.OFFSET_BITS) >> 32
    n_groups, atom, bit = _walk(data, 8 * first, 8 * last, anchor_bits, width, selection)
    used = (bit + 7) >> 3
    if used > last:
        return SHORT if held < start + count else BAD_STREAM
    if not selection.stop <= atom <= n_atoms or (atom == n_atoms and used != first + count):
        return BAD_STREAM
    # Blocks lost on the disk read as zeros, which would decode as atoms in a corner. No writer emits so many.
    for k in range(first, min(used + 32, last - 31), 32):
        if load(data, k) == 0 and load(data, k + 8) | load(data, k + 16) | load(data, k + 24) == 0:
            return BAD_STREAM

    spacing = np.float32(1) / precision  # Applied in single precision, to match other readers to the bit.
    if max(sizes) <= _Y // 2 and _unpack_quickly(data, selection, n_groups, anchor_bits, sizes):
        return _scale_points(selection, least, sizes, spacing, xyz)
    if unusual is None:
        return UNUSUAL
    return _unpack_any(data, selection, n_groups, anchor_bits, least, sizes, spacing, xyz)


@kernel
def _walk(data: Bytes, bit: int, end: int, anchor_bits: int, width: int, selection: WantedAtoms) -> Triple:
    """Note the groups with a wanted atom. Returns their number, and the atom and bit that were reached."""
    wanted_before, groups = selection.wanted_before, selection.groups
    n_groups = atom = run = 0
    while atom < selection.stop and bit <= end and _NARROWEST <= width <= _WIDEST + 1:
        # Flags follow no pattern that the processor could predict, so nothing here branches on them.
        flag = _peek(data, bit + anchor_bits)
        code = (flag >> 58) & 31
        third = (code * 11) >> 5  # code // 3
        run = third if flag < 0 else run
        following = bit + anchor_bits + (6 if flag < 0 else 1)
        if width > _WIDEST and run:
            return 0, 0, following
        row = groups[uint64(n_groups)]
        row[0], row[1], row[2], row[3], row[4] = bit, following, atom, run, width
        n_groups += wanted_before[uint64(atom + run + 1)] != wanted_before[uint64(atom)]
        atom, bit = atom + run + 1, following + run * width
        width += (code - 3 * third - 1) & (flag >> 63)
    return n_groups, atom, bit


@kernel
def _unpack_quickly(
    data: Bytes, selection: WantedAtoms, n_groups: int, anchor_bits: int, sizes: Triple
) -> bool:
    """Fill `selection.points` for the noted groups. Gives up, with False, on offsets too wide for this."""
    atoms, _, wanted_before, groups, points = selection
    _, size_y, size_z = sizes
    quick = anchor_bits <= _QUICK_BITS and 2 < min(sizes) <= max(sizes) < _QUICK_SIZE
    by_y, by_z = _reciprocal(size_y), _reciprocal(size_z)
    for group in range(n_groups):
        row = groups[group]
        bit, atom, run, width = row[1], row[2], row[3], row[4]
        if width > _QUICK_BITS:
            return False
        if quick:
            point = _point(_number(data, row[0], anchor_bits), size_y, size_z, by_y, by_z)
        else:
            x, y, z = _triple(data, row[0], anchor_bits, size_y, size_z)
            point = x * _X + y * _Y + z
        anchor = points[uint64(atom)] = point
        edge, by_edge = _EDGES[uint64(width)], _RECIPROCALS[uint64(width)]
        centre = (edge >> 1) * (_X + _Y + 1)
        # The run is followed only to its last wanted atom, but the anchor always gets its place.
        second = atom + (run > 0)
        last = max(atoms[wanted_before[uint64(atom + run + 1)] - np.uint32(1)], second)
        following, end = atom, bit + (last - atom) * width
        while bit < end:  # A counted loop would be unrolled, which costs a second mispredicted branch.
            point += _point(_number(data, bit, width), edge, edge, by_edge, by_edge) - centre
            following += 1
            points[uint64(following)] = point
            bit += width
        points[uint64(atom)] = points[uint64(second)]
        points[uint64(second)] = anchor
    return True


@kernel
def _scale_points(
    selection: WantedAtoms, least: Triple, sizes: Triple, spacing: np.float32, xyz: Floats
) -> int:
    """Turn the points of the wanted atoms into nm. Returns a status."""
    atoms, points = selection.atoms, selection.points
    corner = (sizes[0] - 1) * _X + (sizes[1] - 1) * _Y + sizes[2] - 1
    overflow = 0
    for k in range(len(atoms)):
        point = points[k] = points[uint64(atoms[k])]
        overflow |= point | (corner - point)
    for k in range(len(atoms)):  # Apart from the gathering above, this loop is vectorised.
        point = points[k]
        xyz[3 * k] = np.float32(np.int32((point >> (2 * _FIELD)) + least[0])) * spacing
        xyz[3 * k + 1] = np.float32(np.int32((point >> _FIELD) % _Y + least[1])) * spacing
        xyz[3 * k + 2] = np.float32(np.int32(point % _Y + least[2])) * spacing
    return OUTSIDE if overflow < 0 or overflow & _TOP_BITS else OK


@kernel
def _unpack_any(
    data: Bytes,
    selection: WantedAtoms,
    n_groups: int,
    anchor_bits: int,
    least: Triple,
    sizes: Triple,
    spacing: np.float32,
    xyz: Floats,
) -> int:
    """Fill `xyz` from the noted groups, on a grid of any size."""
    for group in range(n_groups):
        row = selection.groups[group]
        bit, first, run, width = row[1], row[2], row[3], row[4]
        if max(sizes) >= _PLAIN_SIZE:
            x, y, z = _plain_triple(data, row[0], sizes)
        else:
            x, y, z = _triple(data, row[0], anchor_bits, sizes[1], sizes[2])
        for k in range(run + 1):
            if k > 0:
                edge = _EDGES[width]
                dx, dy, dz = _triple(data, bit + (k - 1) * width, width, edge, edge)
                x, y, z = x + dx - edge // 2, y + dy - edge // 2, z + dz - edge // 2
            if not (0 <= x < sizes[0] and 0 <= y < sizes[1] and 0 <= z < sizes[2]):
                return OUTSIDE
            atom = first + (1 - k if run and k < 2 else k)
            slot = selection.wanted_before[atom]
            if selection.wanted_before[atom + 1] != slot:
                xyz[3 * slot] = np.float32(x + least[0]) * spacing
                xyz[3 * slot + 1] = np.float32(y + least[1]) * spacing
                xyz[3 * slot + 2] = np.float32(z + least[2]) * spacing
    return OK


@inlined
def _peek(data: Bytes, bit: int) -> int:
    """At least 57 bits from `bit` on, at the top of an int64."""
    return load(data, bit >> 3) << (bit & 7)


@inlined
def _number(data: Bytes, bit: int, count: int) -> int:
    """A number of up to 56 bits that is stored lowest byte first."""
    word = swap_bytes(_peek(data, bit))
    whole_bytes = (1 << (count & ~7)) - 1
    last_byte = (1 << count) - 1 - whole_bytes
    return (word & whole_bytes) | ((word >> (-count & 7)) & last_byte)


@inlined
def _point(xyz: int, size_y: int, size_z: int, by_y: int, by_z: int) -> int:
    """A triple as x × _X + y × _Y + z, by way of the reciprocals of its sizes."""
    xy = high_product(xyz, by_z)
    return xyz + xy * (_Y - size_z) + high_product(xy, by_y) * (_X - _Y * size_y)


@kernel
def _triple(data: Bytes, bit: int, count: int, size_y: int, size_z: int) -> Triple:
    """A triple of up to 72 bits, by long division in two steps."""
    split = min(count, 32)
    high = _number(data, bit + split, count - split)
    low = ((high % size_z) << 32) + _number(data, bit, split)
    xy = ((high // size_z) << 32) + low // size_z
    return xy // size_y, xy % size_y, low % size_z


@inlined
def _plain_triple(data: Bytes, bit: int, sizes: Triple) -> Triple:
    x, y, z = bit_length(sizes[0]), bit_length(sizes[1]), bit_length(sizes[2])
    return _plain(data, bit, x), _plain(data, bit + x, y), _plain(data, bit + x + y, z)


@inlined
def _plain(data: Bytes, bit: int, count: int) -> int:
    return (_peek(data, bit) >> (64 - count)) & ((1 << count) - 1)


@inlined
def _anchor_bits(sizes: Triple) -> int:
    x, y, z = sizes
    if max(sizes) >= _PLAIN_SIZE:
        return bit_length(x) + bit_length(y) + bit_length(z)
    overflow = high_product(x * y, z)
    return 64 + bit_length(overflow) if overflow else bit_length(x * y * z)


@inlined
def _reciprocal(size: int) -> Any:
    return np.int64(uint64(2**64 - 1) // uint64(size)) + 1


@inlined
def _integers(data: Bytes, at: int) -> Triple:
    return load(data, at) >> 32, load(data, at + 4) >> 32, load(data, at + 8) >> 32
