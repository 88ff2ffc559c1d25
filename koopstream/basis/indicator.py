"""Indicator functions, of which exactly one is 1 in each frame."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listing, whole_number
from .base import Basis, check_size


def indicators(n_states: int) -> Basis:
    """One float32 function per state, 1 in it and 0 elsewhere: the basis of a Markov state model.

    The input is a single column of states from 0 to `n_states` − 1.

    Returns:
        A `Basis` that turns the states into values of shape (frames, n_states).

    Examples:
        >>> indicators(3)([2, 0]).tolist()
        [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
    """
    basis = Indicators(whole_number("n_states", n_states))
    check_size(basis.n_states, str(basis), "Number the states without gaps, or use fewer.")
    return basis


@dataclass(frozen=True, repr=False, eq=False)
class Partition(Basis):
    """The indicators of regions that do not overlap. Passes read only the label of each frame's region."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of regions."""

    @property
    def cost(self) -> float:
        """Rough nanoseconds to label one frame."""
        return 0.0

    @abstractmethod
    def labels(self, block: np.ndarray) -> np.ndarray:
        """The region of each frame, as float32 of shape (frames, 1). NaN marks a frame that is not finite."""

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        labels = self.labels(block)[:, 0]
        values = np.zeros((len(labels), self.size), dtype=np.float32)
        values[np.arange(len(labels)), np.nan_to_num(labels).astype(np.intp)] = 1
        values[np.isnan(labels)] = np.nan
        return values


@dataclass(frozen=True, repr=False)
class Indicators(Partition):
    kind = "indicators"
    n_states: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        self._check_inputs(len(input_names))
        return tuple(f"state {i}" for i in range(self.n_states))

    @property
    def size(self) -> int:
        return self.n_states

    def labels(self, block: np.ndarray) -> np.ndarray:
        self._check_inputs(block.shape[1])
        states = block[:, 0]
        valid = (states >= 0) & (states < self.n_states) & (states == np.floor(states))
        if not valid.all():
            raise InputError(
                f"{self} takes whole numbers from 0 to {self.n_states - 1}, but the data holds "
                f"{listing(np.unique(states[~valid]))}. Give every frame a state, counted from 0, and set "
                "n_states above the highest."
            )
        return block.astype(np.float32)

    def _check_inputs(self, inputs: int) -> None:
        if inputs != 1:
            raise InputError(
                f"{self} takes one column of states, but the data has {inputs:,}. "
                "Select that column with columns=, or cluster the frames first."
            )
