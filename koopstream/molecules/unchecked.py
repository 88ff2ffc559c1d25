"""A topology taken at its word, as koopstream 0.1.0 took it.

The results which that version saved were estimated on the atoms that this reading finds, so it never changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .selection import answered, translated
from .structure import Structure

if TYPE_CHECKING:
    import mdtraj


class UncheckedStructure(Structure):
    @classmethod
    def of(cls, structure: Structure) -> UncheckedStructure:
        return cls(replace(structure.contents, insertions={}), structure.name, structure.example)

    @cached_property
    def topology(self) -> mdtraj.Topology:
        return self.contents.by_mdtraj() if self.contents.by_mdtraj else self.contents.topology

    @cached_property
    def heavy(self) -> NDArray[np.bool_]:
        numbers = np.array([atom.element.atomic_number for atom in self.topology.atoms])
        names = (atom.name.lstrip("0123456789") for atom in self.topology.atoms)
        return (numbers > 1) | ((numbers == 0) & [not n.startswith(("H", "M", "EP", "LP")) for n in names])

    @property
    def polymer_residues(self) -> set[int]:
        return set(range(self.topology.n_residues))

    def torsions(self, name: str) -> Iterator[tuple[int, list[int]]]:
        import mdtraj

        find = getattr(mdtraj.geometry, f"indices_{name}", None)
        for row in find(self.topology).tolist() if find else ():
            first, owner, _, last = (self.topology.atom(index).residue for index in row)
            names = {atom.name for atom in first.atoms}
            is_end = first.name in ("NME", "NH2", "NHE") or names & {"OXT", "OC2", "OT2"}
            if last.index != first.index + 1 or not is_end:
                yield owner.index, row

    def select(self, selection: str) -> NDArray[np.int64]:
        code = translated(self.topology, selection, selection)
        indices = np.flatnonzero(list(answered(self.topology, selection, code, {})))
        if len(indices) == 0:
            raise InputError(f"The selection {selection!r} matches no atom of {self.name}.")
        return indices
