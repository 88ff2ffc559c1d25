"""Which atoms each feature measures, saved with a result so that no topology is needed later."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, product
from typing import Any, NamedTuple, cast

import numpy as np

from ..molecules.labels import atom_labels
from ..molecules.structure import Structure
from ..molecules.unchecked import UncheckedStructure
from ..provenance.space import numbered
from .boxed import Periodic
from .definition import Featurizer
from .pairing import Gauge, distinct_pairs
from .pairs import Distances, InverseDistances, atom_pairs
from .residues import ResidueDistances
from .specs import from_recipe
from .torsions import angle_names


class Measure(NamedTuple):
    """What one feature is.

    Attributes:
        gauge: For an angle, its scheme is "angle", and its form "cos" or "sin".
        groups: Atom indices: two groups for "closest" and "com", and otherwise one.
        links: The steps (from, to) that make its molecules whole first, if it needs that.
        molecules: The molecule of each atom, for `periodic="whole"`.
        masses: The mass of each atom, for centres.
    """

    gauge: Gauge
    groups: tuple[Sequence[int], ...]
    periodic: Periodic
    links: Sequence[Sequence[int]]
    molecules: Mapping[int, int]
    masses: Mapping[int, float]


def describe_atoms(parts: Sequence[Featurizer], structure: Structure) -> dict[str, Any]:
    """The step `atoms` of a recipe. It grows with the atoms in use, not with their pairs."""
    described = [part.resolved() for part in parts]
    used = sorted({i for part, own in zip(parts, described, strict=True) if own for i in part.atoms.tolist()})
    return {
        "count": structure.n_atoms,
        "indices": dict(zip(atom_labels(structure, used), used, strict=True)),
        "definitions": described,
    } | ({} if isinstance(structure, UncheckedStructure) else {"checked": True})


def is_unchecked(steps: Mapping[str, Any]) -> bool:
    """Whether the features of a recipe rest on a topology as koopstream 0.1.0 read it."""
    return "atoms" in steps and "checked" not in steps["atoms"]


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
    if resolved is None:
        # A user's function may take any name, and so change the number after another feature's.
        yield from ((name, None) for name in definition.get("names") or ())
        return
    molecules, masses = (dict(resolved.get(key, ())) for key in ("molecules", "masses"))
    shared = definition.get("periodic", True), resolved.get("links", ()), molecules, masses
    left_out = set(resolved.get("left_out", ()))
    match resolved:
        case {"atoms": matched}:
            first = np.array(matched if isinstance(definition["atoms"], str) else definition["atoms"])
            pairs = atom_pairs(first, np.array(resolved["others"]) if "others" in resolved else None)
            gauge = (Distances if definition["kind"] == Distances.kind else InverseDistances).gauge
            for position, (i, j) in enumerate(pairs.tolist()):
                if position not in left_out:
                    yield gauge.name(labels[i], labels[j]), Measure(gauge, ([i, j],), *shared)
        case {"rows": rows, "labels": of_rows}:
            for name, (row, wave) in zip(angle_names(of_rows), product(rows, ("cos", "sin")), strict=True):
                yield name, Measure(Gauge("angle", wave), (row,), *shared)
        case {"a": first, "b": second}:
            gauge = cast(ResidueDistances, from_recipe(definition)).gauge
            wanted = distinct_pairs(*({key: group for key, _, group in side} for side in (first, second)))
            for position, (a, b) in enumerate(compress(product(first, second), wanted.flat)):
                if position not in left_out:
                    yield gauge.name(a[1], b[1]), Measure(gauge, (a[2], b[2]), *shared)
