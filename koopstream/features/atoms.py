"""From selections and indices to atoms, and from atoms to readable labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, listing
from ..molecules.structure import Structure

if TYPE_CHECKING:
    import mdtraj

Selection = str | tuple[int, ...]
IndexRows = tuple[tuple[int, ...], ...]

_CAPS = ("NME", "NH2", "NHE")
_TERMINAL_OXYGENS = ("OXT", "OC2", "OT2")


def as_selection(value: str | ArrayLike) -> Selection:
    """An mdtraj selection string as it is, or distinct atom indices as a tuple."""
    if isinstance(value, str):
        return value
    indices = as_indices(value)
    if indices.ndim != 1 or len(np.unique(indices)) < len(indices):
        raise InputError(
            f"The atoms {listing(np.atleast_1d(indices).tolist())} are not a selection. "
            "Give a string such as 'name CA', or a flat list of distinct atom indices."
        )
    return tuple(indices.tolist())


def as_rows(value: ArrayLike, width: int) -> IndexRows:
    """One or several rows of `width` distinct atom indices, as tuples."""
    rows = np.atleast_2d(as_indices(value))
    if rows.shape[1:] != (width,):
        raise InputError(f"The atom indices have shape {np.shape(value)}. Give rows of {width} indices.")
    repeats = (np.diff(np.sort(rows)) == 0).any(axis=1)
    if repeats.any():
        raise InputError(f"The row {rows[repeats][0].tolist()} repeats an atom. Give {width} distinct atoms.")
    return tuple(map(tuple, rows.tolist()))


def as_indices(value: ArrayLike) -> NDArray[np.int64]:
    """Atom indices in an array of any shape."""
    remedy = "Give whole numbers that count atoms from 0."
    try:
        indices = np.asarray(value)
    except ValueError:
        raise InputError("The rows of atom indices differ in length. Give rows of one length.") from None
    if indices.size == 0:
        raise InputError(f"The list of atom indices is empty. {remedy}")
    if indices.dtype.kind not in "iu":
        raise InputError(f"{listing(map(repr, indices.ravel()[:6].tolist()))}: not atom indices. {remedy}")
    if indices.min() < 0:
        raise InputError(f"The atom index {indices.min()} is negative. {remedy}")
    return indices.astype(np.int64)


def select(structure: Structure, atoms: Selection | IndexRows) -> NDArray[np.int64]:
    """The indices of the atoms, in the shape given. There is at least one, and all exist."""
    topology = structure.topology
    if not isinstance(atoms, str):
        indices = np.array(atoms, np.int64)
        if indices.max() >= topology.n_atoms:
            raise InputError(
                f"There is no atom {indices.max()} in {structure.name}, which has {topology.n_atoms:,} "
                "atoms. Indices count from 0."
            )
        return indices
    indices = _matches(topology, atoms)
    if len(indices) == 0:
        residues = listing(dict.fromkeys(residue.name for residue in topology.residues), 30)
        raise InputError(
            f"The selection {atoms!r} matches no atom of {structure.name}, whose residues are {residues}. "
            "Check the names and their case."
        )
    return indices


def _matches(topology: mdtraj.Topology, selection: str) -> NDArray[np.int64]:
    from mdtraj.core.selection import parse_selection

    invalid = InputError(
        f"The selection {selection!r} is not valid. Use mdtraj's selection language, as in 'name CA', "
        "'resname LIG' or 'protein and resSeq 10 to 40', and quote it on the command line."
    )
    try:
        answers = list(map(parse_selection(selection).expr, topology.atoms))
    except Exception as error:  # The selection is compiled to Python and run, so any error can come of it.
        raise invalid from error
    # `Topology.select` takes any value as a truth, so that a bare "name" would match every atom.
    if not all(isinstance(answer, bool | np.bool_) for answer in answers):
        raise invalid
    return np.flatnonzero(answers)


def describe(selection: Selection) -> str:
    """A selection in a few words, for names and messages."""
    return selection if isinstance(selection, str) else f"{len(selection)} atoms"


def compact(indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """The distinct atoms in ascending order, and `indices` as positions among them."""
    atoms, positions = np.unique(indices, return_inverse=True)
    # Unsigned, which spares the compiled loops a test for negative indices.
    return atoms, np.ascontiguousarray(positions.reshape(indices.shape), np.uint32)


def ends_chain(first: mdtraj.core.topology.Residue, second: mdtraj.core.topology.Residue) -> bool:
    """Whether `second` follows a C-terminus. GRO and Amber files put all molecules in one chain."""
    if second.index != first.index + 1:
        return False
    return first.name in _CAPS or any(atom.name in _TERMINAL_OXYGENS for atom in first.atoms)


def residue_labels(topology: mdtraj.Topology) -> list[str]:
    """A unique label for each residue: `ALA2`, or `B:ALA2` where several chains have one."""
    residues = list(topology.residues)
    labels = [f"{residue.name}{residue.resSeq}" for residue in residues]
    counts = Counter(labels)
    for i, residue in enumerate(residues):
        if counts[labels[i]] > 1 and topology.n_chains > 1:
            labels[i] = f"{(residue.chain.chain_id or '').strip() or residue.chain.index}:{labels[i]}"
    return numbered(labels)


def atom_labels(topology: mdtraj.Topology, atoms: Iterable[int]) -> list[str]:
    """A unique label for each of the atoms: `ALA2-CA`."""
    of_residue = residue_labels(topology)
    chosen = [topology.atom(index) for index in atoms]
    labels = {}
    for residue in {atom.residue.index: atom.residue for atom in chosen}.values():
        members = list(residue.atoms)
        for atom, name in zip(members, numbered([atom.name for atom in members]), strict=True):
            labels[atom.index] = f"{of_residue[residue.index]}-{name}"
    return [labels[atom.index] for atom in chosen]


def numbered(labels: Sequence[str]) -> list[str]:
    """The labels, with `#2`, `#3`... after the second and later uses of each."""
    uses: Counter[str] = Counter()
    unique = []
    for label in labels:
        uses[label] += 1
        unique.append(label if uses[label] == 1 else f"{label}#{uses[label]}")
    return unique
