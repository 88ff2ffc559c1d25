"""Which atoms each feature measures, recorded so that no topology is needed to tell later."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any, Literal, NamedTuple

from ..molecules.labels import atom_labels, numbered
from ..molecules.structure import Structure
from .definition import Featurizer
from .pairs import pair_name
from .residues import residue_pair_name, residue_pairs
from .torsions import angle_names


class Measure(NamedTuple):
    """What one feature is.

    Attributes:
        kind: A distance or its inverse, the closest distance of two groups, or a wave of an angle.
        groups: Atom indices: two groups for "closest", and otherwise one.
    """

    kind: Literal["distance", "inverse", "closest", "cos", "sin"]
    groups: tuple[Sequence[int], ...]


def describe_atoms(parts: Sequence[Featurizer], structure: Structure) -> dict[str, Any]:
    """The step `atoms` of a recipe. It grows with the atoms in use, not with their pairs."""
    described = [part.resolved() for part in parts]
    used = sorted({i for part, own in zip(parts, described, strict=True) if own for i in part.atoms.tolist()})
    return {
        "count": structure.topology.n_atoms,
        "indices": dict(zip(atom_labels(structure.topology, used), used, strict=True)),
        "definitions": described,
    }


def measures(recipe: Sequence[Mapping[str, Any]], atoms: Mapping[str, Any]) -> dict[str, Measure]:
    """By name, those features of the definitions in `recipe` that the step `atoms` describes."""
    labels = {index: label for label, index in atoms["indices"].items()}
    found = [
        named
        for definition, resolved in zip(recipe, atoms["definitions"], strict=True)
        for named in _named(definition, resolved, labels)
    ]
    names = numbered([name for name, _ in found])
    return {name: measure for name, (_, measure) in zip(names, found, strict=True) if measure}


def _named(
    definition: Mapping[str, Any], resolved: Mapping[str, Any] | None, labels: Mapping[int, str]
) -> Iterator[tuple[str, Measure | None]]:
    match resolved:
        case {"atoms": matched}:
            atoms = matched if isinstance(definition["atoms"], str) else definition["atoms"]
            inverse = definition["kind"] == "inverse_distances"
            for i, j in combinations(atoms, 2) if isinstance(atoms[0], int) else atoms:
                measure = Measure("inverse" if inverse else "distance", ([i, j],))
                yield pair_name(labels[i], labels[j], inverse), measure
        case {"rows": rows, "labels": of_rows}:
            for name, (row, sine) in zip(angle_names(of_rows), product(rows, (False, True)), strict=True):
                yield name, Measure("sin" if sine else "cos", (row,))
        case {"a": first, "b": second}:
            a, b = ({residue: group for residue, _, group in side} for side in (first, second))
            of_residue = {residue: label for residue, label, _ in first + second}
            for i, j in residue_pairs(a, b):
                yield residue_pair_name(of_residue[i], of_residue[j]), Measure("closest", (a[i], b[j]))
        case _:
            # A user's function may take any name, and so change the number after another feature's.
            yield from ((name, None) for name in definition.get("names") or ())
