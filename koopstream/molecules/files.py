"""Topology files. mdtraj reads the common formats, and MDAnalysis the others if it is installed."""

from __future__ import annotations

import bz2
import gzip
import json
import os
import re
import tempfile
import warnings
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, KoopstreamError, optional_import
from .contents import AtomRow, Contents, add_bonds, bond_array, from_mdtraj, from_rows
from .elements import element_of
from .lines import ATOM_RECORDS, cell_numbers, is_atom_record, plain_text
from .universe import from_universe

if TYPE_CHECKING:
    import mdtraj

_MDTRAJ = (".pdb", ".gro", ".cif", ".mmcif", ".pdbx", ".mol2", ".arc", ".hoomdxml", ".gsd", ".lh5")
_AMBER = (".prmtop", ".parm7", ".prm7", ".top")
_HDF5 = (".h5", ".hdf5")
_MDANALYSIS = (".tpr", ".itp", ".pqr", ".pdbqt", ".crd", ".data", ".dms", ".mmtf", ".txyz", ".xyz", ".xml")
_KNOWN = (*_MDTRAJ, ".ent", ".psf", *_AMBER, *_HDF5, *_MDANALYSIS)
_TIDIED = (".pdb", ".gro", ".mol2")
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}


def read_topology(name: str) -> Contents:
    """The contents of a topology file, which may be compressed."""
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"{name}: there is no such topology file. Check the path.")
    suffix = Path(re.sub(r"\.(gz|bz2)$", "", path.name.lower())).suffix
    if suffix not in _KNOWN:
        raise InputError(f"{name} is not named like a topology. Give one of {', '.join(_KNOWN)}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The parsers remark on dummy boxes and on what they guess.
            return _read_hdf5(path) if suffix in _HDF5 else _read(path, suffix.replace(".ent", ".pdb"))
    except KoopstreamError:
        raise
    except UnicodeDecodeError as error:
        line = error.object[error.object.rfind(b"\n", 0, error.start) + 1 :].splitlines()[0]
        raise InputError(
            f"{name} has a character that is neither ASCII nor UTF-8, in the line "
            f"{line[:80].decode(errors='replace').strip()!r}. Write that name in plain letters, or save the "
            "file as UTF-8."
        ) from error
    except Exception as error:  # The parsers raise every kind, from IndexError to AssertionError.
        raise InputError(
            f"{name} cannot be read as a {suffix} topology ({type(error).__name__}: {error}). If the file is "
            "sound and its extension is right, give the same system in another format, such as PDB."
        ) from error


def _read(path: Path, suffix: str) -> Contents:
    import mdtraj

    with _plain_copy(path, suffix) as copy:
        if suffix == ".pdb":
            return _read_pdb(copy)
        if suffix == ".psf":
            return replace(_read_psf(copy), by_mdtraj=partial(_psf_by_mdtraj, path.resolve()))
        if suffix in _MDTRAJ:
            contents = from_mdtraj(mdtraj.load(str(copy)))
            if suffix == ".gro":
                records = copy.read_bytes().splitlines()[2:-1]
                return replace(contents, own_names=_names_in(records, slice(5, 10), slice(10, 15)))
            return replace(contents, has_elements=suffix in (".cif", ".mmcif", ".pdbx", ".mol2"))
        if suffix in _AMBER and (suffix != ".top" or b"%FLAG" in copy.read_bytes()):
            return _read_prmtop(copy)
        library = optional_import("MDAnalysis", f"Reading {path}", "'koopstream[mdanalysis]'")
        if suffix in (".top", ".itp"):  # GROMACS's, which includes the files beside it.
            return from_universe(library.Universe(str(path), topology_format="ITP", to_guess=()))
        return from_universe(library.Universe(str(copy), to_guess=()))


@contextmanager
def _plain_copy(path: Path, suffix: str) -> Iterator[Path]:
    """The file as parsers want it: inflated, with a lower-case extension, and without its later frames."""
    with open(path, "rb") as file:
        start = file.read(3)
    if not start or start.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        cause = "is in UTF-16. Save it as plain text" if start else "is empty. Write it again"
        raise InputError(f"The topology {path} {cause}.")
    opener = _OPENERS.get(start, open)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "structure" + suffix)
        if suffix in _TIDIED or opener is not open:
            with opener(path, "rb") as lines, open(copy, "wb") as out:
                out.writelines(_first_frame(lines, suffix))
        else:
            os.symlink(path.resolve(), copy)
        yield copy


def _first_frame(lines: Iterable[bytes], suffix: str) -> Iterator[bytes]:
    lines = (plain_text(line, keep_letters=True) for line in lines) if suffix in _TIDIED else iter(lines)
    lines = chain([next(lines, b"").removeprefix(BOM_UTF8)], lines)
    if suffix == ".gro":
        title, count = next(lines, b""), next(lines, b"")
        yield from (title.decode("ascii", "ignore").encode(), count)
        yield from islice(lines, int(count) + 1)
    elif suffix == ".pdb":
        for line in lines:
            if line.startswith(b"CRYST1"):
                with suppress(ValueError):  # The box is of little use in a topology.
                    yield b"CRYST1%9.3f%9.3f%9.3f%7.2f%7.2f%7.2f\n" % tuple(cell_numbers(line))
            elif is_atom_record(line) or line.startswith((b"MODEL", b"TER", b"END", b"CONECT")):
                yield line
            if line[:6].strip() in (b"ENDMDL", b"END"):
                break
        yield from (line for line in lines if line.startswith(b"CONECT"))
    elif suffix == ".mol2":
        lines = (line for line in lines if not line.startswith(b"#"))
        yield next(line for line in lines if line.startswith(b"@<TRIPOS>MOLECULE"))
        yield from takewhile(lambda line: not line.startswith(b"@<TRIPOS>MOLECULE"), lines)
    else:
        yield from lines


