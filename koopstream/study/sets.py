"""Sets of features that suit a molecule, and what they leave out."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ..engine.options import Options, PassOptions
from ..errors import InputError, collecting_warnings, listing
from ..features.specs import parse
from ..molecules.polymers import NUCLEIC, PROTEIN, WATER
from ..molecules.structure import Structure, load_structure
from ..runtime.arrays import Integers
from ..sources.discovery import kind_of
from ..sources.source import Data

# Distances are thinned to the first number. Torsions cannot be, and so may reach the second.
_MOST_DISTANCES, _MOST_FEATURES = 1000, 2000
_COPIES_OF_SOLVENT = 10
_BONDED = 0.63  # Atoms are bonded if they are closer than this share of their van der Waals radii together.
_CARBON_RADIUS = 0.17  # nm. Atoms of no known element get it.
_SIDE_CHAINS, _ALL_TORSIONS = "side-chain torsions", "backbone and side-chain torsions"

Copies = list[list[int]]
"""The residues of each copy of one molecule."""


def structure_behind(data: Data, top: Any) -> Structure | None:
    """The topology of MD input, or None if the input holds features."""
    if top is not None:
        return load_structure(top)
    first = data[0] if isinstance(data, list | tuple) and len(data) else data
    is_file = isinstance(first, str | os.PathLike) and os.path.isfile(first)
    with suppress(InputError):  # Then `source` says what is missing.
        if not isinstance(first, str | os.PathLike) or (is_file and kind_of(os.fspath(first)) == "MD"):
            return load_structure(first)
    return None


def feature_sets(
    structure: Structure, ligand: str | None, options: PassOptions
) -> tuple[dict[str, list[str]], list[str]]:
    """The sets worth comparing, by name and in their command-line forms, and sentences on what they miss.

    The likeliest set comes first.
    """
    limits = Options.of(options)
    most = min(_MOST_FEATURES, int(math.sqrt(limits.budget / (200 * limits.threads))))
    own = np.arange(0) if ligand is None else structure.select(ligand)
    solute, solvent = _molecules(structure)
    atoms = _main_atoms(structure, solute, without=own)
    if ligand is None:
        candidates = _of_shape(structure, atoms, min(most, _MOST_DISTANCES))
    else:
        candidates = _of_binding(structure, ligand, atoms, min(most, _MOST_DISTANCES))
    sets, sizes = {}, {}
    for name, specs in candidates:
        with suppress(InputError), collecting_warnings([]):  # The molecule may lack such features.
            sizes[name] = sum(len(parse(spec).bind(structure).names) for spec in specs)
            sets[name] = specs
    if not sets:
        raise InputError(f"No usual set of features suits {structure.name}. Give features= (--features).")
    notes = list(_on_molecules(structure, solute, solvent, atoms, own))
    if large := [name for name in sets if sizes[name] > max(most, min(sizes.values()))]:
        notes.append(
            f"These sets have over {most:,} features, and were not tried: {'; '.join(large)}. A process that "
            "only they would see is missed. Give --features for the part of the molecule that interests you."
        )
    unused = large if _ALL_TORSIONS in large else [*large, _SIDE_CHAINS]
    return {name: specs for name, specs in sets.items() if name not in unused}, notes


def _of_shape(structure: Structure, atoms: Integers, most: int) -> Iterator[tuple[str, list[str]]]:
    kinds = {PROTEIN: "backbone-torsions", NUCLEIC: "nucleic-torsions"}
    # One residue may hold its caps.
    has_backbone = structure.links or all(any(structure.torsions(name)) for name in ("phi", "psi"))
    if has_backbone and (backbone := [spec for kind, spec in kinds.items() if kind in structure.kinds]):
        yield "backbone torsions", backbone
        yield _ALL_TORSIONS, [*backbone, "sidechain-torsions"]
        yield _SIDE_CHAINS, ["sidechain-torsions"]
    elif len(atoms) <= _MOST_FEATURES and (rows := list(_bond_torsions(structure, atoms))):
        # Distances alone cannot tell mirror images apart, such as the two gauche forms of butane.
        yield "torsions about the bonds", ["dihedrals:" + ",".join("-".join(map(str, row)) for row in rows)]
    if len(atoms) <= (count := math.isqrt(2 * most)):
        yield "distances between heavy atoms", [f"distances:{_text(atoms)}:periodic=whole"]
        return
    chosen = f"{_text(_thinned(_anchors(structure, atoms), count))}:periodic=whole"
    yield "distances along the chain", [f"distances:{chosen}"]
    yield "inverse distances along the chain", [f"inverse-distances:{chosen}"]


def _of_binding(
    structure: Structure, ligand: str, others: Integers, most: int
) -> Iterator[tuple[str, list[str]]]:
    if not len(others):
        raise InputError(f"ligand={ligand!r} leaves nothing in {structure.name} to bind to. Select less.")
    own, kinds = structure.select(ligand), structure.kinds[structure.residues[others]]
    polymers = [word for kind, word in ((PROTEIN, "protein"), (NUCLEIC, "nucleic")) if kind in kinds]
    receptor = f"({' or '.join(polymers)}) and not ({ligand})" if polymers else _text(others)
    yield (
        "inverse distances of the ligand to each residue",
        [f"inverse-residue-distances:{ligand}:{receptor}"],
    )
    yield "smooth contacts of the ligand", [f"smooth-contacts:{ligand}:{receptor}:cutoff=0.6"]
    ends = _thinned(own[structure.heavy[own]], 3)  # Three atoms also show how the ligand is turned.
    anchors = _thinned(_anchors(structure, others), most // 3)
    yield "inverse distances of ligand atoms", [f"inverse-distances:{_text(ends)}:{_text(anchors)}"]


def _molecules(structure: Structure) -> tuple[list[Copies], list[Copies]]:
    """The solute and the solvent, which is known by its many copies. Water and ions are in neither."""
    by_number, by_kind = defaultdict(list), defaultdict(list)
    for residue, atoms in structure.named.items():
        if structure.kinds[residue] != WATER:
            by_number[structure.molecules[next(iter(atoms.values()))]].append(residue)
    for residues in by_number.values():
        kind = tuple((each.name, each.n_atoms) for each in map(structure.topology.residue, residues))
        by_kind[kind].append(residues)
    polymers, solute, solvent = structure.polymer_residues, list[Copies](), list[Copies]()
    for copies in by_kind.values():
        is_solvent = len(copies) >= _COPIES_OF_SOLVENT and copies[0][0] not in polymers
        (solvent if is_solvent else solute).append(copies)
    return (solute, solvent) if solute else (solvent, [])


def _main_atoms(structure: Structure, solute: list[Copies], without: Integers) -> Integers:
    """The heavy atoms of proteins and nucleic acids, or else of the whole solute."""
    heavy = np.setdiff1d(np.flatnonzero(structure.heavy), without).astype(np.int64)
    polymer = heavy[np.isin(structure.residues[heavy], list(structure.polymer_residues))]
    return polymer if len(polymer) else heavy[np.isin(structure.residues[heavy], _residues(solute))]


def _residues(molecules: list[Copies]) -> list[int]:
    return [residue for copies in molecules for copy in copies for residue in copy]


def _on_molecules(
    structure: Structure, solute: list[Copies], solvent: list[Copies], atoms: Integers, ligand: Integers
) -> Iterator[str]:
    def names(residues: Iterable[int]) -> list[str]:
        return list(dict.fromkeys(structure.topology.residue(i).name for i in residues))

    described = set(structure.residues[np.append(atoms, ligand)].tolist())
    subject = set(structure.residues[ligand].tolist()) or described
    flag = "--ligand" if len(ligand) else "--features"
    for copies in solute + solvent:
        if (count := sum(not subject.isdisjoint(copy) for copy in copies)) > 1:
            yield (
                f"The features describe {count} copies of one molecule ({listing(names(copies[0]), 3)}) "
                "together. If these move independently, the states tell them apart, and need far more data "
                f"than those of one. Then select a single copy in {flag}."
            )
    if ignored := names(i for i in _residues(solute) if i not in described):
        advice = "" if len(ligand) else f' To study binding, give --ligand "resname {ignored[0]}".'
        yield f"The features leave out {listing(ignored)}, so the study says nothing about that.{advice}"
    if ignored := names(i for i in _residues(solvent) if i not in described):
        yield f"The features leave out {listing(ignored)} as solvent, since there are many copies."


def _bond_torsions(structure: Structure, atoms: Integers) -> Iterator[tuple[int, int, int, int]]:
    """One for each bond between these atoms that has a further one at both ends."""
    pairs = atoms[np.column_stack(np.triu_indices(len(atoms), 1))]
    listed = structure.bonds[np.isin(structure.bonds, atoms).all(axis=1)]
    radii = np.zeros(structure.n_atoms)
    radii[atoms] = [structure.topology.atom(i).element.radius or _CARBON_RADIUS for i in atoms]
    close = pairs[structure.lengths(pairs) < _BONDED * radii[pairs].sum(axis=1)]
    neighbours = defaultdict(set)
    for a, b in np.vstack([listed, close]).tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)

    def beyond(start: int, end: int) -> Iterator[int]:
        """The other neighbours of `end`, unless they lie in line with the bond, as in a nitrile."""
        for atom in sorted(neighbours[end] - {start}):
            first, second, across = structure.lengths([(start, end), (end, atom), (start, atom)])
            if not across > 0.99 * (first + second):
                yield atom

    for b, c in sorted((i, j) for i, own in neighbours.items() for j in own if i < j):
        yield from islice(((a, b, c, d) for a in beyond(c, b) for d in beyond(b, c) if a != d), 1)


def _anchors(structure: Structure, atoms: np.ndarray) -> np.ndarray:
    """One atom of each residue of a chain, or all the atoms if the chain is too short for that."""
    named = [own[name] for own in structure.named.values() for name in ("CA", "C1'") if name in own]
    return chain if len(chain := np.intersect1d(named, atoms).astype(np.int64)) >= 10 else atoms


def _thinned(atoms: np.ndarray, count: int) -> np.ndarray:
    return atoms[np.linspace(0, len(atoms) - 1, min(count, len(atoms))).round().astype(int)]


def _text(atoms: np.ndarray) -> str:
    return " ".join(map(str, atoms)) if len(atoms) > 1 else f"index {' '.join(map(str, atoms))}"
