"""The user's own function as a basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..provenance.behaviour import KnownFunction, Probe
from .base import Basis, as_frames, check_size


@dataclass(frozen=True, repr=False)
class FunctionBasis(Basis):
    kind = "function"
    function: Callable[[np.ndarray], ArrayLike] = field(compare=False)
    name: str
    digest: str
    # It is set by `names`, which first sees how many inputs there are.
    known: KnownFunction | None = field(default=None, compare=False)

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        if sample is None:
            raise InputError(f"Only a call shows how many functions {self} has. Give a sample of frames.")
        count = self(sample).shape[1]
        check_size(count, str(self), "Return fewer columns.")
        object.__setattr__(self, "known", KnownFunction(self.function, Probe(len(input_names))))
        return tuple(f"basis {i}" for i in range(count))

    def recipe(self) -> dict[str, Any]:
        known = {"behaviour": self.known.behaviour} if self.known else {}
        return {"kind": self.kind, "name": self.name, "digest": self.digest} | known

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        # A copy, because the function may work in place, and the block may be the user's own data.
        function = self.known.function if self.known else self.function
        values = as_frames(function(block.astype(np.float64)), f"The result of {self}")
        if len(values) != len(block):
            raise InputError(
                f"The result of {self} has shape {values.shape} for frames of shape {block.shape}. "
                "Return one row per frame, as numpy.column_stack does."
            )
        return np.ascontiguousarray(values, dtype=np.float64)

    def __repr__(self) -> str:
        return f"basis={self.name}"
