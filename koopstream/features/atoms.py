"""The arguments that name atoms: selections, and rows of indices."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, listing
from ..molecules.structure import Structure

AtomSelection = str | tuple[int, ...]
IndexRows = tuple[tuple[int, ...], ...]


def as_selection(value: str | ArrayLike) -> AtomSelection:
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


def as_optional(value: str | ArrayLike | None) -> AtomSelection | None:
    return None if value is None else as_selection(value)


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


def select(structure: Structure, atoms: AtomSelection | IndexRows) -> NDArray[np.int64]:
    """The indices of the atoms, in the shape given. There is at least one, and all exist."""
    if isinstance(atoms, str):
        return structure.select(atoms)
    indices = np.array(atoms, np.int64)
    if indices.max() >= structure.n_atoms:
        raise InputError(
            f"There is no atom {indices.max()} in {structure.name}, which has {structure.n_atoms:,} "
            "atoms. Indices count from 0."
        )
    return indices


def describe(selection: AtomSelection) -> str:
    """A selection in a few words, for names and messages."""
    return selection if isinstance(selection, str) else f"{len(selection)} atoms"
