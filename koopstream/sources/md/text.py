"""What the text formats share: one pass notes where each frame begins, and reads go straight there."""

import bz2
from abc import abstractmethod
from array import array
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from io import BufferedReader
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...molecules.lines import plain_text
from ..io.files import OpenFiles, open_bytes
from ..io.inflater import Inflater
from .reader import Coordinates, File, Indices, Reader, ScannedFile, TimeStamps

_LONGEST_LINE = 1 << 16


class Head(NamedTuple):
    """What the first pass learns about a frame. `time` is in ps, as it was written."""

    n_atoms: int
    time: bytes | None = None
    step: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class TextReader(Reader):
    """Frame i takes the bytes from `offsets[i]` up to `offsets[i + 1]`."""

    PER_FRAME = ("offsets",)
    NANOSECONDS_PER_FRAME = 15_000.0
    NANOSECONDS_PER_ATOM = 400.0

    file: File
    offsets: Indices

    @abstractmethod
    def parse(self, lines: list[bytes], atoms: list[int]) -> tuple[NDArray, NDArray | None]:
        """Positions (atoms, 3) and box (3, 3) in nm, from the lines of one frame."""

    def atom_names(self) -> bytes | None:
        """Bytes that are equal where the topologies are, if the format holds one."""
        return None

    def atoms_touched(self, atoms: Indices) -> int:
        return len(atoms) + self.n_atoms // 4  # Every line is found, but only some are parsed.

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        stream = files.get(("md text", self.file.stamp), lambda: open_seekable(self.file))
        xyz, box = np.empty((len(frames), len(atoms), 3), np.float32), np.zeros((len(frames), 3, 3))
        wanted = atoms.tolist()
        for row, frame in enumerate(frames.tolist()):
            try:
                xyz[row], vectors = self.parse(self.lines(stream, frame), wanted)
            except (ValueError, LookupError) as error:
                raise self.file.damaged(f"at frame {frame:,}", _cause(error)) from error
            box[row] = 0.0 if vectors is None else vectors
        return Coordinates(xyz, box if box.any() else None)

    def lines(self, stream: BufferedReader, frame: int) -> list[bytes]:
        start, stop = self.offsets[frame - self.held_from :][:2].tolist()
        stream.seek(start)
        return plain_text(stream.read(stop - start)).splitlines()

    def first_lines(self) -> list[bytes]:
        """The lines of frame 0, or none if there is no frame."""
        with open_seekable(self.file) as stream:
            return self.lines(stream, 0) if self.n_frames else []


SkipFrame = Callable[[BufferedReader], Head | None]


def scan(file: File, kind: str, cls: type[TextReader], skip_frame: SkipFrame, title: int = 0) -> ScannedFile:
    """Find the frames of a file in the format `kind`, behind `title` lines that belong to none.

    `skip_frame` consumes one frame. It returns None if no frame is left, and raises EOFError if the file
    ends within it and ValueError if it is malformed.
    """
    heads: list[Head] = []
    with open_seekable(file) as stream:
        offsets, cut = array("q", [0]), False
        try:
            line = stream.readline(_LONGEST_LINE)
            if line.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or (line.isascii() and b"\r" in line.rstrip()):
                raise InputError(
                    f"{file.label} was saved as UTF-16 or with the line ends of old Macs. Save it as ASCII "
                    "text with Unix or Windows line ends."
                )
            if len(line) == _LONGEST_LINE:
                raise ValueError("it has no lines")
            start = stream.seek(len(BOM_UTF8) if line.startswith(BOM_UTF8) else 0)
            offsets[0] = start + sum(map(len, islice(stream, title)))
            while not _only_blanks_left(stream) and (head := skip_frame(stream)):
                if heads and head.n_atoms != heads[0].n_atoms:
                    if head.n_atoms < heads[0].n_atoms and _only_blanks_left(stream):
                        raise EOFError
                    raise ValueError(f"it has {head.n_atoms:,} atoms, and frame 0 has {heads[0].n_atoms:,}")
                heads.append(head)
                offsets.append(stream.tell())
        except EOFError:
            cut = True
        except InputError:
            raise
        except (ValueError, LookupError, OverflowError) as error:
            if not heads:
                raise file.is_not(kind, _cause(error)) from error
            raise file.damaged(f"at frame {len(heads):,}", _cause(error)) from error
    n_atoms = heads[0].n_atoms if heads else 0
    reader = cls(file=file, n_atoms=n_atoms, n_frames=len(heads), offsets=np.array(offsets))
    return ScannedFile(reader, _clock(heads), cut, reader.atom_names())


