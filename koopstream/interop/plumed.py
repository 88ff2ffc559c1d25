"""Slow coordinates as PLUMED collective variables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..features.combined import bind
from ..features.definition import Featurizer
from ..features.pairs import PairFeaturizer
from ..features.residues import ResidueFeaturizer
from ..features.structure import Structure
from ..features.torsions import AngleFeaturizer

_OBSTACLES = {
    "contacts": "a step from 0 to 1 gives no force",
    "positions": "the alignment needs a reference file",
    "rmsd": "the alignment needs a reference file",
    "function": "it is Python code",
}


def plumed_input(
    recipe: list[dict[str, Any]],
    structure: Structure,
    mean: NDArray,
    coefficients: NDArray,
    *,
    columns: Sequence[int] | None = None,
) -> str:
    """The text of a PLUMED input that defines `slow1`, `slow2`... and prints them.

    Slow coordinate j is Σᵢ coefficients[i, j] (xᵢ − mean[i]).

    Args:
        recipe: The feature definitions, as a featurizer records them.
        structure: The system that PLUMED will see, whose atom numbers the input uses.
        mean: (d,).
        coefficients: (d, k), real.
        columns: Which of the recipe's features the d features x are. By default, all.
    """
    for entry in recipe:
        if entry.get("kind") == "function":  # Without its code, not even its columns are known.
            raise _refusal(f"{entry.get('name')}(...)", "function")
    featurizer = bind(recipe, structure)
    origins = [
        (entry["kind"], part, own)
        for entry, part in zip(recipe, featurizer.parts, strict=True)
        for own in range(len(part.names))
    ]
    columns = range(len(origins)) if columns is None else columns
    if len(columns) != len(mean) or not all(0 <= column < len(origins) for column in columns):
        raise InputError(
            f"The feature definitions give {len(origins):,} features for {structure.name}, which does not "
            f"fit the model's {len(mean):,}. Give a topology of the molecule that the model was fitted to."
        )
    if np.iscomplex(coefficients).any() or not np.isfinite([mean, *coefficients.T]).all():
        raise InputError(
            "PLUMED needs real, finite coefficients. Export a reversible model, or fewer slow coordinates."
        )

    actions = _Actions()
    features = []
    for column in columns:
        kind, part, own = origins[column]
        if kind in _OBSTACLES:
            raise _refusal(featurizer.names[column], kind)
        features.append(_express(actions, part, own))

    lines = [
        "# Slow coordinates from koopstream, in PLUMED's default units (nm, radians).",
        f"# Atoms count from 1 in a system of {structure.topology.n_atoms} atoms.",
        "",
        *actions.lines,
    ]
    labels = [f"slow{j + 1}" for j in range(coefficients.shape[1])]
    for label, vector in zip(labels, coefficients.real.T, strict=True):
        lines += [
            "",
            f"{label}: COMBINE ...",
            f"  ARG={','.join(features)}",
            f"  COEFFICIENTS={_numbers(vector)}",
            f"  PARAMETERS={_numbers(mean)}",
            "  PERIODIC=NO",
            "...",
        ]
    return "\n".join([*lines, "", f"PRINT ARG={','.join(labels)} FILE=slow.colvar STRIDE=1", ""])


class _Actions:
    """Labelled lines of input. An action that two features share is written once."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._labels: dict[str, str] = {}

    def add(self, action: str, comment: str = "") -> str:
        """The label of `action`."""
        if action not in self._labels:
            label = self._labels[action] = f"ks{len(self._labels) + 1}"
            self.lines.append(f"{label}: {action}" + (f"  # {comment}" if comment else ""))
        return self._labels[action]


def _express(actions: _Actions, part: Featurizer, column: int) -> str:
    """Add what computes one column of `part`, and return the name of its value."""
    name = part.names[column]
    if isinstance(part, PairFeaturizer):
        distance = f"DISTANCE ATOMS={_serials(part.atoms[part.pairs[column]])}"
        if not part.inverse:
            return actions.add(distance, name)
        return actions.add(f"CUSTOM ARG={actions.add(distance)} FUNC=1/x PERIODIC=NO", name)
    if isinstance(part, AngleFeaturizer):
        atoms = part.atoms[part.rows[column // 2]]
        angle = actions.add(f"{'TORSION' if len(atoms) == 4 else 'ANGLE'} ATOMS={_serials(atoms)}")
        return actions.add(f"CUSTOM ARG={angle} FUNC={('cos', 'sin')[column % 2]}(x) PERIODIC=NO", name)
    if isinstance(part, ResidueFeaturizer):
        a, b = map(_serials, part.pairs[column])
        return actions.add(f"DISTANCES GROUPA={a} GROUPB={b} LOWEST", name) + ".lowest"
    raise NotImplementedError(name)


def _refusal(name: str, kind: str) -> InputError:
    return InputError(
        f"The feature {name} cannot be written for PLUMED: {_OBSTACLES[kind]}. Fit the model to distances, "
        "inverse distances, residue distances, angles or torsions."
    )


def _serials(atoms: Iterable[int]) -> str:
    return ",".join(str(atom + 1) for atom in atoms)


def _numbers(values: Iterable[float]) -> str:
    # Every digit: with correlated features, large coefficients cancel.
    return ",".join(repr(float(value)) for value in values)
