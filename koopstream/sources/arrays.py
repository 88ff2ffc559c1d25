"""Arrays in memory, and whatever can be sliced like one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .files import OpenFiles
from .trajectory import Trajectory, float_type


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTrajectory(Trajectory):
    """A (frames, features) array whose row 0 is frame `first`."""

    values: NDArray
    first: int = 0

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return np.ascontiguousarray(self.values[start - self.first : stop - self.first], self.dtype)

    def window(self, start: int, stop: int) -> Self:
        """The same trajectory, holding only frames `start` to `stop`."""
        return replace(self, values=self.values[start - self.first : stop - self.first], first=start)


def from_array(value: Any, label: str) -> list[Trajectory] | None:
    """The trajectories in `value`, or None if it is no array."""
    if not (hasattr(value, "shape") and hasattr(value, "__getitem__")):
        return None
    values = np.asarray(value)
    if values.dtype.kind not in "fiub" or not 1 <= values.ndim <= 3:
        raise InputError(f"{label} holds no features. Give real numbers of shape (frames, features).")
    if values.ndim == 1:
        values = values[:, None]
    parts = {"": values} if values.ndim == 2 else {f"[{i}]": row for i, row in enumerate(values)}
    dtype = float_type(values.dtype)
    return [
        ArrayTrajectory(label=label, part=part, n_frames=len(x), n_features=x.shape[1], dtype=dtype, values=x)
        for part, x in parts.items()
    ]