def open_seekable(file: File) -> BufferedReader:
    """The content of a file. Reading beyond the unfinished end of a compressed one raises EOFError."""
    with open_bytes(file.stamp) as stream:
        magic = stream.read(3)
    if magic.startswith(b"\x1f\x8b"):
        return BufferedReader(Inflater(file.stamp, file.label), 1 << 18)
    if magic == b"BZh":  # To go back, it must start again at the beginning.
        return BufferedReader(bz2.BZ2File(file.stamp.path), 1 << 22)
    return BufferedReader(open_bytes(file.stamp), 1 << 15)


def next_lines(stream: BufferedReader, count: int, n_fields: Collection[int] = ()) -> list[bytes]:
    """The next lines. Raises EOFError if the file ends within them.

    A last line without a line break is whole if it ends in three numbers with equally many decimals, and
    has one of `n_fields` fields: by default, as many as the line before.
    """
    lines = list(islice(stream, count))
    if len(lines) < count:
        raise EOFError
    if lines and not lines[-1].endswith(b"\n"):
        fields = lines[-1].split()
        decimals = {len(field.partition(b".")[2]) for field in fields[-3:]}
        expected = n_fields or [len(line.split()) for line in lines[-2:-1]]
        if len(fields) < 3 or len(fields) not in expected or len(decimals) > 1 or 0 in decimals:
            raise EOFError
    return lines


def atom_count(text: bytes) -> int:
    if not text.strip().isdigit() or not 0 < int(text) < 1 << 31:
        shown = text.strip()[:40].decode(errors="replace")
        raise ValueError(f"{shown!r} stands where the atom count belongs")
    return int(text)


def fixed_columns(lines: Sequence[bytes], start: int, width: int) -> NDArray[np.float64]:
    """The (lines, 3) numbers that stand side by side, each `width` wide, from column `start`."""
    text = b"".join([line[start : start + 3 * width] for line in lines])
    if len(text) != 3 * width * len(lines):
        raise ValueError("the line of an atom is too short")
    return numbers(text, width).reshape(-1, 3)


def numbers(text: bytes, width: int) -> NDArray[np.float64]:
    if b"\0" in text:  # numpy would take them for padding.
        raise ValueError("it holds zero bytes")
    return np.frombuffer(text, f"S{width}").astype(np.float64)


def free_columns(lines: Sequence[bytes], columns: Sequence[int]) -> NDArray[np.float64]:
    """The (lines, columns) numbers of lines whose fields are separated by blanks."""
    return np.array([[float(fields[column]) for column in columns] for fields in map(bytes.split, lines)])


def _only_blanks_left(stream: BufferedReader) -> bool:
    ahead = stream.peek(1)
    if not ahead.isspace():
        return not ahead
    position, rest = stream.tell(), stream.read(_LONGEST_LINE)
    stream.seek(position)
    return len(rest) < _LONGEST_LINE and not rest.strip()


def _clock(heads: Sequence[Head]) -> TimeStamps:
    steps = np.array([head.step for head in heads if head.step is not None], np.int64)
    times = [head.time for head in heads if head.time is not None]
    known_steps = steps if len(steps) == len(heads) else None
    if not times or len(times) < len(heads):
        return TimeStamps(steps=known_steps)
    # Stamps of few decimals are taken as exact: they are more often shortened than rounded.
    decimals = max(len(time.partition(b".")[2]) for time in times)
    return TimeStamps(np.array(list(map(float, times))), known_steps, rounding=10.0 ** -max(decimals, 3))


def _cause(error: Exception) -> str:
    return "a line or a field is missing" if isinstance(error, LookupError) else str(error)[:120]