def _read_pdb(path: Path) -> Contents:
    import mdtraj

    contents = from_mdtraj(mdtraj.load_pdb(str(path)))
    records = [line for line in plain_text(path.read_bytes()).splitlines() if line.startswith(ATOM_RECORDS)]
    coded = [key for key, _ in groupby(line[17:27] for line in records) if key[9:].isalpha()]
    insertions = {}
    if coded:
        keys = [key for key, _ in groupby(line[21:27] for line in records)]
        if len(keys) == contents.topology.n_residues:
            insertions = {i: key[5:].decode() for i, key in enumerate(keys) if key[5:].isalpha()}
    stated = any(line[76:78].strip().isalpha() for line in records)
    names = _names_in(records, slice(17, 21), slice(12, 16))
    return replace(contents, has_elements=stated, insertions=insertions, own_names=names)


def _names_in(records: list[bytes], residue: slice, atom: slice) -> list[tuple[str, str]]:
    return [
        (line[residue].decode("latin-1").strip(), line[atom].decode("latin-1").strip()) for line in records
    ]


def _read_psf(path: Path) -> Contents:
    """CHARMM's and NAMD's topology. mdtraj would refuse insertion codes, and take elements from masses."""
    lines = iter(path.read_text("latin-1").splitlines())

    def count(section: str) -> int:
        return next((int(line.split()[0]) for line in lines if f"!{section}" in line.upper()), 0)

    rows, masses, n_atoms = [], [], count("NATOM")
    for line in islice(lines, n_atoms):
        fields = line.split()[1:]
        if not re.fullmatch(r"-?\d+[A-Za-z]?", fields[1]):  # The segment has no name.
            fields.insert(0, "")
        segment, numeral, residue, name, _, _, mass = fields[:7]
        code = numeral.lstrip("-0123456789")
        number = int(numeral.removesuffix(code))
        rows.append(AtomRow(segment, "", (numeral, residue), number, code, residue, name, ""))
        masses.append(float(mass))
    n_bonds = count("NBOND")
    ends = " ".join(takewhile(lambda line: "!" not in line, lines)).split()
    bonds = np.array(ends, np.int64).reshape(n_bonds, 2) - 1
    if not np.all((bonds >= 0) & (bonds < n_atoms)):
        raise ValueError("a bond names an atom that does not exist")
    topology, insertions = from_rows(rows)
    if len(rows) < n_atoms:
        raise ValueError("it is cut short")
    add_bonds(topology, bonds.tolist())
    contents = Contents(topology, masses=masses, bonds=bonds if n_bonds else None, insertions=insertions)
    return replace(contents, own_names=[(row.residue_name, row.name) for row in rows])


def _psf_by_mdtraj(path: Path) -> mdtraj.Topology:
    import mdtraj

    with _plain_copy(path, ".psf") as copy:
        try:
            return mdtraj.load_psf(str(copy))
        except Exception as error:
            raise InputError(f"mdtraj cannot read {path}: {error}") from error


def _read_prmtop(path: Path) -> Contents:
    """Amber's topology, whose users count residues from 1."""
    import mdtraj

    topology, text = mdtraj.load_prmtop(str(path)), path.read_text("latin-1")
    section = re.search(r"%FLAG MASS\s*\n(?:%.*\n)+([^%]*)", text)
    masses = list(map(float, section[1].split())) if section else []
    return Contents(
        topology,
        masses=masses if len(masses) == topology.n_atoms else None,
        bonds=bond_array(topology) if topology.n_bonds else None,
        has_elements="%FLAG ATOMIC_NUMBER" in text,
        offset=1,
    )


def _read_hdf5(path: Path) -> Contents:
    """The first frame of mdtraj's own format, for which mdtraj itself would need PyTables."""
    import h5py
    import mdtraj

    with h5py.File(path, "r") as file:
        described = json.loads(file["topology"][0])
        xyz = file["coordinates"][:1]
        cell = {f"unit{key}": file[key][:1] for key in ("cell_lengths", "cell_angles") if key in file}
    topology = mdtraj.Topology()
    for part in described["chains"]:
        in_chain = topology.add_chain(part.get("chain_id"))
        for residue in part["residues"]:
            in_residue = topology.add_residue(
                residue["name"], in_chain, residue.get("resSeq"), residue.get("segmentID", "")
            )
            for atom in residue["atoms"]:
                topology.add_atom(atom["name"], element_of(atom["element"]), in_residue)
    add_bonds(topology, described["bonds"])
    return from_mdtraj(mdtraj.Trajectory(xyz, topology, **cell))
