"""The four operands of a `Batch`, as both the tiles and the products of few features take them."""

from numpy.typing import NDArray

from ..runtime.jit import Lanes, inlined
from .simd import fma, multiply, store, subtract


@inlined
def store_operands(
    operands: NDArray,
    at: int,
    size: int,
    centred: tuple[Lanes, ...],
    factors: tuple[Lanes, ...],
    needs_b: bool,
) -> None:
    """Combine some lanes of three centred frames, and store them from `at` on, `size` values apart.

    The factors are the batch's four, and then 1 and −1, or two zeros if the batch is `apart`.
    """
    (a, b, c), (alpha, beta, gamma, sigma, plus, minus) = centred, factors
    outer, middle = fma(gamma, c, multiply(alpha, a)), multiply(beta, b)
    store(operands, at, fma(plus, middle, outer))
    store(operands, at + size, fma(minus, outer, middle))
    store(operands, at + 2 * size, multiply(sigma, subtract(c, a)))
    if needs_b:
        store(operands, at + 3 * size, b)
