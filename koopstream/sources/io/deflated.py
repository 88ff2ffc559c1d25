"""Reading at any position of a deflate stream, such as a member of a zip archive."""

import os
import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .files import Stamp
from .plain import open_bytes

_INPUT = 1 << 17  # Bytes read at a time.
_OUTPUT = 1 << 20  # Bytes inflated at a time.
_MARK_EVERY = 1 << 24  # A mark takes about 40 kB.


class Deflated(NamedTuple):
    """A stream from byte `start` of a file, which inflates to `size` bytes with the CRC-32 `checksum`."""

    start: int
    size: int
    checksum: int


@dataclass
class _Cursor:
    state: Any
    consumed: int = 0
    position: int = 0
    checksum: int = 0

    def copy(self) -> Self:
        return replace(self, state=self.state.copy())


class Inflater:
    """Inflates onward from the last read, or from a mark left on the way. Damage raises `zlib.error`."""

    def __init__(self, stamp: Stamp, stream: Deflated) -> None:
        self._file, self._stream = open_bytes(stamp), stream
        self._cursor = _Cursor(zlib.decompressobj(-zlib.MAX_WBITS))
        self._marks = [self._cursor.copy()]

    def fill(self, data: NDArray[np.uint8], offset: int) -> None:
        """Fill `data` with the inflated bytes from `offset` on."""
        mark = self._marks[min(offset // _MARK_EVERY, len(self._marks) - 1)]
        if not mark.position <= self._cursor.position <= offset:
            self._cursor = mark.copy()
        while self._cursor.position < offset:
            self._advance(offset - self._cursor.position)
        done = 0
        while done < len(data):
            piece = self._advance(len(data) - done)
            data[done : done + len(piece)] = np.frombuffer(piece, np.uint8)
            done += len(piece)

    def _advance(self, most: int) -> bytes:
        cursor, next_mark = self._cursor, len(self._marks) * _MARK_EVERY
        packed = os.pread(self._file.fileno(), _INPUT, self._stream.start + cursor.consumed)
        piece = cursor.state.decompress(packed, min(most, _OUTPUT, next_mark - cursor.position))
        if not piece and (cursor.state.eof or not packed):
            raise zlib.error("the compressed data ends early")
        cursor.consumed += len(packed) - len(cursor.state.unconsumed_tail)
        cursor.position += len(piece)
        cursor.checksum = zlib.crc32(piece, cursor.checksum)
        if cursor.position == next_mark:
            self._marks.append(cursor.copy())
        if cursor.position == self._stream.size and cursor.checksum != self._stream.checksum:
            raise zlib.error("the data fails its checksum")
        return piece

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
