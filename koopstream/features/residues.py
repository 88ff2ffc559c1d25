"""Distances and contacts between residues, and between whole selections."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_choice, whole_number
from ..molecules.labels import residue_labels
from ..molecules.structure import Structure
from .atoms import AtomSelection, as_selection, describe, select
from .boxed import Periodic, as_periodic
from .definition import Feature, Featurizer
from .groups import FEATURIZERS
from .pairing import Gauge, Groups


def residue_distances(
    a: str | ArrayLike,
    b: str | ArrayLike | None = None,
    *,
    scheme: str = "closest",
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
    """Distances between residues.

    Args:
        a: A selection. Each residue counts with its selected atoms alone.
        b: The residues to pair them with, which vary fastest. By default, `a`.
        scheme: "closest" for the closest heavy atoms, or "com" for the centres of mass.
        min_separation: Leaves out the pairs that are fewer residues apart along a chain.
        periodic: As for `distances`.

    Returns:
        A definition with one column per pair of residues, in nm. No pair comes twice.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.residue_distances("protein", min_separation=2)
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('closest(ACE1 NME3)',)
    """
    return ResidueDistances(**_arguments(a, b, scheme, min_separation, periodic))


def inverse_residue_distances(
    a: str | ArrayLike,
    b: str | ArrayLike | None = None,
    *,
    scheme: str = "closest",
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
    """One over each of `residue_distances`, with the same arguments. It suits binding better than they do.

    Returns:
        A definition with one column per pair of residues, in 1/nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.inverse_residue_distances("resname ACE", "protein")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('1/closest(ACE1 ALA2)', '1/closest(ACE1 NME3)')
    """
    return InverseResidueDistances(**_arguments(a, b, scheme, min_separation, periodic))


def contacts(
    a: str | ArrayLike,
    b: str | ArrayLike | None = None,
    *,
    cutoff: float = 0.45,
    scheme: str = "closest",
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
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
    return Contacts(cutoff=_as_cutoff(cutoff), **_arguments(a, b, scheme, min_separation, periodic))


def smooth_contacts(
    a: str | ArrayLike,
    b: str | ArrayLike | None = None,
    *,
    cutoff: float = 0.45,
    scheme: str = "closest",
    min_separation: int = 0,
    periodic: Periodic = True,
) -> Feature:
    """Like `contacts`, but 1 / (1 + (distance / cutoff)⁶), which has a gradient that PLUMED can bias.

    Returns:
        A definition with one column per pair of residues. It falls from 1 to 0, and is ½ at the cutoff.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.smooth_contacts("resname ACE", "resname NME")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('smooth_contact(ACE1 NME3)',)
    """
    return SmoothContacts(cutoff=_as_cutoff(cutoff), **_arguments(a, b, scheme, min_separation, periodic))


def group_distances(*groups: str | ArrayLike, periodic: Periodic = True) -> Feature:
    """Distances between the closest heavy atoms of whole selections, such as a pocket and a ligand.

    Args:
        groups: Two or more selections that share no heavy atom.
        periodic: As for `distances`.

    Returns:
        A definition with one column for each two groups, in nm, in the order of `itertools.combinations`.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.group_distances("resid 0", "resid 2")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('closest([resid 0] [resid 2])',)
    """
    return GroupDistances(_as_groups(groups), as_periodic(periodic))


def com_distances(*groups: str | ArrayLike, periodic: Periodic = True) -> Feature:
    """Distances between the centres of mass of whole selections, such as two domains.

    Args:
        groups: Two or more selections. Each is made whole, unless `periodic` is False.
        periodic: As for `distances`.

    Returns:
        A definition with one column for each two groups, in nm, in the order of `itertools.combinations`.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.com_distances("resid 0 1", "resid 2")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('com([resid 0 1] [resid 2])',)
    """
    return ComDistances(_as_groups(groups), as_periodic(periodic))


def _arguments(a: Any, b: Any, scheme: str, min_separation: int, periodic: Periodic) -> dict[str, Any]:
    check_choice("scheme", scheme, FEATURIZERS)
    return {
        "a": as_selection(a),
        "b": as_selection(a if b is None else b),
        "scheme": scheme,
        "min_separation": whole_number("min_separation", min_separation, 0),
        "periodic": as_periodic(periodic),
    }


def _as_cutoff(cutoff: float) -> float:
    if isinstance(cutoff, bool) or not isinstance(cutoff, numbers.Real) or not 0 < float(cutoff) < np.inf:
        raise InputError(f"cutoff={cutoff!r} is not valid. Give a positive distance in nm, such as 0.45.")
    return float(cutoff)


def _as_groups(groups: Sequence[Any]) -> tuple[AtomSelection, ...]:
    if len(groups) < 2:
        raise InputError("A distance needs two groups. Give each selection as an argument of its own.")
    return tuple(map(as_selection, groups))


@dataclass(frozen=True)
class ResidueDistances(Feature):
    kind = "residue_distances"
    form: ClassVar[str] = "distance"
    a: AtomSelection
    b: AtomSelection
    _: KW_ONLY
    scheme: str = "closest"
    min_separation: int = 0
    periodic: Periodic = True

    @property
    def gauge(self) -> Gauge:
        return Gauge(self.scheme, self.form)

    def bind(self, structure: Structure) -> Featurizer:
        a, b = (self._residues(structure, selection) for selection in (self.a, self.b))
        if len(a.keys() | b.keys()) == 1:
            raise InputError("Both selections lie in the same residue. Select at least two residues.")
        featurizer, labels = FEATURIZERS[self.scheme], residue_labels(structure)
        return featurizer(structure, a, b, labels, self.gauge, self.min_separation, self.periodic)

    def _residues(self, structure: Structure, selection: AtomSelection) -> Groups:
        groups: Groups = {}
        for index in _counted(structure, selection, self.scheme):
            groups.setdefault(structure.topology.atom(index).residue.index, []).append(index)
        return groups


class InverseResidueDistances(ResidueDistances):
    kind = "inverse_residue_distances"
    form = "inverse"


@dataclass(frozen=True)
class Contacts(ResidueDistances):
    kind = "contacts"
    form = "contact"
    cutoff: float

    @property
    def gauge(self) -> Gauge:
        return Gauge(self.scheme, self.form, self.cutoff)


class SmoothContacts(Contacts):
    kind = "smooth_contacts"
    form = "smooth"


@dataclass(frozen=True)
class GroupDistances(Feature):
    kind = "group_distances"
    gauge: ClassVar[Gauge] = Gauge("closest")
    groups: tuple[AtomSelection, ...]
    periodic: Periodic = True

    def bind(self, structure: Structure) -> Featurizer:
        scheme = self.gauge.scheme
        groups = dict(enumerate(_counted(structure, selection, scheme) for selection in self.groups))
        labels = [
            f"[{each if isinstance(each, str) else f'group {i}'}]" for i, each in enumerate(self.groups, 1)
        ]
        for (i, first), (j, second) in combinations(groups.items(), 2):
            if first == second or (scheme == "closest" and not set(first).isdisjoint(second)):
                raise InputError(
                    f"The groups {labels[i]} and {labels[j]} share atoms of {structure.name}, so their "
                    "distance is always 0. Select groups that do not overlap."
                )
        return FEATURIZERS[scheme](structure, groups, groups, labels, self.gauge, 0, self.periodic)


class ComDistances(GroupDistances):
    kind = "com_distances"
    gauge = Gauge("com")


def _counted(structure: Structure, selection: AtomSelection, scheme: str) -> list[int]:
    """The ascending selected atoms that a scheme uses: the heavy ones, or all that have a mass."""
    atoms = np.sort(select(structure, selection))
    atoms = atoms[structure.heavy[atoms] if scheme == "closest" else structure.masses[atoms] > 0]
    if len(atoms) == 0:
        raise InputError(
            f"The selection {describe(selection)!r} has no heavy atom in {structure.name}. "
            "Select whole residues, or use distances between atoms."
        )
    return atoms.tolist()
