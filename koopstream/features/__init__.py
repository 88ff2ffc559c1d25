"""Feature definitions, for the `features=` of `koopstream.source`.

Selections are strings in mdtraj's language, or lists of atom indices counted from 0.
"""

from .aligned import positions, rmsd
from .custom import function
from .definition import Feature
from .pairs import distances, inverse_distances
from .residues import contacts, residue_distances
from .torsions import angles, backbone_torsions, dihedrals, sidechain_torsions

__all__ = [
    "Feature",
    "angles",
    "backbone_torsions",
    "contacts",
    "dihedrals",
    "distances",
    "function",
    "inverse_distances",
    "positions",
    "residue_distances",
    "rmsd",
    "sidechain_torsions",
]
