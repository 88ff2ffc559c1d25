"""Which residues are joined in a chain, and which of them are amino acids or nucleotides."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .names import is_standard

if TYPE_CHECKING:
    from mdtraj.core.topology import Residue

    from .structure import Structure

OTHER, PROTEIN, NUCLEIC, WATER = range(4)

# No covalent bond between C, N, O, P and S is longer, in nm, unless it is a disulfide.
LONGEST_BOND = 0.19

_CAPS = ("NME", "NH2", "NHE", "NAC")
_TERMINAL_OXYGENS = ("OXT", "OC2", "OT2")
# The atom that ends a residue and the one that begins the next. The last two are for traces and beads.
_JOINTS = (("C", "N"), ("O3'", "P"), ("CA", "CA"), ("BB", "BB"))
_BEADS = ("CA", "BB")
# Consecutive Cα atoms are 0.38 nm apart. Those on both sides of a missing residue are at least 0.52 nm apart.
_LONGEST_STEP = 0.48

# The torsions by name. Of several rows, a residue takes the first whose atoms it has. The signs - and + mean
# the residues before and after it. CY and NT belong to CHARMM's caps, which are part of the residue itself.
TORSIONS = {
    "phi": ("-C N CA C", "CY N CA C"),
    "psi": ("N CA C +N", "N CA C NT"),
    "chi1": tuple(f"N CA CB {last}" for last in ("CG", "CG1", "SG", "OG", "OG1", "SE")),
    "chi2": (
        *(f"CA CB CG {last}" for last in ("CD", "CD1", "OD1", "ND1", "SD", "SE")),
        *("CA CB CG1 CD1", "CA CB CG1 CD"),
    ),
    "chi3": ("CB CG CD NE", "CB CG CD CE", "CB CG CD OE1", "CB CG SD CE", "CB CG SE CE"),
    "chi4": ("CG CD NE CZ", "CG CD CE NZ"),
    "chi5": ("CD NE CZ NH1",),
    "alpha": ("-O3' P O5' C5'",),
    "beta": ("P O5' C5' C4'",),
    "gamma": ("O5' C5' C4' C3'",),
    "delta": ("C5' C4' C3' O3'",),
    "epsilon": ("C4' C3' O3' +P",),
    "zeta": ("C3' O3' +P +O5'",),
    "chi": ("O4' C1' N9 C4", "O4' C1' N1 C2"),
}
_PSEUDOURIDINE_CHI = ("O4' C1' C5 C4",)


class Link(NamedTuple):
    """The step from a residue to the next in its chain: that residue, and the atoms that join them."""

    residue: int
    tail: int
    head: int


def _ends_chain(residue: Residue) -> bool:
    """Whether this is a C-terminus. GRO and Amber files put all molecules in one chain."""
    return residue.name in _CAPS or any(atom.name in _TERMINAL_OXYGENS for atom in residue.atoms)


def find_links(structure: Structure) -> dict[int, Link]:
    """For each residue that has one, the link to the next: from the force field's bonds if they are known."""
    links = dict(_listed_links(structure))
    if structure.contents.bonds is not None:
        return links
    residue = structure.topology.residue
    # mdtraj bonds every residue to the next in its chain, so only the other bonds are evidence.
    links = {
        first: link
        for first, link in links.items()
        if link.residue != first + 1 or residue(first).chain is not residue(link.residue).chain
    }
    candidates = dict(possible_links(structure))
    usual = _usual_bond(structure)
    lengths = structure.lengths([link[1:] for link in candidates.values()])
    for (first, link), length in zip(candidates.items(), lengths, strict=True):
        before, after = residue(first), residue(link.residue)
        if before.chain is not after.chain:
            joined = length < LONGEST_BOND
        elif structure.topology.atom(link.tail).name in _BEADS and not np.isnan(length):
            joined = length < _LONGEST_STEP
        elif usual is not None:
            joined = length < 1.7 * usual
        else:
            joined = after.resSeq - before.resSeq in (0, 1)
        if joined:
            links.setdefault(first, link)
    return links | dict(_ring_closures(structure, links))


def _link(structure: Structure, first: int, second: int) -> Link | None:
    before, after = structure.named.get(first, {}), structure.named.get(second, {})
    for tail, head in _JOINTS:
        if tail in before and head in after:
            return Link(second, before[tail], after[head])
    return None


def possible_links(structure: Structure) -> Iterator[tuple[int, Link]]:
    """The link that each residue could have to the one after it in the file."""
    for first in structure.named:
        link = _link(structure, first, first + 1)
        if link and not _ends_chain(structure.topology.residue(first)):
            yield first, link


