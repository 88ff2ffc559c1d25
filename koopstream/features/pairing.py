"""Which members of two selections make a pair, and what is made of their distance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..molecules.periodic import Floats
from ..molecules.structure import Structure
from .definition import check_count

# The atoms of each member of a selection. The key is the index of a residue, of an atom or of a group.
Groups = dict[int, list[int]]


class Gauge(NamedTuple):
    """How a distance is taken, and what is made of it.

    Attributes:
        scheme: "distance" between two atoms, and "closest" or "com" between two groups.
        form: "distance", "inverse", "contact" or "smooth".
        cutoff: In nm, for the last two.
    """

    scheme: str
    form: str = "distance"
    cutoff: float = 0.0

    def name(self, first: str, second: str) -> str:
        heads = {"distance": self.scheme, "inverse": f"1/{self.scheme}", "smooth": "smooth_contact"}
        return f"{heads.get(self.form, self.form)}({first} {second})"

    def apply(self, lengths: Floats) -> Floats:
        """The features, which overwrite the distances."""
        with np.errstate(divide="ignore", over="ignore"):  # A pass reports infinite values by their frame.
            if self.form == "contact":
                np.less(lengths, self.cutoff, out=lengths, where=~np.isnan(lengths))
            elif self.form == "smooth":  # This equals PLUMED's usual (1 − r⁶) / (1 − r¹²).
                squares = np.square(lengths / self.cutoff)
                np.reciprocal(1 + squares * squares * squares, out=lengths)
            elif self.form == "inverse":
                np.reciprocal(lengths, out=lengths)
        return lengths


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
