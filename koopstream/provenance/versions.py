"""Knowing a file by its content, wherever it lies."""

import hashlib
import os
from functools import lru_cache
from typing import NamedTuple

import deflate

_PIECES, _PIECE_BYTES, _READ_BYTES = 8, 2048, 1 << 20


class Version(NamedTuple):
    """What is known of the bytes of a trajectory. Release 0.1.0 saved the stamps alone, as `fit` does.

    Attributes:
        stamps: The size and modification time of its files.
        key: A digest of a few pieces of the files, which a copy has too.
        checksum: That of every byte. Only the files of a small project have one.
        part: Which of the trajectories in these files it is.
    """

    stamps: str
    key: str = ""
    checksum: str = ""
    part: str = ""

    @classmethod
    def parse(cls, text: str) -> "Version":
        return cls(*text.split("|", 3))

    def __str__(self) -> str:
        return "|".join(self).rstrip("|")


def same_version(ours: str, theirs: str) -> bool:
    """Whether two versions hold the same bytes, by the best evidence that both have."""
    a, b = Version.parse(ours), Version.parse(theirs)
    if a.key and b.key and a.key != b.key:
        return False
    return a.checksum == b.checksum if a.checksum and b.checksum else a.stamps == b.stamps


def file_version(path: str, whole: bool) -> Version:
    """The version of one file, with a checksum if `whole`."""
    status = os.stat(path)
    return _read_version(path, whole, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1 << 16)
def _read_version(path: str, whole: bool, size: int, modified: int, touched: int) -> Version:
    """`touched` renews the cache after each write, even if the modification time was set back."""
    key, checksum = hashlib.sha256(b"%d" % size), 0
    with open(path, "rb", buffering=0) as file:
        for i in range(_PIECES):
            start = max(0, size - _PIECE_BYTES) * i // (_PIECES - 1)
            key.update(os.pread(file.fileno(), _PIECE_BYTES, start))
        while whole and (data := file.read(_READ_BYTES)):
            checksum = deflate.crc32(data, checksum)
    return Version(f"{size}@{modified}", key.hexdigest()[:16], f"{checksum:08x}" if whole else "")
