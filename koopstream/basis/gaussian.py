"""The paper's random Gaussian functions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import whole_number
from ..runtime.arrays import fixed_uniform
from ..runtime.jit import kernel
from .base import Basis, check_size

_CACHED_VALUES = 2**15  # Several sweeps over this many float64 stay in the processor's cache.


def gaussians(n: int = 100, *, seed: int = 0) -> Basis:
    """The paper's `n` random functions exp(−(w·x + b)²), with w uniform in [−1, 1] and b in [0, 1].

    They suit a few inputs of order 1: scale others first. A seed gives the same functions on every
    machine, and a larger `n` only adds to them.

    Returns:
        A `Basis` that turns (frames, inputs) into float64 values of shape (frames, n).

    Examples:
        >>> gaussians(3, seed=1)([[0.5, -0.5]]).shape
        (1, 3)
    """
    basis = Gaussians(whole_number("n", n), whole_number("seed", seed, least=0))
    check_size(basis.n, str(basis), "Choose a smaller n.")
    return basis


@dataclass(frozen=True, repr=False)
class Gaussians(Basis):
    kind = "gaussians"
    n: int
    seed: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        return tuple(f"gaussian {i}" for i in range(self.n))

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        slopes, offsets = _draw_gaussians(self.n, block.shape[1], self.seed)
        values = np.empty((len(block), self.n))
        step = max(_CACHED_VALUES // self.n, 64)
        for start in range(0, len(block), step):
            part = values[start : start + step]
            np.dot(block[start : start + step].astype(np.float64, copy=False), slopes, out=part)
            _to_exponents(part, offsets)
            np.exp(part, out=part)
        return values


@functools.lru_cache(maxsize=8)
def _draw_gaussians(n: int, inputs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The slopes w, of shape (inputs, n), and the offsets b."""
    uniform = fixed_uniform((n, inputs + 1), seed)
    return np.ascontiguousarray(2 * uniform[:, 1:].T - 1), uniform[:, 0].copy()


@kernel
def _to_exponents(products: np.ndarray, offsets: np.ndarray) -> None:
    """Replace each w·x by −(w·x + b)²."""
    for t in range(products.shape[0]):
        for i in range(products.shape[1]):
            argument = products[t, i] + offsets[i]
            # The product with 0 turns infinity into NaN. A broken frame would otherwise pass as exp(−∞) = 0.
            products[t, i] = 0.0 * argument - argument * argument
