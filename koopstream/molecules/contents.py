"""What a topology file or object says, before it is checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .elements import element_of
from .names import standard_atom, standard_residue
from .periodic import Floats

if TYPE_CHECKING:
    import mdtraj


@dataclass(frozen=True, eq=False)
class Contents:
    """A topology as it was read, with the evidence that mdtraj's classes have no place for.

    Attributes:
        xyz: The first frame in nm, (atoms, 3), and `box` its vectors as rows, (3, 3).
        masses: The force field's masses in daltons.
        bonds: The force field's bonds, (n, 2). They are complete, unlike those that are guessed from names.
        has_elements: Whether the elements were stated, and not guessed from names.
        insertions: The insertion codes, by the residue's index.
        own_names: Each atom's (residue name, atom name) as the file has them, where `topology` has mdtraj's.
        offset: What the format's users add to mdtraj's residue numbers.
        by_mdtraj: Gives the topology as mdtraj reads it, if that is not `topology`.
    """

    topology: mdtraj.Topology
    xyz: Floats | None = None
    box: Floats | None = None
    masses: Sequence[float] | None = None
    bonds: NDArray[np.int64] | None = None
    has_elements: bool = False
    insertions: Mapping[int, str] = field(default_factory=dict)
    own_names: Sequence[tuple[str, str]] = ()
    offset: int = 0
    by_mdtraj: Callable[[], mdtraj.Topology] | None = None


class AtomRow(NamedTuple):
    """One atom of a table. `residue` is any value that changes from one residue to the next."""

    segment: str
    chain: str
    residue: Any
    number: int | None
    insertion: str
    residue_name: str
    name: str
    symbol: str


def from_rows(rows: Iterable[AtomRow]) -> tuple[mdtraj.Topology, dict[int, str]]:
    """A topology with standard names and no bonds, and its insertion codes."""
    import mdtraj

    topology, insertions, last = mdtraj.Topology(), {}, None
    for row in rows:
        if last is None or (row.segment, row.chain) != (last.segment, last.chain):
            chain, last = topology.add_chain(row.chain or None), None
        if last is None or row.residue != last.residue:
            residue = topology.add_residue(standard_residue(row.residue_name), chain, row.number, row.segment)
            if row.insertion:
                insertions[residue.index] = row.insertion
        ion = row.name[:2] if row.name.upper() == row.residue_name.upper() else ""
        element = element_of(row.symbol) or element_of(ion) or element_of(row.name.lstrip("0123456789")[:1])
        topology.add_atom(standard_atom(residue.name, row.name), element, residue)
        last = row
    return topology, insertions


def from_mdtraj(loaded: mdtraj.Topology | mdtraj.Trajectory) -> Contents:
    topology = getattr(loaded, "topology", loaded)
    if topology is loaded or loaded.n_frames == 0:
        return Contents(topology)
    box = loaded.slice(0, copy=False).unitcell_vectors
    return Contents(topology, loaded.xyz[0].copy(), None if box is None else box[0].astype(np.float32))


def add_bonds(topology: mdtraj.Topology, bonds: Iterable[Sequence[int]]) -> None:
    for first, second, *_ in bonds:
        topology.add_bond(topology.atom(first), topology.atom(second))


def bond_array(topology: mdtraj.Topology) -> NDArray[np.int64]:
    """The (n, 2) atom indices of the listed bonds."""
    return np.array([atom.index for bond in topology.bonds for atom in bond], np.int64).reshape(-1, 2)
