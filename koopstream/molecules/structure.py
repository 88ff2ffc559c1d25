"""The topology of a system, with one frame of coordinates where its file has them."""

from __future__ import annotations

import gzip
import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

if TYPE_CHECKING:
    import mdtraj

_WITH_COORDINATES = (".pdb", ".gro", ".cif", ".mmcif", ".pdbx", ".mol2", ".arc", ".hoomdxml", ".gsd", ".lh5")
_WITHOUT_COORDINATES = (".prmtop", ".parm7", ".prm7", ".psf")
_HDF5 = (".h5", ".hdf5")


@dataclass(frozen=True, eq=False)
class Structure:
    """What feature definitions are resolved against.

    Attributes:
        topology: The atoms, residues, chains and bonds.
        xyz: The first frame in nm, (atoms, 3), or None.
        box: Its box vectors as rows in nm, (3, 3), or None.
        name: What messages call it.
    """

    topology: mdtraj.Topology
    xyz: NDArray[np.float32] | None
    box: NDArray[np.float32] | None
    name: str


def load_structure(top: object) -> Structure:
    """The structure of a file, an `mdtraj.Topology` or the first frame of an `mdtraj.Trajectory`."""
    import mdtraj

    if isinstance(top, Structure):
        return top
    if isinstance(top, mdtraj.Topology | mdtraj.Trajectory):
        return _structure(top, "the topology")
    if not isinstance(top, str | os.PathLike):
        raise InputError(
            f"A topology cannot be taken from a value of type {type(top).__name__}. "
            "Give a file such as protein.pdb, an mdtraj.Topology or an mdtraj.Trajectory."
        )
    name = os.fspath(top)
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"{name}: there is no such topology file. Check the path.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    known = _WITH_COORDINATES + _WITHOUT_COORDINATES + _HDF5
    if suffix not in known:
        raise InputError(f"{name} is not a topology that mdtraj reads. Give one of {', '.join(known)}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # mdtraj remarks on dummy boxes and repeated residue numbers.
            loaded = _read_hdf5(path) if suffix in _HDF5 else _read(path, suffix)
    except Exception as error:  # mdtraj's parsers raise every kind, from IndexError to AssertionError.
        raise InputError(
            f"{name} cannot be read as a {suffix} topology ({type(error).__name__}: {error}). "
            "Check that the file is complete and that its extension is right."
        ) from error
    return _structure(loaded, name)


def _structure(loaded: mdtraj.Topology | mdtraj.Trajectory, name: str) -> Structure:
    topology = getattr(loaded, "topology", loaded)
    if topology is None or topology.n_atoms == 0:
        raise InputError(f"{name} has no atoms. Give a structure of the simulated system.")
    if topology is loaded or loaded.n_frames == 0:
        return Structure(topology, None, None, name)
    box = loaded.slice(0, copy=False).unitcell_vectors
    return Structure(topology, loaded.xyz[0].copy(), None if box is None else box[0].astype(np.float32), name)


def _read(path: Path, suffix: str) -> mdtraj.Topology | mdtraj.Trajectory:
    import mdtraj

    # A plain copy, since mdtraj wants a lower-case extension and inflates only some formats.
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "structure" + suffix)
        if suffix in (".pdb", ".gro") or opener is gzip.open:
            with opener(path, "rb") as lines, open(copy, "wb") as out:
                out.writelines(_first_frame(lines, suffix))
        else:
            os.symlink(path.resolve(), copy)
        if suffix == ".pdb":
            return mdtraj.load_pdb(copy)  # `load` would parse it twice.
        return mdtraj.load_topology(copy) if suffix in _WITHOUT_COORDINATES else mdtraj.load(copy)


def _first_frame(lines: Iterable[bytes], suffix: str) -> Iterator[bytes]:
    """The lines of a file without its later frames, all of which mdtraj would parse and keep."""
    lines = iter(lines)
    if suffix == ".gro":
        title, count = next(lines, b""), next(lines, b"")
        yield from (title, count)
        yield from (line for _, line in zip(range(int(count) + 1), lines, strict=False))
    elif suffix == ".pdb":
        for line in lines:
            yield line
            if line[:6].strip() in (b"ENDMDL", b"END"):
                break
        yield from (line for line in lines if line.startswith(b"CONECT"))
    else:
        yield from lines


def _read_hdf5(path: Path) -> mdtraj.Trajectory:
    """The first frame of mdtraj's own format, for which mdtraj itself would need PyTables."""
    import h5py
    import mdtraj

    with h5py.File(path, "r") as file:
        described = json.loads(file["topology"][0])
        xyz = file["coordinates"][:1]
        cell = {f"unit{key}": file[key][:1] for key in ("cell_lengths", "cell_angles") if key in file}
    topology = mdtraj.Topology()
    for chain in described["chains"]:
        in_chain = topology.add_chain(chain.get("chain_id"))
        for residue in chain["residues"]:
            in_residue = topology.add_residue(
                residue["name"], in_chain, residue.get("resSeq"), residue.get("segmentID", "")
            )
            for atom in residue["atoms"]:
                try:
                    element = mdtraj.element.get_by_symbol(atom["element"])
                except KeyError:
                    element = mdtraj.element.virtual
                topology.add_atom(atom["name"], element, in_residue)
    for first, second, *_ in described["bonds"]:
        topology.add_bond(topology.atom(first), topology.atom(second))
    return mdtraj.Trajectory(xyz, topology, **cell)
