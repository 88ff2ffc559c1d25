"""Compressed data as a file that can be read from any position: a gzip file, or a member of a zip archive."""

import os
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from io import SEEK_CUR, SEEK_SET, RawIOBase
from typing import Any, NamedTuple

from ...errors import InputError
from .files import Stamp, open_bytes

_INPUT = 1 << 16  # Compressed bytes per call of zlib.
_OUTPUT = 1 << 20  # The most inflated bytes per call.
_ACCESS_GAP = 1 << 20  # Compressed bytes between two access points; more in a large file.
_POINTS_PER_FILE = 128
_GZIP, _BARE_DEFLATE = 16 + zlib.MAX_WBITS, -zlib.MAX_WBITS


class ZipMember(NamedTuple):
    """A deflate stream from byte `start` of a file, which gives `size` bytes with the CRC-32 `checksum`."""

    start: int
    size: int
    checksum: int


@dataclass(slots=True)
class _AccessPoint:
    """A place from which inflating can go on. zlib's `state` takes about 60 kB."""

    state: Any
    compressed: int
    position: int = 0
    checksum: int = 0

    def copy(self) -> "_AccessPoint":
        state = self.state if self.state.eof else self.state.copy()  # A finished one is never fed again.
        return _AccessPoint(state, self.compressed, self.position, self.checksum)


# zlib's state does not pickle, so it cannot travel with a trajectory. The threads of a process share
# the latest access points instead: whoever passes one first, usually the scan, leaves it for the others.
_shared_points: deque[tuple[object, _AccessPoint]] = deque(maxlen=512)
_lock = threading.Lock()


class Inflater(RawIOBase):
    """The content of a gzip file, or of the `member` of a zip archive.

    Unlike `gzip.GzipFile`, it does not inflate from the start again for every step back. Where the data
    was cut short, a read gives the bytes that exist, and the next one raises EOFError.
    """

    def __init__(self, stamp: Stamp, label: str, member: ZipMember | None = None) -> None:
        self._file = open_bytes(stamp)
        self._label, self._member, self._key = label, member, (stamp, member)
        self._gap = max(_ACCESS_GAP, (member or stamp).size // _POINTS_PER_FILE)
        state = zlib.decompressobj(_BARE_DEFLATE if member else _GZIP)
        self._start = _AccessPoint(state, member.start if member else 0)
        self._point, self._position = self._start.copy(), 0
        self._recent: deque[_AccessPoint] = deque(maxlen=64)  # For blocks that overlap the one before.

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = SEEK_SET) -> int:
        self._position = self._position + offset if whence == SEEK_CUR else offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        return self.readall() if size < 0 else b"".join(self._read_pieces(size))

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer), 0
        for piece in self._read_pieces(len(view)):
            view[done : done + len(piece)] = piece
            done += len(piece)
        return done

    def close(self) -> None:
        if hasattr(self, "_file"):  # It is also called after a file has failed to open.
            self._file.close()
        super().close()

    def _read_pieces(self, size: int) -> Iterator[bytes]:
        start = self._position
        if start != self._point.position:
            points = [self._point, self._start, *self._recent, *self._shared()]
            nearest = max((p for p in points if p.position <= start), key=lambda p: p.position)
            self._point = nearest.copy()
            while self._point.position < start:
                if not self._inflate(start - self._point.position):
                    return
        self._recent.append(self._point.copy())
        try:
            while self._position < start + size and (piece := self._inflate(start + size - self._position)):
                self._position += len(piece)
                yield piece
        except EOFError:
            if self._position == start:
                raise

    def _inflate(self, most: int) -> bytes:
        """The next bytes, up to `most`. There are none only at the end."""
        point, piece, section = self._point, b"", self._section(self._point)
        while not piece:
            given = os.pread(self._file.fileno(), _INPUT, point.compressed)
            if point.state.eof:
                # A gzip file may have several members, and zeros may pad the last.
                if self._member or not given.strip(b"\0"):
                    return b""
                point.state = zlib.decompressobj(_GZIP)
            try:
                piece = point.state.decompress(given, min(most, _OUTPUT))
            except zlib.error as error:
                raise self._damaged(str(error)) from error
            if not given and not piece:
                raise EOFError("the compressed data ends early")
            unused = point.state.unused_data if point.state.eof else point.state.unconsumed_tail
            point.compressed += len(given) - len(unused)
        point.position += len(piece)
        if self._member:  # zlib verifies only the checksums of gzip.
            point.checksum = zlib.crc32(piece, point.checksum)
            if point.position == self._member.size and point.checksum != self._member.checksum:
                raise self._damaged("the data fails its checksum")
        reached = self._section(point)
        if reached > section and reached not in map(self._section, self._shared()):
            with _lock:
                _shared_points.append((self._key, point.copy()))
        return piece

    def _section(self, point: _AccessPoint) -> int:
        """Each section gets one access point. Inflated bytes count too, for data that shrinks very much."""
        return max(point.compressed - self._start.compressed, point.position // 16) // self._gap

    def _shared(self) -> list[_AccessPoint]:
        with _lock:
            return [point for key, point in _shared_points if key == self._key]

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self._label} is damaged and cannot be inflated ({cause}). Copy or write it again."
        )
