"""The bytes of a plain or gzipped file, read from any position."""

import threading
import zlib
from collections import deque
from typing import Any, BinaryIO, NamedTuple

from ...errors import InputError
from .files import Stamp

_INPUT = 1 << 15  # Compressed bytes per call of zlib.
_SKIP = 1 << 20  # Bytes inflated and discarded at a time, on the way to a position.
_LANDMARK_GAP = 1 << 20  # The least compressed bytes between two landmarks,
_LANDMARKS_PER_FILE = 128  # and the most that one file gets.


class PlainBytes:
    """A file that is stored as it is."""

    is_cut = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, position: int, size: int) -> bytes:
        """`size` bytes from `position`, or fewer at the end."""
        self._file.seek(position)
        return self._file.read(size)


class _Point(NamedTuple):
    """A place from which inflating can go on. It holds about 60 kB."""

    position: int
    compressed: int
    inflater: Any


# zlib's state does not pickle, so it cannot travel with a trajectory. The threads of a process share
# the latest landmarks instead: whoever passes one first, usually the scan, leaves it for the others.
_landmarks: deque[tuple[Stamp, _Point]] = deque(maxlen=512)
_lock = threading.Lock()


class GzipBytes:
    """A gzip file of one or more members. `is_cut` turns true when a read meets an unfinished end."""

    _position: int
    _compressed: int
    _inflater: Any

    def __init__(self, file: BinaryIO, stamp: Stamp, label: str) -> None:
        self._file, self._stamp, self._label = file, stamp, label
        self._gap = max(_LANDMARK_GAP, stamp.size // _LANDMARKS_PER_FILE)
        self._start = _Point(0, 0, _new_inflater())
        self._recent: deque[_Point] = deque(maxlen=64)  # For blocks that overlap the one before.
        self._resume(self._start)
        self.is_cut = False

    def read(self, position: int, size: int) -> bytes:
        """`size` inflated bytes from `position`, or fewer at the end."""
        if position != self._position:
            self._seek(position)
        self._recent.append(self._here())
        return self._inflate(size)

    def _seek(self, position: int) -> None:
        points = [self._start, self._here(), *self._recent, *self._landmarks()]
        self._resume(max((p for p in points if p.position <= position), key=lambda p: p.position))
        while self._position < position and self._inflate(min(_SKIP, position - self._position)):
            pass

    def _inflate(self, size: int) -> bytes:
        pieces = []
        while size:
            self._file.seek(self._compressed)
            given = self._file.read(_INPUT)
            if self._inflater.eof:
                if not given.strip(b"\0"):  # Zeros may pad the last member.
                    break
                self._inflater = _new_inflater()
            try:
                piece = self._inflater.decompress(given, size)
            except zlib.error as error:
                raise InputError(
                    f"{self._label} is damaged and cannot be inflated ({error}). Copy or write it again."
                ) from error
            if not given and not piece:
                self.is_cut = True
                break
            left = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail
            self._advance(len(piece), len(given) - len(left))
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)

    def _advance(self, inflated: int, compressed: int) -> None:
        stretch = self._compressed // self._gap
        self._position += inflated
        self._compressed += compressed
        reached = self._compressed // self._gap
        if reached > stretch and all(p.compressed // self._gap != reached for p in self._landmarks()):
            with _lock:
                _landmarks.append((self._stamp, self._here()))

    def _landmarks(self) -> list[_Point]:
        with _lock:
            return [point for stamp, point in _landmarks if stamp == self._stamp]

    def _here(self) -> _Point:
        return _Point(self._position, self._compressed, _copy(self._inflater))

    def _resume(self, point: _Point) -> None:
        self._position, self._compressed = point.position, point.compressed
        self._inflater = _copy(point.inflater)


def _new_inflater() -> Any:
    return zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)


def _copy(inflater: Any) -> Any:
    return inflater if inflater.eof else inflater.copy()  # A finished one is never fed again.
