"""Products of centred frames with a few columns. BLAS would spend its time on copying the frames."""

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import compiled

_ROWS = 4  # So many frames share each load of the other operand.
_loop = compiled(fastmath={"reassoc", "contract"})


def centred_values(frames: NDArray, origin: Floats, coefficients: NDArray) -> NDArray:
    """(frames − origin) @ coefficients, which may be complex."""
    columns = np.array(_real(coefficients).T, order="C")
    values = np.empty((len(frames) + _ROWS, len(columns)))
    _values(frames, np.array(origin), columns, np.zeros((_ROWS, len(origin))), values)
    return values[: len(frames)].view(coefficients.dtype)


def centred_sums(frames: NDArray, origin: Floats, factors: NDArray) -> NDArray:
    """(frames − origin)' @ factors, which may be complex."""
    padded = np.concatenate([_real(factors), np.zeros_like(_real(factors[:1])).repeat(_ROWS, axis=0)])
    sums = np.zeros((padded.shape[1], len(origin)))
    _sums(frames, np.array(origin), padded, np.zeros((_ROWS, len(origin))), sums)
    return np.ascontiguousarray(sums.T).view(factors.dtype)


def _real(array: NDArray) -> Floats:
    """The array with the real and the imaginary part of a complex column side by side."""
    return np.ascontiguousarray(array).view(np.float64)


@_loop
def _centre(frames: NDArray, start: int, origin: Floats, x: Floats) -> None:
    for row in range(min(_ROWS, len(frames) - start)):
        for j in range(len(origin)):
            x[row, j] = frames[start + row, j] - origin[j]


@_loop
def _values(frames: NDArray, origin: Floats, columns: Floats, x: Floats, values: Floats) -> None:
    for start in range(0, len(frames), _ROWS):
        _centre(frames, start, origin, x)
        for k in range(len(columns)):
            a = b = c = d = 0.0
            for j in range(len(origin)):
                a += x[0, j] * columns[k, j]
                b += x[1, j] * columns[k, j]
                c += x[2, j] * columns[k, j]
                d += x[3, j] * columns[k, j]
            values[start, k], values[start + 1, k], values[start + 2, k], values[start + 3, k] = a, b, c, d


@_loop
def _sums(frames: NDArray, origin: Floats, factors: Floats, x: Floats, sums: Floats) -> None:
    for start in range(0, len(frames), _ROWS):
        _centre(frames, start, origin, x)
        for k in range(len(sums)):
            a, b, c, d = (
                factors[start, k],
                factors[start + 1, k],
                factors[start + 2, k],
                factors[start + 3, k],
            )
            for j in range(len(origin)):
                sums[k, j] += a * x[0, j] + b * x[1, j] + c * x[2, j] + d * x[3, j]
