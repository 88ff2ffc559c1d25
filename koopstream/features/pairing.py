"""Which members of two selections make a pair."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..molecules.structure import Structure
from .definition import check_count

# The atoms of each member of a selection. The key is the index of a residue, of an atom or of a group.
Groups = dict[int, list[int]]


def distinct_pairs(a: Groups, b: Groups) -> NDArray[np.bool_]:
    """Which members of `a` (rows) and `b` (columns) make a pair: not twice, and none with itself."""
    shared = [key for key in a if key in b]
    alike = [key for key in shared if a[key] == b[key]]
    count = len(a) * len(b) - len(shared) - len(alike) * (len(alike) - 1) // 2
    check_count(count, f"Pairing {len(a):,} atoms or residues with {len(b):,}")
    rows, columns = np.array(list(a))[:, None], np.array(list(b))
    return (rows != columns) & ~(np.isin(rows, alike) & np.isin(columns, alike) & (rows > columns))


def too_close(structure: Structure, pairs: NDArray[np.int64], min_separation: int) -> NDArray[np.bool_]:
    """Which of the (n, 2) pairs of atoms lie fewer than `min_separation` residues apart along a chain."""
    if min_separation == 0:
        return np.zeros(len(pairs), bool)
    # Each residue leads to the next in its chain, and the last to an extra one that leads nowhere.
    nowhere = structure.topology.n_residues
    following = np.full(nowhere + 1, nowhere)
    for residue, link in structure.links.items():
        following[residue] = link.residue
    residues = ahead = structure.residues[pairs]
    close = np.zeros(len(pairs), bool)
    for _ in range(min(min_separation, nowhere)):
        close |= (ahead == residues[:, ::-1]).any(axis=1)
        ahead = following[ahead]
    if close.all():
        raise InputError(
            f"min_separation={min_separation} leaves no pair of the selected atoms of {structure.name}. "
            "Choose a smaller one, or select more."
        )
    return close
