"""Results whose arrays cannot be changed either."""

import numpy as np


class ReadOnlyArrays:
    """A base for frozen dataclasses."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for item in value if isinstance(value, tuple) else [value]:
                if isinstance(item, np.ndarray):
                    item.flags.writeable = False
