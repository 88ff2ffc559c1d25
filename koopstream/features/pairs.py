"""Distances between pairs of atoms, and their inverses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..molecules.labels import atom_labels
from ..molecules.periodic import Floats, compact, pair_distances
from ..molecules.structure import Structure
from .atoms import AtomSelection, IndexRows, as_indices, as_rows, as_selection, select
from .definition import Feature, Featurizer, check_count


def distances(atoms: str | ArrayLike) -> Feature:
    """Distances between atoms.

    Args:
        atoms: A selection, for all pairs of its atoms in the order of `itertools.combinations`; or
            (n, 2) indices, for those pairs.

    Returns:
        A definition with one column per pair, in nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.distances("element N")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('distance(ALA2-N NME3-N)',)
    """
    return Distances(_atoms_or_pairs(atoms))


def inverse_distances(atoms: str | ArrayLike) -> Feature:
    """One over each of `distances`, which gives close pairs more weight. The arguments are the same.

    Returns:
        A definition with one column per pair, in 1/nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.inverse_distances("element N")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('1/distance(ALA2-N NME3-N)',)
    """
    return InverseDistances(_atoms_or_pairs(atoms))


def _atoms_or_pairs(atoms: str | ArrayLike) -> AtomSelection | IndexRows:
    return as_selection(atoms) if isinstance(atoms, str) or as_indices(atoms).ndim < 2 else as_rows(atoms, 2)


@dataclass(frozen=True)
class Distances(Feature):
    kind = "distances"
    atoms: AtomSelection | IndexRows

    def bind(self, structure: Structure) -> Featurizer:
        return PairFeaturizer(structure, self._pairs(structure), inverse=False)

    def _pairs(self, structure: Structure) -> NDArray[np.int64]:
        indices = select(structure, self.atoms)
        if indices.ndim == 2:
            check_count(len(indices), "The list of atom pairs")
            return indices
        n = len(indices)
        if n == 1:
            raise InputError(
                f"The selection {self.atoms!r} matches one atom of {structure.name}, and a distance needs "
                "two. Select more atoms."
            )
        check_count(n * (n - 1) // 2, f"All pairs of the {n:,} selected atoms")
        return indices[np.column_stack(np.triu_indices(n, 1))]


@dataclass(frozen=True)
class InverseDistances(Distances):
    kind = "inverse_distances"

    def bind(self, structure: Structure) -> Featurizer:
        return PairFeaturizer(structure, self._pairs(structure), inverse=True)


class PairFeaturizer(Featurizer):
    """One feature for each row of `pairs`, which are positions in `atoms`."""

    dtype = np.dtype(np.float32)

    def __init__(self, structure: Structure, pairs: NDArray[np.int64], *, inverse: bool) -> None:
        self.atoms, self.pairs = compact(pairs)
        self.inverse = inverse
        labels = atom_labels(structure.topology, self.atoms)
        self.names = tuple(pair_name(labels[i], labels[j], inverse) for i, j in self.pairs.tolist())
        self.cost = 50 + 1.5 * len(pairs)

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        lengths = pair_distances(xyz, box, self.pairs)
        if self.inverse:
            with np.errstate(divide="ignore"):  # Coincident atoms give inf, which a pass reports by frame.
                np.reciprocal(lengths, out=lengths)
        return lengths

    def resolved(self) -> dict[str, Any]:
        # The pairs would be far longer. They are all pairs of these atoms, or the definition lists them.
        return {"atoms": self.atoms.tolist()}


def pair_name(first: str, second: str, inverse: bool) -> str:
    return f"{'1/' * inverse}distance({first} {second})"
