"""Readable, unique names for residues and atoms."""

from collections import Counter
from collections.abc import Iterable

from ..provenance.space import numbered
from .structure import Structure


def residue_labels(structure: Structure) -> list[str]:
    """A unique label for each residue: `ALA2`, `ALA2A` if inserted, `B:ALA2` if several chains have one."""
    topology, codes = structure.topology, structure.contents.insertions
    residues = list(topology.residues)
    labels = [f"{residue.name}{residue.resSeq}{codes.get(residue.index, '')}" for residue in residues]
    counts = Counter(labels)
    for i, residue in enumerate(residues):
        if counts[labels[i]] > 1 and topology.n_chains > 1:
            labels[i] = f"{(residue.chain.chain_id or '').strip() or residue.chain.index}:{labels[i]}"
    return numbered(labels)


def atom_labels(structure: Structure, atoms: Iterable[int]) -> list[str]:
    """A unique label for each of the atoms: `ALA2-CA`."""
    of_residue = residue_labels(structure)
    chosen = [structure.topology.atom(index) for index in atoms]
    labels = {}
    for residue in {atom.residue.index: atom.residue for atom in chosen}.values():
        members = list(residue.atoms)
        for atom, name in zip(members, numbered([atom.name for atom in members]), strict=True):
            labels[atom.index] = f"{of_residue[residue.index]}-{name}"
    return [labels[atom.index] for atom in chosen]
