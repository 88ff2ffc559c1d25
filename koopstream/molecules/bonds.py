"""What holds each molecule together: the bonds that are known, and guesses where they are missing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .polymers import LONGEST_BOND, possible_links

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .structure import Structure

# The cheapest tree prefers bonds to guesses. The costs are positive, since scipy reads 0 as no link.
_BOND, _ORDER, _CLOSE, APART = 1.0, 2.0, 2.5, 3.0
_LONGEST_DISULFIDE = 0.23  # nm
_LONGEST_GAP = 2.0  # nm. A longer link could exceed half the box.
# Of a larger residue, only this many heavy atoms at each end are tried for a bond to the next residue.
_MOST_TRIED = 60


def link_graph(structure: Structure) -> csr_array:
    """The (atoms, atoms) costs of all the links within molecules."""
    from scipy.sparse import csr_array

    firsts = np.flatnonzero(np.diff(structure.residues) == 0)
    bonds, in_order, close = structure.bonds, np.column_stack([firsts, firsts + 1]), []
    joints = _rows([link[1:] for link in structure.links.values()])
    if structure.contents.bonds is None:
        # mdtraj bonds each residue to the next, also across gaps and between molecules.
        is_joint = np.isin(bonds, _joint_atoms(structure)).all(axis=1)
        bonds = bonds[~is_joint | (np.abs(np.diff(structure.residues[bonds])[:, 0]) != 1)]
        close = [*_close_atoms(structure), *_missing_loops(structure)]
    else:  # Only virtual sites lack bonds. Some files put several molecules in one residue.
        in_order = in_order[~np.isin(in_order, bonds).all(axis=1)]
    parts = {_BOND: np.vstack([bonds, joints]), _ORDER: in_order, _CLOSE: _rows(close)}
    ends = np.sort(np.vstack(list(parts.values())))
    costs = np.repeat(list(parts), [len(part) for part in parts.values()])
    cheapest = np.unique(ends @ [structure.n_atoms, 1], return_index=True)[1]
    return csr_array((costs[cheapest], tuple(ends[cheapest].T.astype(np.int32))), (structure.n_atoms,) * 2)


def _joint_atoms(structure: Structure) -> list[int]:
    joints = ("C", "N", "O3'", "P")
    return [atoms[name] for atoms in structure.named.values() for name in joints if name in atoms]


def _missing_loops(structure: Structure) -> Iterator[tuple[int, int]]:
    """Links across missing residues, since the parts of a chain on both sides are still one molecule."""
    for first, link in possible_links(structure):
        before, after = structure.topology.residue(first), structure.topology.residue(link.residue)
        is_gap = before.chain is after.chain and after.resSeq > before.resSeq + 1
        if is_gap and structure.lengths([link[1:]])[0] < _LONGEST_GAP:
            yield link.tail, link.head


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
