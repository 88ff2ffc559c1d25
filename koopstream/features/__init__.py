"""Feature definitions, for the `features=` of `koopstream.source`.

Selections are strings in mdtraj's language, or lists of atom indices counted from 0.
"""

from .aligned import positions, rmsd
from .custom import function
from .definition import Feature
from .pairs import distances, inverse_distances
from .residues import (
    com_distances,
    contacts,
    group_distances,
    inverse_residue_distances,
    residue_distances,
    smooth_contacts,
)
from .torsions import angles, backbone_torsions, dihedrals, nucleic_torsions, sidechain_torsions

__all__ = [
    "Feature",
    "angles",
    "backbone_torsions",
    "com_distances",
    "contacts",
    "dihedrals",
    "distances",
    "function",
    "group_distances",
    "inverse_distances",
    "inverse_residue_distances",
    "nucleic_torsions",
    "positions",
    "residue_distances",
    "rmsd",
    "sidechain_torsions",
    "smooth_contacts",
]
