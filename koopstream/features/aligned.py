"""Positions and RMSD after alignment to a reference structure."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..molecules.labels import atom_labels
from ..molecules.periodic import Floats
from ..molecules.structure import Structure, load_structure
from ..molecules.superposition import superpose
from ..molecules.whole import Unwrapper, assembly
from .atoms import AtomSelection, as_optional, as_selection, describe, select
from .definition import Feature, Featurizer, check_count

if TYPE_CHECKING:
    import mdtraj

    Given: TypeAlias = str | os.PathLike[str] | mdtraj.Trajectory


def positions(
    selection: str | ArrayLike, *, reference: Given | None = None, align: str | ArrayLike | None = None
) -> Feature:
    """Positions of atoms, after each frame is made whole and aligned to a reference.

    Args:
        selection: The atoms.
        reference: A structure file or an `mdtraj.Trajectory`, whose first frame is used. The selection
            must find the same atoms in it. By default, the coordinates in the topology file.
        align: The atoms that are laid on the reference, with equal weights. By default, `selection`.

    Returns:
        A definition with the columns x, y and z for each atom, in nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.positions("backbone")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names[:3]
        ('x(ACE1-C)', 'y(ACE1-C)', 'z(ACE1-C)')
    """
    return Positions(as_selection(selection), _as_reference(reference), as_optional(align))


def rmsd(
    reference: Given | None, selection: str | ArrayLike, *, align: str | ArrayLike | None = None
) -> Feature:
    """The root-mean-square deviation of `positions` from the reference. The arguments are the same.

    Returns:
        A definition with one column, in nm.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.rmsd("examples/swarm/peptide.pdb", "backbone")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).read(0).round(4).item()
        0.0
    """
    return Rmsd(as_selection(selection), _as_reference(reference), as_optional(align))


@dataclass(frozen=True, repr=False)
class Reference:
    """The selected atoms of a reference structure: their names, and their positions in nm, made whole."""

    atoms: tuple[str, ...]
    xyz: tuple[tuple[float, ...], ...]

    def __repr__(self) -> str:
        return f"Reference({len(self.atoms)} atoms)"


def _as_reference(given: Given | Mapping | None) -> Given | Reference | None:
    if not isinstance(given, Mapping):
        return given
    try:
        xyz = np.reshape(np.array(given["xyz"], float), (len(given["atoms"]), 3))
    except (KeyError, TypeError, ValueError):
        raise InputError("The saved reference structure is damaged. Pass features= again.") from None
    return Reference(tuple(given["atoms"]), tuple(map(tuple, xyz.tolist())))


@dataclass(frozen=True)
class Positions(Feature):
    kind = "positions"
    selection: AtomSelection
    reference: Given | Reference | None
    align: AtomSelection | None = None

    def completed(self, structure: Structure) -> Feature:
        return replace(self, reference=self._reference(structure))

    def _atoms(self, structure: Structure) -> tuple[NDArray[np.int64], int, NDArray[np.int64]]:
        """The selected atoms and then the others to align; the number of the former; the rows to align."""
        selected = select(structure, self.selection)
        fitted = selected if self.align is None else select(structure, self.align)
        atoms = np.concatenate([selected, np.setdiff1d(fitted, selected)])
        return atoms, len(selected), np.flatnonzero(np.isin(atoms, fitted))

    def _reference(self, structure: Structure) -> Reference:
        if isinstance(self.reference, Reference):
            return self.reference
        source = structure if self.reference is None else load_structure(self.reference)
        atoms = self._atoms(source)[0]
        if source.xyz is None or not np.isfinite(source.xyz).all():
            raise InputError(
                f"{source.name} has no usable coordinates to align to. Give a reference structure, such "
                "as a PDB or GRO file."
            )
        unwrap = Unwrapper(source, atoms, [assembly(source, atoms)])
        box = None if source.box is None else source.box[None]
        whole = unwrap(source.xyz[None, unwrap.atoms].copy(), box)
        names = tuple(source.topology.atom(index).name for index in atoms)
        return Reference(names, tuple(map(tuple, whole[0].astype(float).round(6).tolist())))

    def _matched(self, structure: Structure, atoms: NDArray[np.int64]) -> NDArray[np.float64]:
        """The (atoms, 3) positions of the atoms in the reference."""
        reference = self._reference(structure)
        remedy = "Select atoms that both have in the same order, such as 'name CA'."
        if len(atoms) != len(reference.atoms):
            also = "" if self.align is None else f" with {describe(self.align)!r}"
            raise InputError(
                f"The selection {describe(self.selection)!r}{also} has {len(atoms):,} atoms in "
                f"{structure.name}, but {len(reference.atoms):,} in the reference. {remedy}"
            )
        for atom, name in zip(map(structure.topology.atom, atoms), reference.atoms, strict=True):
            if atom.name != name:
                raise InputError(f"Where {structure.name} has {atom}, the reference has {name}. {remedy}")
        return np.array(reference.xyz)

    def bind(self, structure: Structure) -> Featurizer:
        atoms, n_selected, fitted = self._atoms(structure)
        reference = self._matched(structure, atoms)
        # The RMSD of the aligned atoms themselves is the same for every orientation that fits equally well.
        if self.kind == "positions" or self.align is not None:
            extents = np.linalg.svd(reference[fitted] - reference[fitted].mean(axis=0), compute_uv=False)
            if len(fitted) < 3 or extents[1] <= 1e-4 * extents[0]:
                raise InputError(
                    f"The selection {describe(self.align or self.selection)!r} does not fix an orientation. "
                    "Select at least three atoms that are not on one line in the reference."
                )
        names = self._names(structure, atoms[:n_selected])
        unwrap = Unwrapper(structure, atoms, [(atoms, reference.astype(np.float32), None)])
        return AlignedFeaturizer(unwrap, reference, fitted.astype(np.uint32), n_selected, names)

    def _names(self, structure: Structure, selected: NDArray[np.int64]) -> tuple[str, ...]:
        check_count(3 * len(selected), f"The positions of {len(selected):,} atoms")
        return tuple(f"{axis}({label})" for label in atom_labels(structure, selected) for axis in "xyz")


class Rmsd(Positions):
    kind = "rmsd"

    def _names(self, structure: Structure, selected: NDArray[np.int64]) -> tuple[str, ...]:
        if self.align is not None:
            return (f"rmsd({describe(self.selection)} aligned on {describe(self.align)})",)
        if len(selected) == 1:
            raise InputError(
                f"The selection {self.selection!r} matches one atom, whose RMSD is always 0. Select more."
            )
        return (f"rmsd({describe(self.selection)})",)


class AlignedFeaturizer(Featurizer):
    """The aligned positions of the first `n_selected` atoms or, given a single name, their RMSD."""

    dtype = np.dtype(np.float32)

    def __init__(
        self, unwrap: Unwrapper, reference: NDArray, fitted: NDArray, n_selected: int, names: tuple[str, ...]
    ) -> None:
        self._unwrap, self._reference, self._fitted, self._n_selected = unwrap, reference, fitted, n_selected
        self.names, self.atoms = names, unwrap.atoms
        self.cost = 1000 + 10.0 * len(self.atoms)

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        whole = self._unwrap(xyz, box)
        deviation = superpose(whole, self._reference, self._fitted, self._n_selected)
        values = deviation if len(self.names) == 1 else whole[:, : self._n_selected]
        return values.reshape(len(xyz), len(self.names))
