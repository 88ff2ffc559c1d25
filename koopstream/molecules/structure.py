"""A topology made trustworthy: its elements, its kinds of residues, their numbers and what is joined."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, listing, warn
from .bonds import link_graph
from .contents import Contents, bond_array, from_mdtraj
from .elements import LIGHTEST_HEAVY, identify
from .files import read_topology
from .periodic import Floats, nearby, real_boxes
from .polymers import NUCLEIC, PROTEIN, Link, classify, find_links, find_torsions
from .selection import advice, matching
from .universe import from_universe

if TYPE_CHECKING:
    import mdtraj
    from scipy.sparse import csr_array

_NO_IONS = ("C", "N", "O", "P", "S", "H", "VS")


@dataclass(frozen=True, eq=False)
class Structure:
    """What feature definitions are resolved against. Each property is worked out when it is first needed.

    Attributes:
        contents: What the file or the object says.
        name: What messages call it.
        example: Positions (atoms, 3) and a box (3, 3) or None, for a topology that has none of its own.
    """

    contents: Contents
    name: str
    example: tuple[Floats, Floats | None] | None = None
    _selected: dict[str, NDArray[np.int64]] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def n_atoms(self) -> int:
        return self.contents.topology.n_atoms

    @property
    def xyz(self) -> Floats | None:
        """The topology's own coordinates in nm, (atoms, 3)."""
        return self.contents.xyz

    @property
    def box(self) -> Floats | None:
        """Their box vectors as rows in nm, (3, 3)."""
        return self.contents.box

    @property
    def frame(self) -> tuple[Floats, Floats | None] | None:
        """Some positions of the atoms and their box, which show what is close to what."""
        return self.example if self.xyz is None else (self.xyz, self.box)

    @cached_property
    def _identities(self) -> list[tuple[mdtraj.element.Element, float]]:
        return identify(self.contents.topology, self.contents.masses, self.contents.has_elements)

    @cached_property
    def topology(self) -> mdtraj.Topology:
        """The atoms with their true elements, in residues with the numbers that the format's users see."""
        given, elements = self.contents.topology, [element for element, _ in self._identities]
        if not self.contents.offset and all(atom.element is elements[atom.index] for atom in given.atoms):
            return given
        topology = given.copy()
        for atom in topology.atoms:
            atom.element = elements[atom.index]
        for residue, original in zip(topology.residues, given.residues, strict=True):
            residue.resSeq = original.resSeq + self.contents.offset
            residue.chain.chain_id = original.chain.chain_id
        return topology

    @cached_property
    def masses(self) -> NDArray[np.float64]:
        """The natural mass of each atom in daltons, and 0 for a virtual site."""
        return np.array([mass for _, mass in self._identities])

    @cached_property
    def heavy(self) -> NDArray[np.bool_]:
        """Which atoms are neither hydrogens nor virtual sites."""
        return self.masses > LIGHTEST_HEAVY

    @cached_property
    def residues(self) -> NDArray[np.int64]:
        """The index of each atom's residue."""
        return np.array([self.topology.atom(i).residue.index for i in range(self.n_atoms)])

    @cached_property
    def named(self) -> dict[int, dict[str, int]]:
        """The atoms by name in each residue, by its index. Ions, and water of a known name, are left out."""
        return {
            residue.index: {atom.name.replace("*", "'"): atom.index for atom in residue.atoms}
            for residue in self.topology.residues
            if not residue.is_water and (residue.n_atoms != 1 or residue.atom(0).element.symbol in _NO_IONS)
        }

    @cached_property
    def links(self) -> dict[int, Link]:
        """The link from each residue to the next in its chain. There is none at a gap or a terminus."""
        return find_links(self)

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        """Whether each residue is `polymers.PROTEIN`, `NUCLEIC`, `WATER` or `OTHER`."""
        return classify(self)

    @property
    def polymer_residues(self) -> set[int]:
        """The indices of the amino acids, caps and nucleotides."""
        return set(np.flatnonzero(np.isin(self.kinds, (PROTEIN, NUCLEIC))).tolist())

    @cached_property
    def bonds(self) -> NDArray[np.int64]:
        """The (n, 2) bonds that the topology claims."""
        return bond_array(self.topology) if self.contents.bonds is None else self.contents.bonds

    @cached_property
    def graph(self) -> csr_array:
        """The bonds and the guesses that hold each molecule together, as (atoms, atoms) costs."""
        return link_graph(self)

    @cached_property
    def molecules(self) -> NDArray[np.int32]:
        """The number of each atom's molecule."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.graph, directed=False)[1]

    def lengths(self, pairs: ArrayLike) -> NDArray:
        """The distances in `frame` of (n, 2) pairs of atoms, exact where they are short. NaN without one."""
        first, second = np.array(pairs, np.int64).reshape(-1, 2).T
        if self.frame is None:
            return np.full(len(first), np.nan)
        xyz, box = self.frame
        vectors = (xyz[second] - xyz[first])[None]
        return np.linalg.norm(nearby(vectors, None if box is None else box[None])[0], axis=1)

    def torsions(self, name: str) -> Iterator[tuple[int, list[int]]]:
        """Each residue that has the torsion `name`, such as "phi", with the four atoms."""
        return find_torsions(self, name)

    def select(self, selection: str) -> NDArray[np.int64]:
        """The ascending indices of the selected atoms. There is at least one."""
        if selection not in self._selected:
            indices, parts = matching(self, selection)
            if len(indices) == 0:
                raise InputError(
                    f"The selection {selection!r} matches no atom of {self.name}. {advice(self, parts)}"
                )
            if parts:
                warn(
                    f"In the selection {selection!r}, no atom of {self.name} matches "
                    f"{listing(map(repr, parts))}. {advice(self, parts)}"
                )
            self._selected[selection] = indices
        return self._selected[selection].copy()


def load_structure(top: object, name: str = "the topology") -> Structure:
    """The structure of a file, of an mdtraj Topology or Trajectory, or of a Universe or an AtomGroup.

    Messages call an object `name`. Of several frames, the first is taken.
    """
    import mdtraj

    library = sys.modules.get("MDAnalysis")
    if isinstance(top, Structure):
        return top
    if isinstance(top, str | os.PathLike):
        name = os.fspath(top)
        contents = read_topology(name)
    elif isinstance(top, mdtraj.Topology | mdtraj.Trajectory):
        contents = from_mdtraj(top)
    elif library and isinstance(top, library.Universe | library.AtomGroup):
        contents = from_universe(top)
    else:
        raise InputError(
            f"A topology cannot be taken from a value of type {type(top).__name__}. Give a file such as "
            "protein.pdb, an mdtraj.Topology or Trajectory, or an MDAnalysis Universe or AtomGroup."
        )
    if contents.topology is None or contents.topology.n_atoms == 0:
        raise InputError(f"{name} has no atoms. Give a structure of the simulated system.")
    if contents.box is not None and not real_boxes(contents.box[None], contents.topology.n_atoms).any():
        contents = replace(contents, box=None)
    return Structure(contents, name)
