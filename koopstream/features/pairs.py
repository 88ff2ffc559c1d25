"""Distances between pairs of atoms, and their inverses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..molecules.periodic import CELL_SHAPE, Floats, boxes, separations
from ..molecules.structure import Structure
from ..runtime.jit import compiled
from .atoms import IndexRows, Selection, as_indices, as_rows, as_selection, atom_labels, compact, select
from .definition import Feature, Featurizer, check_count


def distances(atoms: str | ArrayLike) -> Feature:
    """Minimum-image distances in nm, named like `distance(ALA2-CA GLY3-CA)`.

    Args:
        atoms: An mdtraj selection or a flat list of atom indices, for all pairs of them in the order
            of `itertools.combinations`; or (n, 2) indices, for those pairs. Indices count from 0.
    """
    return Distances(_atoms_or_pairs(atoms))


def inverse_distances(atoms: str | ArrayLike) -> Feature:
    """One over each of `distances(atoms)`, in 1/nm."""
    return InverseDistances(_atoms_or_pairs(atoms))


def _atoms_or_pairs(atoms: str | ArrayLike) -> Selection | IndexRows:
    return as_selection(atoms) if isinstance(atoms, str) or as_indices(atoms).ndim < 2 else as_rows(atoms, 2)


@dataclass(frozen=True)
class Distances(Feature):
    kind = "distances"
    atoms: Selection | IndexRows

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


def pair_distances(xyz: Floats, box: Floats | None, pairs: NDArray[np.uint32]) -> Floats:
    """The (frames, n) minimum-image distances of (n, 2) `pairs`."""
    out = np.empty((len(xyz), len(pairs)), np.float32)
    vectors = np.empty((3, len(pairs)), np.float32)
    _lengths(xyz, boxes(box, len(xyz)), pairs, np.empty(CELL_SHAPE), vectors, out)
    return out


@compiled()
def _lengths(
    xyz: Floats, box: Floats, pairs: NDArray[np.uint32], cell: NDArray, vectors: Floats, out: Floats
) -> None:
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], pairs, cell, vectors)
        for i in range(len(pairs)):
            x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
            length = np.sqrt(x * x + y * y + z * z)
            # An infinite coordinate is an error too, and its inverse distance would be a plausible 0.
            out[frame, i] = length if length < np.float32(np.inf) else np.float32(np.nan)
