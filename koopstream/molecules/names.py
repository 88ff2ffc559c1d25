"""mdtraj's standard names, such as HIS for HIE and H for HN.

Its selections and bond templates rely on them, but it keeps the tables private. No other module reads them.
"""

import functools


@functools.cache
def _tables() -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    from mdtraj.formats import PDBTrajectoryFile as Pdb

    Pdb._loadNameReplacementTables()
    return Pdb._residueNameReplacements, Pdb._atomNameReplacements


def standard_residue(name: str) -> str:
    return _tables()[0].get(name, name)


def standard_atom(residue: str, name: str) -> str:
    """The standard name of an atom in a residue of the standard name `residue`."""
    return _tables()[1].get(residue, {}).get(name, name)


def is_standard(residue: str) -> bool:
    """Whether this is the standard name of a common amino acid, cap or nucleotide, or of water."""
    return residue in _tables()[1] and residue != "UNK"  # Many programs call any ligand UNK.
