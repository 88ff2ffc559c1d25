"""What a feature is: a definition, which a topology turns into a function of coordinates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import mdtraj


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


class Feature(ABC):
    """A definition of features that holds for any topology, such as "all Cα distances"."""

    @abstractmethod
    def bind(self, topology: mdtraj.Topology) -> Featurizer:
        """Resolve the definition to atoms."""
