"""NumPy's .npy and .npz files."""

from dataclasses import replace

import numpy as np

from .arrays import from_array
from .files import Stamp, natural_key
from .trajectory import Request, Trajectory


def scan(path: str, request: Request) -> list[Trajectory]:
    """The trajectories in a .npy or .npz file."""
    stamps = (Stamp.of(path),)
    loaded = np.load(path, mmap_mode="r")
    arrays = (
        [loaded] if isinstance(loaded, np.ndarray) else [loaded[k] for k in sorted(loaded, key=natural_key)]
    )
    return [replace(found, stamps=stamps) for array in arrays for found in from_array(array, path) or []]
