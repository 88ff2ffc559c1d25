"""Distances between the closest heavy atoms of residues, and contacts."""

import numbers
from dataclasses import dataclass
from itertools import compress, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..molecules.labels import residue_labels
from ..molecules.periodic import CELL_SHAPE, Floats, boxes, minimum_image, prepare_cell
from ..molecules.structure import Structure
from ..runtime.jit import compiled
from .atoms import AtomSelection, as_selection, describe, select
from .definition import Feature, Featurizer, check_count

# The selected heavy atoms of each residue, by the residue's index.
Groups = dict[int, list[int]]

_NOT_HEAVY = ("H", "M", "EP", "LP")


def residue_distances(a: str | ArrayLike, b: str | ArrayLike | None = None) -> Feature:
    """Distances between the closest heavy atoms of residues.

    Args:
        a: A selection. Each residue counts with its selected atoms alone.
        b: The residues to pair them with, which vary fastest. By default, `a`.

    Returns:
        A definition with one column per pair of residues, in nm. No pair comes twice.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.residue_distances("resname ACE", "protein")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('closest(ACE1 ALA2)', 'closest(ACE1 NME3)')
    """
    return ResidueDistances(as_selection(a), as_selection(a if b is None else b))


def contacts(a: str | ArrayLike, b: str | ArrayLike | None = None, *, cutoff: float = 0.45) -> Feature:
    """Whether residues touch. The other arguments are those of `residue_distances`.

    Args:
        cutoff: The distance in nm below which two residues are in contact.

    Returns:
        A definition with one column per pair of residues: 1 in contact, and 0 otherwise.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.contacts("protein", cutoff=0.2)
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).read(0).tolist()
        [[1.0, 0.0, 1.0]]
    """
    if isinstance(cutoff, bool) or not isinstance(cutoff, numbers.Real) or not 0 < float(cutoff) < np.inf:
        raise InputError(f"cutoff={cutoff!r} is not valid. Give a positive distance in nm, such as 0.45.")
    return Contacts(as_selection(a), as_selection(a if b is None else b), float(cutoff))


@dataclass(frozen=True)
class ResidueDistances(Feature):
    kind = "residue_distances"
    a: AtomSelection
    b: AtomSelection

    def bind(self, structure: Structure) -> Featurizer:
        return ResidueFeaturizer(structure, _groups(structure, self.a), _groups(structure, self.b), None)


@dataclass(frozen=True)
class Contacts(ResidueDistances):
    kind = "contacts"
    cutoff: float

    def bind(self, structure: Structure) -> Featurizer:
        a, b = _groups(structure, self.a), _groups(structure, self.b)
        return ResidueFeaturizer(structure, a, b, self.cutoff)


def _groups(structure: Structure, selection: AtomSelection) -> Groups:
    groups: Groups = {}
    for index in sorted(select(structure, selection).tolist()):
        atom = structure.topology.atom(index)
        number = atom.element.atomic_number
        # Virtual sites and coarse-grained beads have no element, so their names must tell.
        if number > 1 or (number == 0 and not atom.name.lstrip("0123456789").startswith(_NOT_HEAVY)):
            groups.setdefault(atom.residue.index, []).append(index)
    if not groups:
        raise InputError(
            f"The selection {describe(selection)!r} has no heavy atom in {structure.name}. "
            "Select whole residues, or use distances between atoms."
        )
    return groups


def _wanted_pairs(a: Groups, b: Groups) -> NDArray[np.bool_]:
    """Which residues of `a` (rows) and `b` (columns) give a feature: not twice, and none with itself."""
    shared = [residue for residue in a if residue in b]
    alike = [residue for residue in shared if a[residue] == b[residue]]
    count = len(a) * len(b) - len(shared) - len(alike) * (len(alike) - 1) // 2
    check_count(count, f"Pairing {len(a):,} residues with {len(b):,}")
    if count == 0:
        raise InputError("Both selections lie in the same residue. Select at least two residues.")
    rows, columns = np.array(list(a))[:, None], np.array(list(b))
    return (rows != columns) & ~(np.isin(rows, alike) & np.isin(columns, alike) & (rows > columns))


def residue_pairs(a: Groups, b: Groups) -> list[tuple[int, int]]:
    """The two residues of each feature."""
    return list(compress(product(a, b), _wanted_pairs(a, b).flat))


