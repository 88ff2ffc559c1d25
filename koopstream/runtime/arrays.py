"""The types of arrays, and results whose arrays cannot be changed."""

import numpy as np
from numpy.typing import NDArray

from .display import Tabular

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class ReadOnlyArrays(Tabular):
    """A base for frozen dataclasses."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else [value]:
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False
