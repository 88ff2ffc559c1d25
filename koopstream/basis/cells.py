"""Cells on slow coordinates: the basis that `learn_basis` gives."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, ReadOnlyArrays
from .base import as_frames
from .indicator import Partition

_CACHED_VALUES = 2**16  # So many distances stay in the processor's cache.
_ARRAYS = ("centres", "mean", "eigenvalues", "eigenvectors", "correlations", "decoder")


@dataclass(frozen=True, repr=False, eq=False)
class Cells(Partition, ReadOnlyArrays):
    """One indicator function per cell. A frame lies in the cell whose centre is nearest in `coordinates`.

    The coordinates are those of a TICA model, whose slowest processes `Model.smooth` gives back.

    Attributes:
        centres: In those coordinates: (cells, dim).
        lag: The lag of the TICA model, in frames. The cells serve at other lags too.
        settings: The `n`, `dim` and `seed` that `learn_basis` was given.
        inputs: The features that the cells were learned from.
        rank: How many independent directions these have, or 0 if their file does not say.
    """

    kind = "cells"
    centres: Floats
    lag: int
    settings: Mapping[str, int | None]
    inputs: FeatureSpace
    n_pairs: int
    rank: int
    mean: Floats
    eigenvalues: Floats
    eigenvectors: Floats
    correlations: Floats
    decoder: Floats

    @property
    def size(self) -> int:
        return len(self.centres)

    @property
    def cost(self) -> float:
        return 20.0 + self.size + self.inputs.n_features

    def coordinates(self, frames: ArrayLike) -> Floats:
        """The slow coordinates, each times the size of its eigenvalue: (frames, inputs) → (frames, dim)."""
        block = as_frames(frames, f"The input of {self}")
        self._check_inputs(FeatureSpace(block.shape[1]))
        return (block - self.mean) @ (self.eigenvectors * np.abs(self.eigenvalues))

    def labels(self, block: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            points = self.coordinates(block)
            labels = nearest(points, self.centres).astype(np.float32)
            labels[~np.isfinite(points @ np.ones(points.shape[1]))] = np.nan
        return labels[:, None]

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        given = FeatureSpace(len(input_names))
        if tuple(input_names) != given.feature_names:
            given = FeatureSpace(len(input_names), tuple(input_names))
        self._check_inputs(given)
        return tuple(f"cell {i}" for i in range(self.size))

    def _check_inputs(self, given: FeatureSpace) -> None:
        if difference := self.inputs.difference(given):
            raise InputError(
                f"The data has other features than the cells were learned from: {difference}. Give the same "
                "features, or learn the basis from these."
            )

    def recipe(self) -> dict[str, Any]:
        return dict(self._recipe)

    @cached_property
    def _recipe(self) -> dict[str, Any]:
        inputs = self.inputs
        return {
            "kind": self.kind,
            "lag": self.lag,
            "settings": dict(self.settings),
            "inputs": [inputs.n_features, inputs.names and list(inputs.names), inputs.recipe, inputs.dt],
            "n_pairs": self.n_pairs,
            **({"rank": self.rank} if self.rank else {}),
        } | {name: _packed(getattr(self, name)) for name in _ARRAYS}

    @classmethod
    def from_recipe(cls, recipe: Mapping[str, Any]) -> Self:
        count, names, steps, dt = recipe["inputs"]
        inputs = FeatureSpace(count, names and tuple(names), steps, dt)
        plain: dict[str, Any] = {name: recipe[name] for name in ("lag", "settings", "n_pairs")}
        plain |= {name: _unpacked(recipe[name]) for name in _ARRAYS}
        return cls(inputs=inputs, rank=recipe.get("rank", 0), **plain)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recipe"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cells) and self.recipe() == other.recipe()

    def __hash__(self) -> int:
        return hash(self.centres.tobytes())

    def __repr__(self) -> str:
        return f"Cells(n={self.size}, dim={self.centres.shape[1]}, lag={self.lag})"


@lru_cache(maxsize=4)
def cells_of(space: FeatureSpace) -> Cells | None:
    """The learned basis whose functions are exactly these features, if there is one."""
    last = space.steps.get("basis", [{}])[-1]
    if last.get("kind") != Cells.kind:
        return None
    cells = Cells.from_recipe(last)
    return cells if space.names == cells.names(cells.inputs.feature_names) else None


def nearest(points: Floats, centres: Floats) -> np.ndarray:
    """For each point, the number of the nearest centre."""
    # The nearest centre c has the largest x·c − |c|²/2, which is one matrix product.
    extended = np.column_stack([points, np.ones(len(points))])
    planes = np.vstack([centres.T, -np.sum(centres**2, axis=1) / 2])
    labels, step = np.empty(len(points), np.intp), max(16, _CACHED_VALUES // len(centres))
    for start in range(0, len(points), step):
        np.argmax(extended[start : start + step] @ planes, axis=1, out=labels[start : start + step])
    return labels


def _packed(array: Floats) -> list[Any]:
    """The shape, and the exact values as text."""
    return [list(array.shape), base64.b64encode(array.astype("<f8").tobytes()).decode()]


def _unpacked(packed: Sequence[Any]) -> Floats:
    return np.frombuffer(base64.b64decode(packed[1]), "<f8").reshape(packed[0])
