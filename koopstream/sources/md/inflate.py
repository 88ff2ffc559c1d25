"""Text files that can be entered anywhere, even when they are gzipped."""

import zlib
from bisect import bisect_right
from functools import lru_cache
from io import SEEK_CUR, SEEK_SET, BufferedReader, FileIO, RawIOBase
from typing import Any, NamedTuple

from ..files import Stamp
from ..raw import open_bytes
from .reader import File

_GZIP = zlib.MAX_WBITS | 16
_BLOCK = 1 << 16
# A bookmark takes 40 kB. They lie 1 MB apart, and further in long files: 100 MB need 260, and 100 GB 1,100.
_LEAST_SPACING, _SPACING_SHARE = 1 << 20, 1 / 128


class _Bookmark(NamedTuple):
    """A decompressor that has turned `consumed` bytes of the file into `position` bytes of text."""

    position: int
    consumed: int
    inflater: Any


def open_seekable(file: File) -> BufferedReader:
    raw = open_bytes(file.stamp)
    if file.label.lower().endswith(".gz"):
        return BufferedReader(_Inflated(raw, _bookmarks(file.stamp)), _BLOCK)
    return BufferedReader(raw, _BLOCK)


@lru_cache(maxsize=8)
def _bookmarks(stamp: Stamp) -> list[_Bookmark]:
    """Threads share them, so that none inflates again from the start. They cannot be pickled."""
    return [_Bookmark(0, 0, zlib.decompressobj(_GZIP))]


class _Inflated(RawIOBase):
    """The content of a gzip file. Unlike `gzip.GzipFile`, it seeks from the nearest bookmark."""

    def __init__(self, raw: FileIO, bookmarks: list[_Bookmark]) -> None:
        self._raw, self._bookmarks = raw, bookmarks
        self._resume(bookmarks[0])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._raw.close()
        super().close()

    def readinto(self, buffer: Any) -> int:
        text = self._inflate(len(buffer))
        buffer[: len(text)] = text
        return len(text)

    def seek(self, offset: int, whence: int = SEEK_SET) -> int:
        target = offset + self._position * (whence == SEEK_CUR)
        nearest = self._bookmarks[bisect_right(self._bookmarks, target, key=lambda mark: mark.position) - 1]
        if not nearest.position <= self._position <= target:
            self._resume(nearest)
        while self._position < target and self._inflate(min(_BLOCK, target - self._position)):
            pass
        return self._position

    def _resume(self, bookmark: _Bookmark) -> None:
        self._position, self._inflater, self._input = bookmark.position, bookmark.inflater.copy(), b""
        self._raw.seek(bookmark.consumed)

    def _inflate(self, most: int) -> bytes:
        """At least one more byte, or none at the end. EOFError says that the file was cut."""
        text = b""
        while not text:
            self._input = self._input or self._raw.read(_BLOCK)
            if self._inflater.eof:
                if not self._input.strip(b"\0"):
                    return b""
                self._inflater = zlib.decompressobj(_GZIP)  # Another member was appended.
            starved = not self._input
            text = self._inflater.decompress(self._input, most)
            self._input = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail
            if starved and not text and not self._inflater.eof:
                raise EOFError
        self._position += len(text)
        last = self._bookmarks[-1].position
        if self._position >= last + max(_LEAST_SPACING, last * _SPACING_SHARE):
            consumed = self._raw.tell() - len(self._input)
            self._bookmarks.append(_Bookmark(self._position, consumed, self._inflater.copy()))
        return text
