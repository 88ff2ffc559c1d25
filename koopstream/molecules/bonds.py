"""What holds each molecule together: the bonds that are known, and guesses where they are missing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .polymers import LONGEST_BOND

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .structure import Structure

# The cheapest tree prefers bonds to guesses. The costs are positive, since scipy reads 0 as no link.
_BOND, _ORDER, _CLOSE, APART = 1.0, 2.0, 2.5, 3.0
_LONGEST_DISULFIDE = 0.23  # nm
# Of a larger residue, only this many heavy atoms at each end are tried for a bond to the next residue.
_MOST_TRIED = 60


def true_bonds(structure: Structure) -> NDArray[np.int64]:
    """The listed bonds, (n, 2), without those that mdtraj draws across gaps and between molecules."""
    bonds = structure.listed_bonds
    if structure.contents.bonds is not None:
        return bonds
    broken = [
        (atoms[tail], structure.named[residue + 1][head])
        for residue, atoms in structure.named.items()
        for tail, head in (("C", "N"), ("O3'", "P"))
        if residue not in structure.links and tail in atoms and head in structure.named.get(residue + 1, ())
    ]
    key = np.array([structure.n_atoms, 1])
    return bonds[~np.isin(bonds @ key, _rows(broken) @ key)]


def link_graph(structure: Structure) -> csr_array:
    """The (atoms, atoms) costs of all the links within molecules."""
    from scipy.sparse import csr_array

    firsts = np.flatnonzero(np.diff(structure.residues) == 0)
    in_order, close = np.column_stack([firsts, firsts + 1]), []
    if structure.contents.bonds is None:
        close = list(_close_atoms(structure))
    else:  # Only virtual sites lack bonds. Some files put several molecules in one residue.
        in_order = in_order[~np.isin(in_order, structure.bonds).all(axis=1)]
    joints = _rows([link[1:] for link in structure.links.values()])
    parts = {_BOND: structure.bonds, _ORDER: np.vstack([in_order, joints]), _CLOSE: _rows(close)}
    ends = np.sort(np.vstack(list(parts.values())))
    costs = np.repeat(list(parts), [len(part) for part in parts.values()])
    cheapest = np.unique(ends @ [structure.n_atoms, 1], return_index=True)[1]
    return csr_array((costs[cheapest], tuple(ends[cheapest].T.astype(np.int32))), (structure.n_atoms,) * 2)


def _close_atoms(structure: Structure) -> Iterator[tuple[int, int]]:
    """Bonds that only the coordinates show: disulfides, and those between the parts of lipids and sugars."""
    named, heavy = structure.named, structure.heavy
    sulfurs = list(combinations([atoms["SG"] for atoms in named.values() if "SG" in atoms], 2))
    yield from (sulfurs[i] for i in np.flatnonzero(structure.lengths(sulfurs) < _LONGEST_DISULFIDE))
    for residue in named:
        if residue + 1 in named and residue not in structure.links:
            before, after = ([i for i in named[each].values() if heavy[i]] for each in (residue, residue + 1))
            pairs = list(product(before[-_MOST_TRIED:], after[:_MOST_TRIED]))
            lengths = structure.lengths(pairs)
            if pairs and 0.11 < lengths.min() < LONGEST_BOND:
                yield pairs[lengths.argmin()]


def _rows(pairs: list) -> NDArray[np.int64]:
    return np.array(pairs, np.int64).reshape(-1, 2)
