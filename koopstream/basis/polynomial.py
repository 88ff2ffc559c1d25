"""Products of the features."""

import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import whole_number
from ..runtime.jit import kernel
from .base import Basis, check_size


def polynomials(degree: int) -> Basis:
    """All monomials of the inputs from degree 1 to `degree`, in the order x, y, x², xy, y², ...

    Returns:
        A `Basis` that turns (frames, inputs) into float64 values of shape (frames, monomials).

    Examples:
        >>> polynomials(3)([2.0])
        array([[2., 4., 8.]])
    """
    return Polynomials(whole_number("degree", degree))


@dataclass(frozen=True, repr=False)
class Polynomials(Basis):
    kind = "polynomials"
    degree: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        self._count(len(input_names))
        factors = [name if re.fullmatch(r"[\w.]+", name) else f"({name})" for name in input_names]
        products = (
            "*".join(factors[i] + (f"^{power}" if power > 1 else "") for i, power in Counter(term).items())
            for degree in range(2, self.degree + 1)
            for term in itertools.combinations_with_replacement(range(len(factors)), degree)
        )
        return (*input_names, *products)

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        inputs = block.shape[1]
        values = np.empty((len(block), self._count(inputs)))
        values[:, :inputs] = block
        _multiply_out(values, *_factor_columns(inputs, self.degree))
        return values

    def _count(self, inputs: int) -> int:
        count = math.comb(inputs + self.degree, inputs) - 1
        check_size(count, f"{self} of {inputs:,} inputs", "Choose a lower degree or fewer inputs.")
        return count


@functools.lru_cache(maxsize=8)
def _factor_columns(inputs: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """For each monomial above degree 1, the earlier column and the input whose product it is."""
    earlier, last = [], list(range(inputs))
    stop = 0
    for _ in range(degree - 1):
        start, stop = stop, len(last)
        for column in range(start, stop):
            # Inputs join a product in ascending order, so that each monomial arises once.
            earlier += [column] * (inputs - last[column])
            last += range(last[column], inputs)
    return np.array(earlier, dtype=np.uint32), np.array(last[inputs:], dtype=np.uint32)


@kernel
def _multiply_out(values: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Fill the columns after the inputs, each with the product of two before it."""
    inputs = values.shape[1] - len(left)
    for t in range(values.shape[0]):
        for i in range(len(left)):
            values[t, inputs + i] = values[t, left[i]] * values[t, right[i]]
