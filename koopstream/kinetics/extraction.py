"""Chosen frames of a source, written as structures."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import cycle
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..features.atoms import as_selection, select
from ..molecules.structure import Structure
from ..molecules.superposition import superpose
from ..molecules.whole import make_whole, solute_atoms
from ..runtime.atomic import Path, check_output, replacing
from ..sources.collection import Source
from ..sources.io.files import OpenFiles, unchanged
from ..sources.md.reader import ANGSTROM, box_vectors
from ..sources.md.recording import Recording, read_checked
from ..sources.md.scanner import with_example
from ..sources.origins import Origins
from ..sources.source import Data, as_source
from ..sources.trajectory import narrowed

SUFFIXES = (".pdb", ".gro", ".xtc", ".dcd", ".nc", ".ncdf", ".netcdf")
_BLOCK_BYTES = 1 << 25

# The positions (frames, atoms, 3) and the edges of the box (frames, 3) in nm, and its angles in degrees.
Block = tuple[NDArray, NDArray, NDArray]


def extract(
    data: Data,
    frames: ArrayLike,
    out: Path,
    *,
    whole: bool = False,
    align: str | ArrayLike | bool | None = None,
    top: Any = None,
) -> None:
    """Write frames of the MD files behind `data`, with all their atoms and their box.

    Args:
        data: A source of MD files or objects, or a feature store that was written from MD files.
        frames: Rows of (trajectory, frame), counted from 0 as in `data`. They are written in this order.
        out: A name that ends in .pdb, .gro, .xtc, .dcd or .nc.
        whole: Join molecules that the box has split, and place the solvent around the solute.
        align: Make the frames whole, and lay these atoms of each on those of the first one written. Give a
            selection, atom indices, or True for the heavy atoms of the solute. The box is not turned.
        top: A topology to use instead of the one that `data` was opened or written with.

    Returns:
        Nothing. The file appears once it is complete. All its frames have the time 0.

    Examples:
        >>> import tempfile
        >>> import mdtraj
        >>> import koopstream as ks
        >>> data = ks.source("examples/swarm", top="examples/swarm/peptide.pdb", features="backbone-torsions")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ks.extract(data, [(2, 10), (0, 5)], f"{folder}/two.pdb", align="backbone")
        ...     mdtraj.load(f"{folder}/two.pdb").n_frames
        2
    """
    check_output(out)
    if (suffix := os.path.splitext(out)[1].lower()) not in SUFFIXES:
        raise InputError(
            f"Structures cannot be written to {out}. End its name with one of {', '.join(SUFFIXES)}."
        )
    data, origins = as_source(data), Origins(top)
    excerpts, opened = cache(origins.of), cache(origins.open)
    places = []
    for number, frame in _rows(frames, data):
        ((origin, in_file),) = narrowed(excerpts(data.trajectories[number]), range(frame, frame + 1))
        places.append((origin, in_file[0]))
    structure = _common_structure({opened(origin): origins.structure(origin) for origin in dict(places)})
    behind = {path for origin, _ in places for path in (origin.path, origin.top) if path}
    check_output(out, [*behind, structure.name], resolved=[*data.paths, *origins.noted_paths])

    fitted = _fitted_atoms(structure, align)
    blocks = _blocks([(opened(origin), frame) for origin, frame in places], structure, whole, fitted)
    with replacing(out) as file, tempfile.TemporaryDirectory() as folder:
        # mdtraj opens files by their names, which must be ASCII.
        _write(blocks, structure, os.path.join(folder, "frames" + suffix), file)


def _rows(frames: ArrayLike, data: Source) -> list[list[int]]:
    try:
        rows = np.atleast_2d(frames)
    except ValueError:
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or rows.dtype.kind not in "iu" or not len(rows):
        raise InputError(
            "frames must be one or more rows of two whole numbers, (trajectory, frame), such as "
            "[(0, 120), (3, 7)]."
        )
    for number, frame in rows.tolist():
        if not 0 <= number < len(data):
            raise InputError(
                f"There is no trajectory {number}: the source has {len(data):,}, counted from 0."
            )
        if not 0 <= frame < data.lengths[number]:
            raise InputError(
                f"There is no frame {frame} in trajectory {number}, {data.names[number]}: it has "
                f"{data.lengths[number]:,}, counted from 0."
            )
    return rows.tolist()


def _common_structure(structures: dict[Recording, Structure]) -> Structure:
    names = cache(lambda structure: [(atom.residue.name, atom.name) for atom in structure.topology.atoms])
    first, structure = next(iter(structures.items()))
    for recording, own in structures.items():
        if own is not structure and names(own) != names(structure):
            raise InputError(
                f"{recording.label} and {first.label} hold different molecules, which one file cannot. "
                "Extract the frames of each into a file of its own."
            )
        if recording.reader.n_atoms != structure.n_atoms:
            raise InputError(
                f"{recording.label} has {recording.reader.n_atoms:,} atoms, but {structure.name} has "
                f"{structure.n_atoms:,}. Give a topology of exactly the atoms that were saved."
            )
    return with_example(structure, first.reader)


def _fitted_atoms(structure: Structure, align: Any) -> NDArray[np.uint32] | None:
    if align is None or align is False:
        return None
    if align is True:
        atoms = np.flatnonzero(solute_atoms(structure) & structure.heavy)
    else:
        atoms = select(structure, as_selection(align))
    if len(atoms) < 3:
        raise InputError(
            f"align={align!r} finds {len(atoms)} atoms, which fix no rotation. Select three or more."
        )
    return atoms.astype(np.uint32)


def _blocks(
    places: list[tuple[Recording, int]], structure: Structure, whole: bool, fitted: NDArray | None
) -> Iterator[Block]:
    atoms, reference = np.arange(structure.n_atoms), None
    size = max(1, _BLOCK_BYTES // (12 * len(atoms)))
    for block in (places[start : start + size] for start in range(0, len(places), size)):
        xyz, box = np.empty((len(block), len(atoms), 3), np.float32), np.zeros((len(block), 3, 3), np.float32)
        with OpenFiles() as files, unchanged({stamp for each, _ in block for stamp in each.stamps}):
            # Each file is read from its start to its end, which a gzipped one needs.
            for row in sorted(range(len(block)), key=lambda row: (block[row][0].label, block[row][1])):
                each, frame = block[row]
                own = read_checked(each.reader, each.label, np.array([frame]), atoms, files)
                xyz[row], box[row] = own.xyz[0], 0 if own.box is None else own.box[0]
        if whole or fitted is not None:
            xyz = make_whole(structure, xyz, box)
        lengths, angles = _cell(box)
        # Formats take the first edge to lie along x. CHARMM's does not, so its atoms turn with it.
        if (turned := np.triu(box, 1).any(axis=(1, 2)) & lengths.all(axis=1)).any():
            xyz[turned] = xyz[turned] @ np.linalg.solve(box[turned], box_vectors(lengths, angles)[turned])
        if fitted is not None:
            reference = xyz[0].astype(np.float64) if reference is None else reference
            superpose(xyz, reference, fitted, len(atoms))
        yield xyz, lengths, angles


def _cell(box: NDArray) -> tuple[NDArray, NDArray]:
    """The lengths of the edges, and the angles α, β, γ."""
    first, second = box[:, [1, 0, 0]].astype(np.float64), box[:, [2, 2, 1]]
    cosines, sines = (first * second).sum(axis=2), np.linalg.norm(np.cross(first, second), axis=2)
    return np.linalg.norm(box, axis=2), 90 - np.degrees(np.arctan2(cosines, sines))


def _write(blocks: Iterator[Block], structure: Structure, name: str, file: BinaryIO) -> None:
    """Let mdtraj write the file `name`, and copy that into `file`."""
    import mdtraj

    records: list[bytes] = []
    topology, own_names = structure.topology, structure.contents.own_names
    if len(own_names) != structure.n_atoms:  # The format keeps none, or lists an atom in two locations.
        own_names = [(atom.residue.name, atom.name) for atom in topology.atoms]
    if name.endswith(".gro"):  # mdtraj would let a long name or number shift the columns.
        topology = topology.copy()
        for atom in topology.atoms:
            residue = atom.residue
            residue.name, atom.name = (each[:5] for each in own_names[atom.index])
            residue.resSeq = min(residue.resSeq, residue.resSeq % 100_000)
    with warnings.catch_warnings(action="ignore"):  # mdtraj recommends the package netCDF4.
        writer = mdtraj.open(name, "w")
    with writer:
        for xyz, lengths, angles in blocks:
            times, box = np.zeros(len(xyz), np.float32), box_vectors(lengths, angles).astype(np.float32)
            cell = {"cell_lengths": lengths / ANGSTROM, "cell_angles": angles.astype(np.float32)}
            cell = cell if lengths.any() else {}
            if name.endswith(".pdb"):
                for positions, edges, own_angles in zip(xyz, lengths, angles, strict=True):
                    record = b"CRYST1%9.3f%9.3f%9.3f%7.2f%7.2f%7.2f P 1           1\n"
                    records.append(record % (*edges / ANGSTROM, *own_angles) if edges.any() else b"")
                    writer.write(positions / ANGSTROM, topology, modelIndex=len(records))
            elif name.endswith(".gro"):
                writer.write(xyz, topology, times, box)
            elif name.endswith(".xtc"):
                writer.write(xyz, times, box=box)
            elif name.endswith(".dcd"):
                writer.write(xyz / ANGSTROM, **cell)
            else:
                writer.write(xyz / ANGSTROM, times, **cell)
    with open(name, "rb") as written:
        if not records:
            shutil.copyfileobj(written, file)
        file.writelines(_completed_pdb(written, iter(records), cycle(own_names)))


def _completed_pdb(
    lines: BinaryIO, boxes: Iterator[bytes], names: Iterator[tuple[str, str]]
) -> Iterator[bytes]:
    """mdtraj would give only the first model a box, and cut the names of residues to three letters."""
    for line in lines:
        if line.startswith(b"MODEL"):
            yield next(boxes)
        elif line.startswith((b"ATOM", b"HETATM")):
            residue, atom = (each.encode("ascii", "replace")[:4] for each in next(names))
            # A short name starts in the second column, unless its element has two letters.
            indent = b" " if len(atom) < 4 and len(line[76:78].strip()) < 2 else b""
            line = b"%b%-4b %-4b%b" % (line[:12], indent + atom, residue.rjust(3), line[21:])
        yield line
