"""Distances between pairs of atoms, and their inverses."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, whole_number
from ..molecules.labels import atom_labels
from ..molecules.periodic import Floats, Molecules, compact, pair_distances
from ..molecules.structure import Structure
from .atoms import AtomSelection, IndexRows, as_indices, as_optional, as_rows, as_selection, select
from .boxed import BoxedFeaturizer, Periodic, as_periodic
from .definition import Feature, Featurizer, check_count
from .pairing import Gauge, distinct_pairs, too_close


def distances(
    atoms: str | ArrayLike,
    others: str | ArrayLike | None = None,
    *,
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
    """Distances between atoms.

    Args:
        atoms: A selection, for all pairs of its atoms in the order of `itertools.combinations`; or
            (n, 2) indices, for those pairs.
        others: A second selection. Each of `atoms` is then paired with each of these, which vary fastest.
        min_separation: Leaves out the pairs that are fewer residues apart along a chain.
        periodic: True for the minimum image, False for the positions as stored, and "whole" to measure
            within whole molecules and by the minimum image between them.

    Returns:
        A definition with one column per pair, in nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.distances("element N")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('distance(ALA2-N NME3-N)',)
    """
    return Distances(*_arguments(atoms, others, min_separation, periodic))


def inverse_distances(
    atoms: str | ArrayLike,
    others: str | ArrayLike | None = None,
    *,
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
    """One over each of `distances`, which gives close pairs more weight. The arguments are the same.

    Returns:
        A definition with one column per pair, in 1/nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.inverse_distances("element N", "resname ACE and element O")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('1/distance(ALA2-N ACE1-O)', '1/distance(NME3-N ACE1-O)')
    """
    return InverseDistances(*_arguments(atoms, others, min_separation, periodic))


def _arguments(atoms: Any, others: Any, min_separation: int, periodic: Periodic) -> tuple[Any, ...]:
    is_rows = others is None and not isinstance(atoms, str) and as_indices(atoms).ndim > 1
    first = as_rows(atoms, 2) if is_rows else as_selection(atoms)
    separation = whole_number("min_separation", min_separation, 0)
    return first, as_optional(others), separation, as_periodic(periodic)


@dataclass(frozen=True)
class Distances(Feature):
    kind = "distances"
    gauge: ClassVar[Gauge] = Gauge("distance")
    atoms: AtomSelection | IndexRows
    others: AtomSelection | None = None
    min_separation: int = 0
    periodic: Periodic = True

    def bind(self, structure: Structure) -> Featurizer:
        first = select(structure, self.atoms)
        second = None if self.others is None else select(structure, self.others)
        pairs = atom_pairs(first, second)
        if len(pairs) == 0:
            raise InputError(
                f"The selection {self.atoms!r} matches one atom of {structure.name}, and a distance needs "
                "two. Select more atoms."
            )
        close = too_close(structure, pairs, self.min_separation)
        # The pairs would be a far longer record than the atoms that they are made of.
        record = {"atoms": np.unique(first).tolist()}
        record |= {} if second is None else {"others": second.tolist()}
        record |= {"left_out": np.flatnonzero(close).tolist()} if close.any() else {}
        return PairFeaturizer(structure, pairs[~close], self.gauge, self.periodic, record)


class InverseDistances(Distances):
    kind = "inverse_distances"
    gauge = Gauge("distance", "inverse")


def atom_pairs(first: NDArray[np.int64], second: NDArray[np.int64] | None) -> NDArray[np.int64]:
    """The (n, 2) pairs that are listed, or lie within one selection, or between two."""
    if second is not None:
        a, b = ({atom: [atom] for atom in side.tolist()} for side in (first, second))
        rows, columns = distinct_pairs(a, b).nonzero()
        return np.column_stack([first[rows], second[columns]])
    n = len(first)
    if first.ndim == 2:
        check_count(n, "The list of atom pairs")
        return first
    check_count(n * (n - 1) // 2, f"All pairs of the {n:,} selected atoms")
    return first[np.column_stack(np.triu_indices(n, 1))]


class PairFeaturizer(BoxedFeaturizer):
    """One feature for each row of `pairs`."""

    def __init__(
        self, structure: Structure, pairs: NDArray, gauge: Gauge, periodic: Periodic, record: dict[str, Any]
    ) -> None:
        measured, self._pairs = compact(pairs)
        super().__init__(structure, measured, periodic)
        self.ends, self._gauge, self._record = pairs, gauge, record
        labels = atom_labels(structure, measured)
        self.names = tuple(gauge.name(labels[i], labels[j]) for i, j in self._pairs.tolist())
        self.cost += 1.5 * len(pairs)

    def measure(self, xyz: Floats, box: Floats | None, molecules: Molecules) -> Floats:
        return self._gauge.apply(pair_distances(xyz, box, self._pairs, molecules))

    def resolved(self) -> dict[str, Any]:
        return self._record | self._resolved_box()
