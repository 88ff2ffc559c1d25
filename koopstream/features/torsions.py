"""Torsions and bond angles, each as its cosine and its sine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..molecules.labels import atom_labels, residue_labels
from ..molecules.periodic import CELL_SHAPE, Atoms, Floats, Molecules, boxes, compact, separations
from ..molecules.structure import Structure
from ..runtime.jit import kernel
from .atoms import AtomSelection, IndexRows, as_optional, as_rows, describe, select
from .boxed import BoxedFeaturizer, Periodic, as_periodic
from .definition import Feature, Featurizer, check_count


def backbone_torsions(selection: str | ArrayLike | None = None, *, periodic: Periodic = True) -> Feature:
    """The torsions φ and ψ of amino acids.

    Args:
        selection: Keeps the residues that have a selected atom. By default, all.
        periodic: As for `distances`.

    Returns:
        A definition with a cosine and a sine for each torsion, residue by residue.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.backbone_torsions()
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('cos(phi ALA2)', 'sin(phi ALA2)', 'cos(psi ALA2)', 'sin(psi ALA2)')
    """
    return BackboneTorsions(as_optional(selection), as_periodic(periodic))


def sidechain_torsions(selection: str | ArrayLike | None = None, *, periodic: Periodic = True) -> Feature:
    """The torsions χ1 to χ5 of amino acids. The arguments are those of `backbone_torsions`.

    Returns:
        A definition with a cosine and a sine for each torsion, named like `cos(chi1 SER4)`.

    Examples:
        >>> import koopstream as ks
        >>> ks.features.sidechain_torsions("resname SER").recipe()
        {'kind': 'sidechain_torsions', 'selection': 'resname SER'}
    """
    return SidechainTorsions(as_optional(selection), as_periodic(periodic))


def nucleic_torsions(selection: str | ArrayLike | None = None, *, periodic: Periodic = True) -> Feature:
    """The torsions α to ζ and the glycosidic χ of nucleotides. The arguments are as for `backbone_torsions`.

    Returns:
        A definition with a cosine and a sine for each torsion, named like `cos(alpha DG2)`.

    Examples:
        >>> import koopstream as ks
        >>> ks.features.nucleic_torsions("resSeq 2 to 11").recipe()
        {'kind': 'nucleic_torsions', 'selection': 'resSeq 2 to 11'}
    """
    return NucleicTorsions(as_optional(selection), as_periodic(periodic))


def angles(indices: ArrayLike, *, periodic: Periodic = True) -> Feature:
    """Angles between three atoms.

    Args:
        indices: (n, 3) atom indices. The angle is at the middle atom of each row.
        periodic: As for `distances`.

    Returns:
        A definition with a cosine and a sine for each row.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.angles([[6, 8, 14]])
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names[0]
        'cos(angle ALA2-N ALA2-CA ALA2-C)'
    """
    return Angles(as_rows(indices, 3), as_periodic(periodic))


def dihedrals(indices: ArrayLike, *, periodic: Periodic = True) -> Feature:
    """Dihedral angles of four atoms, with IUPAC's sign.

    Args:
        indices: (n, 4) atom indices.
        periodic: As for `distances`.

    Returns:
        A definition with a cosine and a sine for each row.

    Examples:
        >>> import koopstream as ks
        >>> chosen = ks.features.dihedrals([[4, 6, 8, 14]])
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names[0]
        'cos(dihedral ACE1-C ALA2-N ALA2-CA ALA2-C)'
    """
    return Dihedrals(as_rows(indices, 4), as_periodic(periodic))


@dataclass(frozen=True)
class BackboneTorsions(Feature):
    kind = "backbone_torsions"
    torsions: ClassVar[tuple[str, ...]] = ("phi", "psi")
    selection: AtomSelection | None
    periodic: Periodic = True

    def bind(self, structure: Structure) -> Featurizer:
        if self.selection is None:
            wanted = structure.polymer_residues
        else:
            wanted = set(structure.residues[select(structure, self.selection)].tolist())
        found = sorted(
            (residue, order, row)
            for order, torsion in enumerate(self.torsions)
            for residue, row in structure.torsions(torsion)
            if residue in wanted
        )
        if not found:
            among = "" if self.selection is None else f" in {describe(self.selection)!r}"
            raise InputError(
                f"{structure.name} has no {' or '.join(self.torsions[:2])} torsion{among}. They are found by "
                "the standard atom names in joined residues; for other molecules, give dihedrals by index."
            )
        residues = residue_labels(structure)
        labels = [f"{self.torsions[order]} {residues[residue]}" for residue, order, _ in found]
        rows = np.array([row for _, _, row in found])
        return AngleFeaturizer(structure, rows, labels, self.periodic, bonded=True)


class SidechainTorsions(BackboneTorsions):
    kind = "sidechain_torsions"
    torsions = ("chi1", "chi2", "chi3", "chi4", "chi5")


class NucleicTorsions(BackboneTorsions):
    kind = "nucleic_torsions"
    torsions = ("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "chi")


@dataclass(frozen=True)
class Angles(Feature):
    kind = "angles"
    indices: IndexRows
    periodic: Periodic = True

    def bind(self, structure: Structure) -> Featurizer:
        rows = select(structure, self.indices)
        check_count(2 * len(rows), f"The list of {self.kind}")
        of_atoms = np.reshape(atom_labels(structure, rows.ravel()), rows.shape)
        labels = [" ".join([self.kind.removesuffix("s"), *row]) for row in of_atoms]
        return AngleFeaturizer(structure, rows, labels, self.periodic, bonded=False)


class Dihedrals(Angles):
    kind = "dihedrals"


class AngleFeaturizer(BoxedFeaturizer):
    """A cosine and a sine for each of `rows`, which have 3 or 4 atoms."""

    def __init__(
        self, structure: Structure, rows: NDArray, labels: Sequence[str], periodic: Periodic, *, bonded: bool
    ) -> None:
        measured, self._rows = compact(rows)
        super().__init__(structure, measured, periodic)
        self.ends = None if bonded else rows.repeat(2, axis=0)
        self._labels = list(labels)
        self.names = angle_names(labels)
        self.cost += 10.0 * len(rows)
        # The first bond of every row, then the second of every row, and so on.
        self._bonds = np.concatenate([self._rows[:, k : k + 2] for k in range(rows.shape[1] - 1)])

    def measure(self, xyz: Floats, box: Floats | None, molecules: Molecules) -> Floats:
        out = np.empty((len(xyz), len(self.names)), np.float32)
        vectors = np.empty((3, len(self._bonds)), np.float32)
        loop = _dihedrals if self._rows.shape[1] == 4 else _angles
        loop(xyz, boxes(box, len(xyz)), self._bonds, molecules, np.empty(CELL_SHAPE), vectors, out)
        return out

    def resolved(self) -> dict[str, Any]:
        return {"rows": self.measured[self._rows].tolist(), "labels": self._labels} | self._resolved_box()


def angle_names(labels: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{wave}({label})" for label in labels for wave in ("cos", "sin"))


@kernel
def _angles(
    xyz: Floats, box: Floats, bonds: Atoms, molecules: Molecules, cell: NDArray, vectors: Floats, out: Floats
) -> None:
    n = len(bonds) // 2
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], bonds, molecules, cell, vectors)
        for i in range(n):
            ax, ay, az = vectors[0, i], vectors[1, i], vectors[2, i]
            bx, by, bz = vectors[0, n + i], vectors[1, n + i], vectors[2, n + i]
            ux, uy, uz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            cos = -(ax * bx + ay * by + az * bz)
            sin = np.sqrt(ux * ux + uy * uy + uz * uz)
            norm = np.sqrt(cos * cos + sin * sin)
            out[frame, 2 * i], out[frame, 2 * i + 1] = cos / norm, sin / norm


@kernel
def _dihedrals(
    xyz: Floats, box: Floats, bonds: Atoms, molecules: Molecules, cell: NDArray, vectors: Floats, out: Floats
) -> None:
    n = len(bonds) // 3
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], bonds, molecules, cell, vectors)
        for i in range(n):
            ax, ay, az = vectors[0, i], vectors[1, i], vectors[2, i]
            bx, by, bz = vectors[0, n + i], vectors[1, n + i], vectors[2, n + i]
            cx, cy, cz = vectors[0, 2 * n + i], vectors[1, 2 * n + i], vectors[2, 2 * n + i]
            # With the normals u = a × b and v = b × c, the angle is atan2(|b| a·v, u·v).
            ux, uy, uz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            vx, vy, vz = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
            cos = ux * vx + uy * vy + uz * vz
            sin = (ax * vx + ay * vy + az * vz) * np.sqrt(bx * bx + by * by + bz * bz)
            norm = np.sqrt(cos * cos + sin * sin)
            out[frame, 2 * i], out[frame, 2 * i + 1] = cos / norm, sin / norm
