"""What an array's shape and type say about the trajectories in it."""

import numpy as np

from ...errors import InputError

Shape = tuple[int, ...]

_CONTENTS = {"c": "complex numbers", "O": "objects", "V": "records", "M": "dates", "m": "durations"}


def flaw(shape: Shape, dtype: np.dtype) -> str | None:
    """Why an array cannot hold features, or None if it can."""
    if dtype.kind not in "fiub":
        return f"holds {_CONTENTS.get(dtype.kind, 'text')}"
    if not shape:
        return "is a scalar"
    if len(shape) > 3 or 0 in extent(shape)[::2]:
        return f"has shape {shape}"
    return None


def check_array(name: str, shape: Shape, dtype: np.dtype) -> None:
    """Refuse an array that cannot hold features."""
    if reason := flaw(shape, dtype):
        raise InputError(
            f"{name} {reason}, so it cannot be read as features. Give real numbers of shape (frames,), "
            "(frames, features) or (trajectories, frames, features)."
        )


def extent(shape: Shape) -> Shape:
    """A shape of one to three axes as (trajectories, frames, features)."""
    if len(shape) == 3:
        return shape
    return (1, *shape) if len(shape) == 2 else (1, *shape, 1)


def row_parts(shape: Shape) -> list[str]:
    """The suffix of the name of each trajectory in an array of this shape."""
    return [f"[{row}]" for row in range(shape[0])] if len(shape) == 3 else [""]
