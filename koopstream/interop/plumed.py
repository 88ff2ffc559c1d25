"""Slow coordinates as PLUMED collective variables."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count, pairwise, product
from typing import Any

from ..errors import InputError, listing
from ..features.resolved import Measure, measures
from ..molecules.labels import atom_labels
from ..molecules.structure import Structure, load_structure
from ..molecules.unchecked import UncheckedStructure
from ..provenance.space import FeatureSpace
from ..solvers.model import Projection
from ..sources.columns import WAVE

_OBSTACLES = {
    "contacts": "a contact's step from 0 to 1 gives no force (a smooth contact does)",
    "positions": "an alignment needs a reference file",
    "rmsd": "an alignment needs a reference file",
    "function": "a function is Python code",
}
_EXPRESSIBLE = (
    "Fit the model to the distances, inverse distances, smooth contacts, angles or torsions of MD files, "
    "or to the columns of a COLVAR file."
)
_LABEL = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)


def plumed_input(space: FeatureSpace, projection: Projection, top: Any = None) -> str:
    """A PLUMED input that defines the projection's columns as `slow1`, `slow2`... and prints them.

    Args:
        space: The features that are projected.
        top: The system that PLUMED will see, if not the one that the features were computed in.
    """
    steps, names = space.steps, space.feature_names
    labels = [f"slow{j + 1}" for j in range(projection.matrix.shape[1])]
    if "basis" in steps:
        raise _refusal(names[0], "it is a function of a basis", "Fit the model without the basis.")
    if "atoms" in steps:
        actions, features = _from_atoms(names, steps, top)
    else:
        actions, features = _from_labels(names, steps.get("colvar"), labels)
        if top is not None:
            raise InputError("top renumbers atoms, but the model's features are columns. Leave it out.")

    lines = actions.lines
    for label, vector in zip(labels, projection.matrix.T, strict=True):
        lines += [
            "",
            f"{label}: COMBINE ...",
            f"  ARG={','.join(features)}",
            f"  COEFFICIENTS={_numbers(vector)}",
            f"  PARAMETERS={_numbers(projection.mean)}",
            "  PERIODIC=NO",
            "...",
        ]
    return "\n".join([*lines, "", f"PRINT ARG={','.join(labels)} FILE=slow.colvar STRIDE=1", ""])


class _Actions:
    """Labelled lines of input below some `remarks`. An action that two features share is written once."""

    def __init__(self, *remarks: str, taken: Iterable[str] = ()) -> None:
        self.lines = [*(f"# {remark}" for remark in remarks), ""]
        self._labels: dict[str, str] = {}
        reserved = set(taken)
        self._free = (label for i in count(1) if (label := f"ks{i}") not in reserved)

    def add(self, action: str, comment: str = "") -> str:
        """The label of `action`."""
        if action not in self._labels:
            label = self._labels[action] = next(self._free)
            self.lines.append(f"{label}: {action}" + (f"  # {comment}" if comment else ""))
        return self._labels[action]

    def apply(self, formula: str, argument: str, comment: str) -> str:
        """The label of a function of the value `argument`, which the formula calls x."""
        return self.add(f"CUSTOM ARG={argument} FUNC={formula} PERIODIC=NO", comment)


def _from_atoms(names: Sequence[str], steps: Mapping[str, Any], top: Any) -> tuple[_Actions, list[str]]:
    """The actions that compute the features of MD files, and the value of each feature."""
    known = measures(steps["features"], steps["atoms"])
    for name in names:
        if name not in known:
            reasons = {_OBSTACLES.get(entry["kind"], "") for entry in steps["features"]} - {""}
            raise _refusal(name, ", and ".join(sorted(reasons)) or "its atoms were not saved", _EXPRESSIBLE)
    used = {atom for name in names for group in known[name].groups for atom in group}
    trees = {id(known[name].links): known[name].links for name in names}  # A definition's features share one.
    used |= {atom for links in trees.values() for link in links for atom in link}
    n_atoms, serials = _serials(used, steps["atoms"], top)
    actions = _Actions(
        "Slow coordinates from koopstream, in PLUMED's default units (nm, radians).",
        f"Atoms count from 1 in a system of {n_atoms} atoms.",
    )
    # WHOLEMOLECULES moves atoms for all the actions below it, so the features of stored positions come first.
    values, order = {}, {name: (bool(measure.periodic), i) for i, (name, measure) in enumerate(known.items())}
    for name in sorted(names, key=order.__getitem__):
        if links := trees.pop(id(known[name].links), None):
            actions.add(_whole_molecules(links, serials))
        values[name] = _express(actions, name, known[name], serials)
    return actions, [values[name] for name in names]


def _serials(used: set[int], atoms: Mapping[str, Any], top: Any) -> tuple[int, dict[int, int]]:
    """The size of the system that PLUMED will see, and the number there of each atom in use."""
    if top is None:
        return atoms["count"], {atom: atom + 1 for atom in used}
    structure = load_structure(top)
    wanted = {label: atom for label, atom in atoms["indices"].items() if atom in used}

    def numbered(reading: Structure) -> dict[str, int]:
        return {label: i for i, label in enumerate(atom_labels(reading, range(structure.n_atoms)), 1)}

    serials = numbered(structure)
    if missing := [label for label in wanted if label not in serials]:
        with suppress(InputError):  # A model of koopstream 0.1.0 has the labels that it gave.
            serials = numbered(UncheckedStructure.of(structure))
        if not wanted.keys() <= serials.keys():
            raise InputError(
                f"{structure.name} lacks atoms that the model uses: {listing(missing)}. Give a topology with "
                "the atom names, residue numbers and chains of the one that the model was fitted with."
            )
    return structure.n_atoms, {atom: serials[label] for label, atom in wanted.items()}


def _whole_molecules(links: Sequence[Sequence[int]], serials: Mapping[int, int]) -> str:
    """The action that follows the links. Each entity is an unbranched path from an atom that is in place."""
    paths: list[list[int]] = []
    ending_at: dict[int, list[int]] = {}
    for start, end in links:
        if start not in ending_at:
            paths.append([start])
        ending_at[end] = ending_at.pop(start, paths[-1])
        ending_at[end].append(end)
    entities = (f"ENTITY{i}={_listed(path, serials)}" for i, path in enumerate(paths))
    return " ".join(["WHOLEMOLECULES", *entities])


def _listed(atoms: Iterable[int], serials: Mapping[int, int]) -> str:
    return ",".join(str(serials[atom]) for atom in atoms)


def _express(actions: _Actions, name: str, measure: Measure, serials: Mapping[int, int]) -> str:
    """Add what computes one feature, and return the name of its value."""
    scheme, form, cutoff = measure.gauge
    groups = [_listed(group, serials) for group in measure.groups]
    box = "" if _takes_minimum_image(name, measure) else " NOPBC"
    comment = name if form == "distance" else ""
    if scheme == "closest":
        action = f"DISTANCES GROUPA={groups[0]} GROUPB={groups[1]} LOWEST{box}"
        value = actions.add(action, comment) + ".lowest"
    elif scheme == "com":
        weights = [_numbers(measure.masses[atom] for atom in group) for group in measure.groups]
        centres = (
            actions.add(f"CENTER ATOMS={g} WEIGHTS={w} NOPBC") for g, w in zip(groups, weights, strict=True)
        )
        value = actions.add(f"DISTANCE ATOMS={','.join(centres)}{box}", comment)
    else:
        action = {2: "DISTANCE", 3: "ANGLE", 4: "TORSION"}[len(measure.groups[0])]
        value = actions.add(f"{action} ATOMS={groups[0]}{box}", comment)
    formulas = {"inverse": "1/x", "smooth": f"1/(1+(x/{cutoff!r})^6)", "cos": "cos(x)", "sin": "sin(x)"}
    return value if form == "distance" else actions.apply(formulas[form], value, name)


def _takes_minimum_image(name: str, measure: Measure) -> bool:
    if measure.periodic != "whole":
        return bool(measure.periodic)
    first, *others = ([measure.molecules[atom] for atom in group] for group in measure.groups)
    if measure.gauge.scheme == "com":
        return len({*first, *others[0]}) > 1
    ends = product(set(first), set(others[0])) if others else pairwise(first)
    between = {start != end for start, end in ends}
    if len(between) > 1:
        reason = "one action cannot measure both within a whole molecule and between molecules"
        raise _refusal(name, reason, "Fit that feature with periodic=True.")
    return between.pop()


def _from_labels(
    names: Sequence[str], periods: Mapping[str, float] | None, outputs: Sequence[str]
) -> tuple[_Actions, list[str]]:
    """Like `_from_atoms`, for the columns of a COLVAR file, which the user's own input defines."""
    if periods is None:
        raise _refusal(names[0], "it has no definition, and is no column of a COLVAR file", _EXPRESSIBLE)
    waves = [WAVE.fullmatch(name) for name in names]
    labels = [wave[3] if wave else name for name, wave in zip(names, waves, strict=True)]
    for name, label in zip(names, labels, strict=True):
        if not _LABEL.fullmatch(label):
            raise _refusal(name, "its name is not a PLUMED label", _EXPRESSIBLE)
        if label.partition(".")[0] in outputs:
            raise _refusal(name, "a slow coordinate gets the same label", "Rename that column.")
    remark = "Slow coordinates from koopstream. Put this below the input that wrote the COLVAR file."
    actions, values = _Actions(remark, taken=(label.partition(".")[0] for label in labels)), list(labels)
    for i, wave in enumerate(waves):
        if wave:
            function, degrees, _ = wave.groups()
            period = periods.get(labels[i], 360.0 if degrees else math.tau)
            angle = "x" if period == math.tau else f"x*{math.tau / period!r}"
            values[i] = actions.apply(f"{function}({angle})", labels[i], names[i])
    return actions, values


def _refusal(name: str, reason: str, remedy: str) -> InputError:
    return InputError(f"The feature {name} cannot be written for PLUMED: {reason}. {remedy}")


def _numbers(values: Iterable[float]) -> str:
    # Every digit: with correlated features, large coefficients cancel.
    return ",".join(repr(float(value)) for value in values)
