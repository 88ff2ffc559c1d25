"""Whatever `features=` takes, resolved against a structure to one featurizer."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..molecules.periodic import Floats, real_boxes
from ..molecules.structure import Structure
from ..molecules.unchecked import UncheckedStructure
from ..provenance.space import numbered
from .custom import function
from .definition import Feature, Featurizer, check_count
from .resolved import describe_atoms
from .specs import MAKERS, from_recipe, parse


class Combined(Featurizer):
    """The features of several definitions, side by side.

    Attributes:
        recipe: The complete definitions, in the types of JSON. `bind` takes them back.
        parts: The featurizer of each definition.
        steps: JSON with the recipe, and with the atoms that the definitions came to.
    """

    def __init__(self, definitions: Sequence[Feature], structure: Structure) -> None:
        self._origin: tuple[Sequence[Feature], Structure] | None = definitions, structure
        completed = [definition.completed(structure) for definition in definitions]
        self.recipe = [definition.recipe() for definition in completed]
        self.parts = parts = tuple(definition.bind(structure) for definition in completed)
        check_count(sum(len(part.names) for part in parts), "The feature definitions together")
        self.steps = json.dumps({"features": self.recipe, "atoms": describe_atoms(parts, structure)})
        self._n_atoms = structure.n_atoms
        self.names = tuple(numbered([name for part in parts for name in part.names]))
        self.atoms = np.unique(np.concatenate([part.atoms for part in parts]))
        self.cost = sum(part.cost for part in parts)
        self.dtype = np.result_type(*{part.dtype for part in parts})
        self._positions = [np.searchsorted(self.atoms, part.atoms) for part in parts]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_origin": None}  # A worker has no use for the whole topology.

    @cached_property
    def unchecked(self) -> "Combined":
        """The same definitions, on the atoms that koopstream 0.1.0 found for them."""
        if self._origin is None:
            return self
        return Combined(self._origin[0], UncheckedStructure.of(self._origin[1]))

    def __call__(self, xyz: Floats, box: Floats | None) -> NDArray:
        # The compiled loops check no bounds, and would be compiled anew for each other type of array.
        xyz = np.require(xyz, np.float32, ["C", "W"])
        box = None if box is None else np.require(box, np.float32, ["C", "W"])
        if xyz.shape[1:] != (len(self.atoms), 3) or (box is not None and box.shape != (len(xyz), 3, 3)):
            raise ValueError(
                f"Expected coordinates of shape (frames, {len(self.atoms)}, 3) and a box of shape "
                f"(frames, 3, 3), but got {xyz.shape} and {None if box is None else box.shape}."
            )
        box = None if box is None else real_boxes(box, self._n_atoms)
        if len(self.parts) == 1:
            return self.parts[0](xyz, box)
        blocks = [
            part(xyz.take(own, axis=1), box) for part, own in zip(self.parts, self._positions, strict=True)
        ]
        return np.concatenate(blocks, axis=1)


def bind(features: object, structure: Structure, unchecked: bool = False) -> Combined:
    """The featurizer of a definition, a command-line form, a function, a recipe entry or a list of these.

    With `unchecked`, the atoms are those that koopstream 0.1.0 found, if it could find them.
    """
    listed = features if isinstance(features, list | tuple) else [features]
    if not listed:
        raise InputError("The list of features is empty. Give at least one, such as 'backbone-torsions'.")
    definitions = [_definition(item) for item in listed]
    if unchecked:
        with suppress(InputError):
            return Combined(definitions, UncheckedStructure.of(structure))
    return Combined(definitions, structure)


def _definition(item: object) -> Feature:
    if isinstance(item, Feature):
        return item
    if isinstance(item, str):
        return parse(item)
    if isinstance(item, Mapping):
        return from_recipe(item)
    for name, maker in MAKERS.items():
        if item is maker:
            raise InputError(f"features= got {name} itself. Call it, as in features.{name}(...).")
    if callable(item):
        return function(item)
    raise InputError(
        f"features= cannot use a value of type {type(item).__name__}. Give a definition such as "
        "koopstream.features.backbone_torsions(), a function of an mdtraj.Trajectory, or a list of these."
    )
