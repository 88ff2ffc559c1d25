"""The types of arrays, random ones that are always the same, and results whose arrays cannot be changed."""

import numpy as np
from numpy.typing import NDArray

from .display import Tabular

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def fixed_uniform(shape: int | tuple[int, ...], seed: int = 0) -> Floats:
    """Random numbers from 0 to 1 that are the same in every version of NumPy."""
    # NumPy promises to keep the bits of PCG64, but not what `Generator` makes of them.
    return (np.random.PCG64(seed).random_raw(shape) >> 11) * 2.0**-53


class ReadOnlyArrays(Tabular):
    """A base for frozen dataclasses."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else [value]:
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False
