"""Blocks of frames as the compiled loops take them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..runtime.jit import compiled


def as_block(frames: NDArray) -> NDArray:
    """A read-only, contiguous view of float frames. Each other kind of array would be compiled anew."""
    block = np.require(frames, requirements=["C", "A", "E"]).view()
    block.flags.writeable = False
    return block


def user_frames(x: ArrayLike, n_features: int | None, name: str = "x") -> tuple[NDArray, tuple[int, ...]]:
    """A user's array as a (frames, features) block, and the shape of its axes before the features.

    A 1-D array is a series of frames if there is one feature (or their number is open), else one frame.
    """
    try:
        values = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)  # type: ignore[union-attr]
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths. Give one trajectory at a time.") from error
    if values.dtype.kind not in "fiub" or values.ndim == 0:
        raise InputError(
            f"{name} must be an array of real numbers of shape (frames, features), not {type(x).__name__} "
            f"of {values.dtype}. For files and sources, use project or accumulate."
        )
    if values.ndim == 1 and n_features in (1, None):
        values = values[:, None]
    if values.shape[-1] != (n_features or values.shape[-1]) or not values.shape[-1]:
        raise InputError(
            f"{name} has shape {values.shape}, but {n_features or 'some'} features per frame are expected. "
            "Give the same features as before, after any basis."
        )
    kind = np.float32 if values.dtype == np.float32 else np.float64
    block = as_block(values.astype(kind, copy=False).reshape(-1, values.shape[-1]))
    return block, values.shape[:-1]


def finite_frames(x: ArrayLike, n_features: int) -> tuple[NDArray, tuple[int, ...]]:
    """`user_frames`, refusing NaN and infinity."""
    block, shape = user_frames(x, n_features)
    check_finite(block, "x", range(len(block)))
    return block, shape


def check_finite(
    block: NDArray, place: str, frames: Sequence[int] | NDArray, names: Sequence[str] = ()
) -> None:
    """Refuse NaN and infinity. `frames` gives each row's frame number in `place`."""
    if all_finite(block):
        return
    row, column = np.argwhere(~np.isfinite(block))[0]
    feature = f"feature {column}" + (f" ('{names[column]}')" if names else "")
    raise InputError(
        f"{place} holds {'NaN' if np.isnan(block[row, column]) else block[row, column]} at frame "
        f"{frames[row]}, {feature}, counted from 0. Repair or cut the trajectory, or leave that column out."
    )


def all_finite(block: NDArray) -> bool:
    # A sum is the fastest test. It fails on finite values only if they overflow.
    return math.isfinite(_total(as_block(block).reshape(-1))) or bool(np.isfinite(block).all())


@compiled(fastmath={"reassoc"})
def _total(values: NDArray) -> float:
    total = values.dtype.type(0)
    for k in range(len(values)):
        total += values[k]
    return total