def residue_pair_name(first: str, second: str, contact: bool = False) -> str:
    return f"{'contact' if contact else 'closest'}({first} {second})"


class ResidueFeaturizer(Featurizer):
    """One feature for each of `residue_pairs(a, b)`. It is 0 or 1 if there is a `cutoff`."""

    dtype = np.dtype(np.float32)

    def __init__(self, structure: Structure, a: Groups, b: Groups, cutoff: float | None) -> None:
        wanted, residues, labels = (
            _wanted_pairs(a, b),
            residue_pairs(a, b),
            residue_labels(structure.topology),
        )
        self.names = tuple(residue_pair_name(labels[i], labels[j], cutoff is not None) for i, j in residues)
        self._sides = {
            side: [[residue, labels[residue], atoms] for residue, atoms in groups.items()]
            for side, groups in (("a", a), ("b", b))
        }
        self.cutoff = cutoff
        self.atoms = np.unique(np.concatenate([*a.values(), *b.values()]))
        self.cost = 50 + 3.0 * len(self.atoms) + 0.5 * sum(len(a[i]) * len(b[j]) for i, j in residues)

        self._columns = np.full(wanted.shape, -1)
        self._columns[wanted] = np.arange(len(residues))
        # The vector loop runs over the side with more atoms. On a tie it takes `a`, whose residues
        # are wanted up to some point only, so that a selection paired with itself costs half.
        if sum(map(len, a.values())) >= sum(map(len, b.values())):
            a, b, self._columns = b, a, np.ascontiguousarray(self._columns.T)
        self._few, self._many = self._packed(a), self._packed(b)

    def resolved(self) -> dict[str, Any] | None:
        return self._sides if self.cutoff is None else None

    def _packed(self, groups: Groups) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
        """The positions in `atoms` of all the groups' atoms, and the bounds of each group among those."""
        members = np.searchsorted(self.atoms, np.concatenate(list(groups.values())))
        return members.astype(np.uint32), np.cumsum([0, *map(len, groups.values())])

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        out = np.empty((len(xyz), len(self.names)), np.float32)
        points, vectors = np.empty((2, 3, len(self._many[0])), np.float32)
        cell, nearest = np.empty(CELL_SHAPE), np.empty(points.shape[1], np.float32)
        box = boxes(box, len(xyz))
        _closest(xyz, box, *self._few, *self._many, self._columns, cell, points, vectors, nearest, out)
        if self.cutoff is not None:
            np.less(out, self.cutoff, out=out, where=~np.isnan(out))
        return out


@compiled()
def _closest(
    xyz: Floats,
    box: Floats,
    few: NDArray[np.uint32],
    few_bounds: NDArray[np.int64],
    many: NDArray[np.uint32],
    many_bounds: NDArray[np.int64],
    columns: NDArray[np.int64],
    cell: NDArray,
    points: Floats,
    vectors: Floats,
    nearest: Floats,
    out: Floats,
) -> None:
    """Write the distance of group g of `few` and group h of `many` to column `columns[g, h]`, unless -1."""
    for frame in range(len(xyz)):
        kind = prepare_cell(box[frame], cell)
        for i in range(len(many)):
            for k in range(3):
                points[k, i] = xyz[frame, many[i], k]
        for g in range(len(columns)):
            n_groups = columns.shape[1]
            while n_groups > 0 and columns[g, n_groups - 1] < 0:
                n_groups -= 1
            n = int(many_bounds[n_groups])
            for i in range(n):
                nearest[i] = np.inf
            for member in range(few_bounds[g], few_bounds[g + 1]):
                for k in range(3):
                    origin = xyz[frame, few[member], k]
                    for i in range(n):
                        vectors[k, i] = points[k, i] - origin
                minimum_image(vectors, n, kind, cell)
                for i in range(n):
                    x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
                    square = x * x + y * y + z * z
                    # A minimum would lose NaN and inf. It keeps -1, whose root is NaN again.
                    square = square if square < np.float32(np.inf) else np.float32(-1)
                    nearest[i] = square if square < nearest[i] else nearest[i]
            for h in range(n_groups):
                if columns[g, h] >= 0:
                    least = np.float32(np.inf)
                    for j in range(many_bounds[h], many_bounds[h + 1]):
                        least = nearest[j] if nearest[j] < least else least
                    out[frame, columns[g, h]] = np.sqrt(least)
