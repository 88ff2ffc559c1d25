"""A text file as pages of whole lines, in UTF-8 with Unix line ends, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import Any, NamedTuple

from ...errors import InputError
from ..io.files import Stamp, open_bytes
from ..io.inflater import Inflater

PAGE_BYTES = 1 << 18
MAX_LINE_BYTES = 1 << 23

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# A byte-order mark, a no-break space, a minus sign, and the wide brackets of East Asian keyboards.
_TYPOGRAPHY = {"\ufeff": "", "\u00a0": " ", "\u2212": "-", "\uff08": "(", "\uff09": ")"}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or export it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Export it as CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
}


class Page(NamedTuple):
    """Lines that each end in a newline. `position` and `size` locate them in the (inflated) file.

    A last line that lacks its line end comes as a page of its own, which is not `complete`.
    """

    position: int
    size: int
    text: bytes
    complete: bool = True


class Pages:
    """An open text file. `is_cut` turns true when reading meets the unfinished end of compressed data."""

    def __init__(self, content: "BufferedReader[Any] | Inflater", label: str) -> None:
        self._content, self._label = content, label
        self.is_cut = False
        self._encoding = _encoding(self._read(0, 512), label)
        self._latest = Page(0, 0, b"")

    def __iter__(self) -> Iterator[Page]:
        position, rest = 0, b""
        while more := self._read(position + len(rest), PAGE_BYTES):
            data = rest + more
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self._label} has a line of more than {MAX_LINE_BYTES >> 20} MiB, at byte "
                    f"{position:,}. Write one frame per line, or store so many features as .npy or HDF5."
                )
            if size := self._whole_lines(data):
                yield Page(position, size, self._clean(data[:size]))
            position, rest = position + size, data[size:]
        if rest:
            yield Page(position, len(rest), self._clean(rest), rest.endswith("\r".encode(self._encoding)))

    def text(self, position: int, size: int) -> bytes:
        """The text of a page that iteration has given before."""
        if self._latest[:2] != (position, size):
            self._latest = Page(position, size, self._clean(self._read(position, size)))
        return self._latest.text

    def _read(self, position: int, size: int) -> bytes:
        self._content.seek(position)
        try:
            return self._content.read(size)
        except EOFError:
            self.is_cut = True
            return b""

    def _whole_lines(self, data: bytes) -> int:
        """How many bytes of `data` are finished lines."""
        newline, carriage = "\n".encode(self._encoding), "\r".encode(self._encoding)
        unit = len(newline)
        # A carriage return at the very end may be half of a line end.
        for mark, stop in ((newline, len(data)), (carriage, len(data) - unit)):
            found = data.rfind(mark, 0, stop)
            while found > 0 and found % unit:
                found = data.rfind(mark, 0, found + unit - 1)
            if found >= 0:
                return found + unit
        return 0

    def _clean(self, data: bytes) -> bytes:
        if self._encoding != "utf-8" or not data.isascii():
            text = self._decode(data)
            for fancy, plain in _TYPOGRAPHY.items():
                text = text.replace(fancy, plain)
            data = text.encode()
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data if data.endswith(b"\n") else data.rstrip(b"\x1a") + b"\n"  # DOS ends files with Ctrl-Z.

    def _decode(self, data: bytes) -> str:
        try:
            return data.decode(self._encoding)
        except UnicodeDecodeError:
            # Code pages agree on digits and separators, so the choice can only misspell a name.
            return data.decode("cp1252" if self._encoding == "utf-8" else self._encoding, "replace")


@contextmanager
def open_pages(stamp: Stamp, label: str) -> Iterator[Pages]:
    """Open a file, which is gzipped or not according to its first bytes."""
    with BufferedReader(open_bytes(stamp)) as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
        with Inflater(stamp, label) if is_gzipped else file as content:
            yield Pages(content, label)


def _encoding(start: bytes, label: str) -> str:
    """The encoding that the first bytes show. Refuses what is not text."""
    for magic, kind in _CONTAINERS.items():
        if start.startswith(magic):
            raise InputError(f"{label} is {kind}.")
    for encoding in (*_WIDE_ENCODINGS, "utf-8"):
        text = codecs.getincrementaldecoder(encoding)("replace").decode(start)
        # Text in another width than the one tried comes out as control characters or as CJK.
        fits = encoding == "utf-8" or text.startswith("\ufeff") or (text and text[:8].isascii())
        if fits and not _CONTROL.search(text.rstrip("\0") or text):
            return encoding
    raise InputError(
        f"{label} is neither text nor a binary format that koopstream knows by its extension. "
        "Give an MD trajectory, an HDF5, .npy or .npz file, or a table of numbers."
    )
