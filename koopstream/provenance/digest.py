"""Digests of arrays and plain values."""

import hashlib
import sys

import numpy as np


def digest(*parts: object) -> str:
    """A fingerprint of arrays and plain values that is the same in every process."""
    state = hashlib.sha256()
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):  # For arrays inside other values.
        for part in parts:
            if isinstance(part, np.ndarray):
                state.update(f"{part.dtype} {part.shape}".encode())
                state.update(np.ascontiguousarray(part).data)
            else:
                state.update(f"{part!r}\0".encode(errors="backslashreplace"))
    return state.hexdigest()[:32]