def _listed_links(structure: Structure) -> Iterator[tuple[int, Link]]:
    bonds, residues = structure.bonds, structure.residues
    between = bonds[residues[bonds[:, 0]] != residues[bonds[:, 1]]]
    for tail, head in [*between.tolist(), *between[:, ::-1].tolist()]:
        first = int(residues[tail])
        link = _link(structure, first, int(residues[head]))
        # Beads may be bonded in an elastic network too, so only their order shows the chain.
        is_bead = structure.topology.atom(tail).name in _BEADS
        if link and link[1:] == (tail, head) and (link.residue == first + 1 or not is_bead):
            yield first, link


def _usual_bond(structure: Structure) -> float | None:
    """The length of a backbone bond, or None if the coordinates are absent, made up or split with no box."""
    bonds = [
        (atoms[first], atoms[second])
        for atoms in structure.named.values()
        for first, second in (("N", "CA"), ("CA", "C"), ("C", "O"), ("P", "O5'"), ("C3'", "O3'"))
        if first in atoms and second in atoms
    ]
    lengths = structure.lengths(bonds)
    return float(np.median(lengths)) if bonds and 0.05 < lengths.min() <= lengths.max() < 0.6 else None


def _ring_closures(structure: Structure, links: dict[int, Link]) -> Iterator[tuple[int, Link]]:
    """The links of chains whose last residue is bonded to their first, as the coordinates show."""
    for start in links.keys() - {link.residue for link in links.values()}:
        end, seen = start, set()
        while end in links and end not in seen:
            seen.add(end)
            end = links[end].residue
        link = None if end in links else _link(structure, end, start)
        if link and 0.1 < structure.lengths([link[1:]])[0] < LONGEST_BOND:
            yield end, link


def classify(structure: Structure) -> NDArray[np.int8]:
    """What each residue is: PROTEIN, NUCLEIC, WATER or OTHER.

    A backbone that is part of a chain decides, under any name. A residue on its own needs a known name too,
    since ligands such as ATP and S-adenosyl methionine have the same atoms.
    """
    topology, links = structure.topology, structure.links
    kinds = np.array([WATER if residue.is_water else OTHER for residue in topology.residues], np.int8)
    linked = links.keys() | {link.residue for link in links.values()}
    for index, atoms in structure.named.items():
        residue, names = topology.residue(index), atoms.keys()
        is_trace = "CA" in names and len(names) < 4 and not residue.is_nucleic
        is_amino = names >= {"N", "CA", "C"} or "BB" in names or is_trace
        has_sugar = names >= {"C3'", "C4'", "O3'"}
        if is_amino:
            # Force fields add a letter for a terminus or a protonation state, as in NALA and HISE.
            known = residue.is_protein or any(map(is_standard, (residue.name[:3], residue.name[1:])))
            kinds[index] = PROTEIN if index in linked or known or residue.name == "ASH" else OTHER
        elif residue.is_protein and (is_standard(residue.name) or "CA" in names):
            kinds[index] = PROTEIN
        elif (has_sugar and index in linked) or (residue.is_nucleic and names & {"P", "C4'", "C1'", "BB2"}):
            kinds[index] = NUCLEIC
        elif len(names) <= 5 and _formula(residue) == [1, 1, 8]:
            kinds[index] = WATER
    for first, link in links.items():  # Caps.
        for cap, other in (first, link.residue), (link.residue, first):
            if kinds[cap] == OTHER and kinds[other] == PROTEIN and len(structure.named[cap]) <= 6:
                kinds[cap] = PROTEIN
    is_between = (kinds[:-2] == PROTEIN) & (kinds[1:-1] == OTHER) & (kinds[2:] == PROTEIN)
    for index in np.flatnonzero(is_between).tolist():
        if topology.residue(index + 1).is_protein and index + 1 in structure.named:  # As GFP's chromophore.
            kinds[index + 1] = PROTEIN
    return kinds


def _formula(residue: Residue) -> list[int]:
    return sorted(filter(None, (atom.element.atomic_number for atom in residue.atoms)))


def find_torsions(structure: Structure, torsion: str) -> Iterator[tuple[int, list[int]]]:
    """Each residue that has this one of `TORSIONS`, with the four atoms."""
    following = {first: link.residue for first, link in structure.links.items()}
    neighbours = {"+": following, "-": {second: first for first, second in following.items()}}

    def atom(residue: int, name: str) -> int:
        if name[0] in neighbours:
            residue, name = neighbours[name[0]].get(residue, -1), name[1:]
        return structure.named.get(residue, {}).get(name, -1)

    for residue in structure.named:
        is_pseudo = torsion == "chi" and structure.topology.residue(residue).name == "PSU"
        for pattern in _PSEUDOURIDINE_CHI if is_pseudo else TORSIONS[torsion]:
            row = [atom(residue, name) for name in pattern.split()]
            if -1 not in row:
                yield residue, row
                break
