"""Virtual datasets, pieced together from their sources.

HDF5 reads zeros from any source that it cannot open, even if it only lacks file descriptors, and it
keeps them all open. So the mapping is followed here.
"""

import math
import os
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from h5py import h5d, h5o, h5s
from numpy.typing import NDArray

from ...errors import InputError
from ..arrays.shapes import Shape
from ..io.files import OpenFiles, Stamp
from ..io.hdf5_files import open_file, reporting_damage
from .access import Place, stamp_of
from .dataset import Box, Dataset, StoredDataset, checked_storage
from .headers import stored_type


class Piece(NamedTuple):
    """The box `origin` of `source` appears at `target`. Their axes longer than 1 match, in order."""

    target: Box
    source: Dataset
    origin: Box

    def copy(self, box: Box, values: NDArray, files: OpenFiles) -> None:
        """Write this piece's share of `box`, whose steps are 1, into `values`."""
        shares, within = [], []
        for axis, wanted in zip(self.target, box, strict=True):
            share = slice(bisect_left(axis, wanted.start), bisect_left(axis, wanted.stop))
            if not (inside := axis[share]):
                return
            within.append(slice(inside.start - wanted.start, inside.stop - wanted.start, inside.step))
            if len(axis) > 1:
                shares.append(share)
        origin = tuple(axis[shares.pop(0)] if len(axis) > 1 else axis for axis in self.origin)
        view = values[tuple(within)]
        view[...] = np.reshape(self.source.read(origin, files), view.shape)


@dataclass(frozen=True)
class VirtualDataset(Dataset):
    pieces: tuple[Piece, ...]

    @property
    def stamps(self) -> tuple[Stamp, ...]:
        sources = (stamp for piece in self.pieces for stamp in piece.source.stamps)
        return tuple(dict.fromkeys((*super().stamps, *sources)))

    @property
    def compressed(self) -> bool:
        return any(piece.source.compressed for piece in self.pieces)

    def read(self, box: Box, files: OpenFiles) -> NDArray:
        hull = tuple(range(axis[0], axis[-1] + 1) for axis in box)
        values = np.empty([len(axis) for axis in hull], self.dtype)
        for piece in self.pieces:
            piece.copy(hull, values, files)
        return values[tuple(slice(None, None, axis.step) for axis in box)]

    def by_row(self) -> list[Dataset]:
        if len(self.shape) < 3:
            return [self]
        rows: list[list[Piece]] = [[] for _ in range(self.shape[0])]
        for piece in self.pieces:
            for row in piece.target[0]:
                rows[row].append(piece)
        return [replace(self, pieces=tuple(pieces)) for pieces in rows]


def describe(opened: h5d.DatasetID, place: Place, name: str, within: tuple[Place, ...] = ()) -> Dataset:
    """The dataset at `place`, if all its values exist. It is a source of the virtual datasets `within`."""
    creation, shape, (dtype, plain) = opened.get_create_plist(), opened.shape, stored_type(opened)
    if creation.get_layout() != h5d.VIRTUAL:
        return StoredDataset(shape, dtype, place, checked_storage(opened, creation, name), plain)
    if any((outer.holder.path, outer.path) == (place.holder.path, place.path) for outer in within):
        raise InputError(f"{name} is a virtual dataset that is its own source. Write it again.")
    pieces = []
    with OpenFiles() as files:
        for i in range(creation.get_virtual_count()):
            target = _box(creation.get_virtual_vspace(i), shape, name)
            if all(target):
                file, path = creation.get_virtual_filename(i), creation.get_virtual_dsetname(i)
                source, source_name = _source(file, path, name, (*within, place), files)
                origin = _box(creation.get_virtual_srcspace(i), source.shape, name)
                pieces.append(_checked(Piece(target, source, origin), source_name, name))
    _check_covered(pieces, shape, name)
    return VirtualDataset(shape, dtype, place, tuple(pieces))


