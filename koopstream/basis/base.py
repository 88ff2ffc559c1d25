"""What every basis has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

_MOST_FUNCTIONS = 100_000  # One covariance matrix of this many takes 80 GB.


@dataclass(frozen=True, repr=False)
class Basis(ABC):
    """A set of functions of the features, as `learn_basis` and this module's functions make them."""

    kind: ClassVar[str]

    def __call__(self, frames: ArrayLike) -> np.ndarray:
        """The values on a (frames, inputs) or (frames,) array, as a C-contiguous (frames, functions) one."""
        return self._evaluate(as_frames(frames, f"The input of {self}"))

    @abstractmethod
    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        """One name per function. A user's own function needs `sample`, a block of real frames."""

    def recipe(self) -> dict[str, Any]:
        """Plain JSON that identifies the functions. Saved files hold it, so its meaning must never change."""
        return {"kind": self.kind, **asdict(self)}

    @abstractmethod
    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        """The values on a real array of shape (frames, inputs)."""

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in asdict(self).items())
        return f"{self.kind}({options})"


def as_frames(values: ArrayLike, subject: str) -> np.ndarray:
    """`values` as a real array of shape (frames, columns). `subject` opens the message of an error."""
    remedy = "It must be an array of real numbers of shape (frames, columns) or (frames,)."
    try:
        block = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{subject} has rows of different lengths. {remedy}") from error
    if block.dtype.kind not in "biuf":
        found = block.dtype if block.ndim else type(values).__name__
        raise InputError(f"{subject} is of type {found}. {remedy}")
    if block.ndim not in (1, 2) or block.shape[1:] == (0,):
        raise InputError(f"{subject} has shape {block.shape}. {remedy}")
    return block[:, None] if block.ndim == 1 else block


def check_size(count: int, subject: str, remedy: str) -> None:
    if count > _MOST_FUNCTIONS:
        size = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
        raise InputError(
            f"{subject} has {size} functions, too many for a covariance matrix: "
            f"the limit is {_MOST_FUNCTIONS:,}. {remedy}"
        )
