"""Text files as streams of lines that can be entered anywhere, even when they are gzipped."""

from io import SEEK_CUR, SEEK_SET, BufferedReader, FileIO, RawIOBase
from typing import Any

from ..io.compression import GzipBytes
from ..io.plain import open_bytes
from .reader import File


def open_seekable(file: File) -> BufferedReader:
    """The content of a file. Reading beyond the unfinished end of a gzipped one raises EOFError."""
    raw = open_bytes(file.stamp)
    if file.label.lower().endswith(".gz"):
        return BufferedReader(_Inflated(raw, file), 1 << 18)
    return BufferedReader(raw, 1 << 15)


class _Inflated(RawIOBase):
    """Unlike `gzip.GzipFile`, it does not inflate from the start again for every step back."""

    def __init__(self, raw: FileIO, file: File) -> None:
        self._raw, self._position = raw, 0
        self._content = GzipBytes(raw, file.stamp, file.label)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        text = self._content.read(self._position, len(buffer))
        if not text and self._content.is_cut:
            raise EOFError
        buffer[: len(text)] = text
        self._position += len(text)
        return len(text)

    def seek(self, offset: int, whence: int = SEEK_SET) -> int:
        self._position = offset + self._position * (whence == SEEK_CUR)
        return self._position

    def close(self) -> None:
        self._raw.close()
        super().close()
