"""Slow coordinates as PLUMED collective variables."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from ..errors import InputError, listing
from ..features.resolved import Measure, measures
from ..molecules.labels import atom_labels
from ..molecules.structure import load_structure
from ..provenance.space import FeatureSpace
from ..solvers.model import Projection

_OBSTACLES = {
    "contacts": "a contact's step from 0 to 1 gives no force",
    "positions": "an alignment needs a reference file",
    "rmsd": "an alignment needs a reference file",
    "function": "a function is Python code",
}
_EXPRESSIBLE = (
    "Fit the model to the distances, inverse distances, residue distances, angles or torsions of MD files, "
    "or to the columns of a COLVAR file."
)
_LABEL = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)
_WAVE = re.compile(r"(?P<wave>cos|sin)(?P<degrees>d?)\((?P<label>.+)\)")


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
            reasons = {
                _OBSTACLES[entry["kind"]] for entry in steps["features"] if entry["kind"] in _OBSTACLES
            }
            raise _refusal(name, ", and ".join(sorted(reasons)) or "its atoms are not recorded", _EXPRESSIBLE)
    used = {atom for name in names for group in known[name].groups for atom in group}
    n_atoms, serials = _serials(used, steps["atoms"], top)
    actions = _Actions(
        "Slow coordinates from koopstream, in PLUMED's default units (nm, radians).",
        f"Atoms count from 1 in a system of {n_atoms} atoms.",
    )
    return actions, [_express(actions, name, known[name], serials) for name in names]


def _serials(used: set[int], atoms: Mapping[str, Any], top: Any) -> tuple[int, dict[int, int]]:
    """The size of the system that PLUMED will see, and the number there of each atom in use."""
    if top is None:
        return atoms["count"], {atom: atom + 1 for atom in used}
    structure = load_structure(top)
    n_atoms = structure.topology.n_atoms
    serials = {label: i for i, label in enumerate(atom_labels(structure.topology, range(n_atoms)), 1)}
    wanted = {label: atom for label, atom in atoms["indices"].items() if atom in used}
    if missing := [label for label in wanted if label not in serials]:
        raise InputError(
            f"{structure.name} lacks atoms that the model uses: {listing(missing)}. Give a topology with the "
            "atom names, residue numbers and chains of the one that the model was fitted with."
        )
    return n_atoms, {atom: serials[label] for label, atom in wanted.items()}


def _express(actions: _Actions, name: str, measure: Measure, serials: Mapping[int, int]) -> str:
    """Add what computes one feature, and return the name of its value."""
    atoms, *others = (",".join(str(serials[atom]) for atom in group) for group in measure.groups)
    match measure.kind:
        case "distance":
            return actions.add(f"DISTANCE ATOMS={atoms}", name)
        case "inverse":
            return actions.apply("1/x", actions.add(f"DISTANCE ATOMS={atoms}"), name)
        case "closest":
            return actions.add(f"DISTANCES GROUPA={atoms} GROUPB={others[0]} LOWEST", name) + ".lowest"
        case wave:
            angle = actions.add(f"{'TORSION' if len(measure.groups[0]) == 4 else 'ANGLE'} ATOMS={atoms}")
            return actions.apply(f"{wave}(x)", angle, name)


def _from_labels(
    names: Sequence[str], periods: Mapping[str, float] | None, outputs: Sequence[str]
) -> tuple[_Actions, list[str]]:
    """Like `_from_atoms`, for the columns of a COLVAR file, which the user's own input defines."""
    if periods is None:
        raise _refusal(names[0], "it has no definition, and is no column of a COLVAR file", _EXPRESSIBLE)
    waves = [_WAVE.fullmatch(name) for name in names]
    labels = [wave["label"] if wave else name for name, wave in zip(names, waves, strict=True)]
    for name, label in zip(names, labels, strict=True):
        if not _LABEL.fullmatch(label):
            raise _refusal(name, "its name is not a PLUMED label", _EXPRESSIBLE)
        if label.partition(".")[0] in outputs:
            raise _refusal(name, "a slow coordinate gets the same label", "Rename that column.")
    remark = "Slow coordinates from koopstream. Put this below the input that wrote the COLVAR file."
    actions, values = _Actions(remark, taken=(label.partition(".")[0] for label in labels)), list(labels)
    for i, wave in enumerate(waves):
        if wave:
            period = periods.get(labels[i], 360.0 if wave["degrees"] else math.tau)
            angle = "x" if period == math.tau else f"x*{math.tau / period!r}"
            values[i] = actions.apply(f"{wave['wave']}({angle})", labels[i], names[i])
    return actions, values


def _refusal(name: str, reason: str, remedy: str) -> InputError:
    return InputError(f"The feature {name} cannot be written for PLUMED: {reason}. {remedy}")


def _numbers(values: Iterable[float]) -> str:
    # Every digit: with correlated features, large coefficients cancel.
    return ",".join(repr(float(value)) for value in values)
