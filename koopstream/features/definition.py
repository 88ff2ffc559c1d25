"""What a feature is: a definition, which a structure turns into a function of coordinates."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..molecules.structure import Structure

# One covariance matrix of this many features takes 80 GB.
MAX_FEATURES = 100_000


class Featurizer(ABC):
    """Computes features from the coordinates of one topology. Threads share it, and it pickles.

    Attributes:
        names: One readable name per feature.
        atoms: The ascending indices of the atoms that it needs.
        cost: Rough nanoseconds per frame.
        dtype: The type of the features: float32, or float64 for a user's function.
    """

    names: tuple[str, ...]
    atoms: NDArray[np.int64]
    cost: float
    dtype: np.dtype

    @abstractmethod
    def __call__(self, xyz: NDArray[np.float32], box: NDArray[np.float32] | None) -> NDArray:
        """The (frames, features) array for a block of frames.

        Args:
            xyz: Positions of `atoms` alone, in nm: (frames, len(atoms), 3), C-contiguous.
            box: Box vectors as rows, in nm: (frames, 3, 3). None, or a frame of zeros, is not periodic.
        """

    def resolved(self) -> dict[str, Any] | None:
        """The atoms that its definition came to, in the types of JSON, if they alone say what it computes."""
        return None


class Feature(ABC):
    """A definition of features that holds for any topology, such as "all Cα distances".

    Subclasses are frozen dataclasses. `kind` and the names of their fields are the keys of a recipe,
    which saved files hold, so they never change. A field with a default is saved only if it differs.
    """

    kind: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @abstractmethod
    def bind(self, structure: Structure) -> Featurizer:
        """Resolve the definition to atoms."""

    def completed(self, structure: Structure) -> Feature:
        """The same definition, holding whatever it would otherwise take from a file."""
        return self

    def recipe(self) -> dict[str, Any]:
        """A completed definition, in the types of JSON."""
        given = {f.name: value for f in fields(self) if (value := getattr(self, f.name)) != f.default}
        return json.loads(json.dumps({"kind": self.kind} | given, default=vars))


def check_count(count: int, what: str) -> None:
    """Refuse more features than any machine could fit a model to."""
    if count > MAX_FEATURES:
        raise InputError(
            f"{what} would give {count:,} features, and the limit is {MAX_FEATURES:,}. "
            "Select fewer atoms, such as 'name CA', or use residue distances."
        )
