"""Which residues are joined in a chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import mdtraj

_CAPS = ("NME", "NH2", "NHE")
_TERMINAL_OXYGENS = ("OXT", "OC2", "OT2")


def ends_chain(first: mdtraj.core.topology.Residue, second: mdtraj.core.topology.Residue) -> bool:
    """Whether `second` follows a C-terminus. GRO and Amber files put all molecules in one chain."""
    if second.index != first.index + 1:
        return False
    return first.name in _CAPS or any(atom.name in _TERMINAL_OXYGENS for atom in first.atoms)