def _source(
    file: str, path: str, name: str, within: tuple[Place, ...], files: OpenFiles
) -> tuple[Dataset, str]:
    """The dataset that a mapping names, and its name for messages."""
    file, path = file.replace("%%", "%"), "/" + path.replace("%%", "%").lstrip("/")
    found = _find(file, within[-1])
    if found is None:
        raise InputError(f"{name} is a virtual dataset whose source {file} is missing. Restore that file.")
    opened, source_name = files.get(found, lambda: open_file(found)), f"{found}:{path}"
    with reporting_damage(source_name):
        item = h5o.open(opened.id, path.encode()) if opened.get(path) is not None else None
        if not isinstance(item, h5d.DatasetID) or stored_type(item)[0].kind not in "fiub":
            raise InputError(
                f"{name} is a virtual dataset whose source {source_name} is missing or holds no numbers. "
                "Restore that dataset."
            )
        place = Place(found, stamp_of(opened.id), path.encode(), stamp_of(item))
        return describe(item, place, source_name, within), source_name


def _find(file: str, virtual: Place) -> str | None:
    """A source file: as named, from the virtual dataset's folder or the current one, or moved beside it."""
    linked = virtual.holder.path != virtual.stamp.path
    homes = [virtual.holder.path] if linked else [virtual.file, virtual.holder.path]
    if file == ".":
        return homes[0]
    folders = [*map(os.path.dirname, homes), os.getcwd()]
    names = [file, os.path.basename(file)] if os.path.isabs(file) else [file]
    return next(filter(os.path.isfile, (os.path.join(f, name) for name in names for f in folders)), None)


def _box(space: Any, shape: Shape, name: str) -> Box:
    """A selection in a dataset of that shape, as one range per axis."""
    kind = space.get_select_type()
    if kind in (h5s.SEL_ALL, h5s.SEL_NONE):
        return tuple(range(length if kind == h5s.SEL_ALL else 0) for length in shape)
    if kind != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        _refuse_mapping(name)
    box = []
    for start, stride, count, block in zip(*space.get_regular_hyperslab(), strict=True):
        if h5s.UNLIMITED in (count, block) or (count > 1 and block not in (1, stride)):
            _refuse_mapping(name)
        step = stride if count > 1 and block == 1 else 1
        box.append(range(start, start + count * block * step, step))
    return tuple(box)


def _refuse_mapping(name: str) -> NoReturn:
    raise InputError(
        f"{name} is a virtual dataset that is not made of fixed slices of its sources, so it cannot be "
        "checked. Give the source files themselves, or copy it into an ordinary dataset."
    )


def _checked(piece: Piece, source_name: str, name: str) -> Piece:
    shape = piece.source.shape
    wanted, offered = ([len(axis) for axis in box if len(axis) != 1] for box in (piece.target, piece.origin))
    if (
        math.prod(wanted) != math.prod(offered)
        or len(piece.origin) != len(shape)
        or any(axis[-1] >= length for axis, length in zip(piece.origin, shape, strict=True))
    ):
        raise InputError(
            f"{name} is a virtual dataset whose source {source_name} has shape {shape}, which is shorter or "
            "longer than it expects. Complete the source, or build the virtual dataset again."
        )
    if wanted != offered:
        _refuse_mapping(name)
    return piece


def _check_covered(pieces: list[Piece], shape: Shape, name: str) -> None:
    covered = h5s.create_simple(shape)
    covered.select_none()
    for piece in pieces:
        # Blocks where possible: the library is slow to unite selections of single values.
        axes = [
            (a.start, 1, 1, len(a)) if a.step == 1 else (a.start, len(a), a.step, 1) for a in piece.target
        ]
        covered.select_hyperslab(*zip(*axes, strict=True), op=h5s.SELECT_OR)
    if missing := math.prod(shape) - covered.get_select_npoints():
        raise InputError(
            f"{name} is a virtual dataset with no source for {missing:,} of its {math.prod(shape):,} values. "
            "Build it again with the shape that its sources fill."
        )
