"""Matrix products by tiles that stay in registers.

An operand lies in panels, with the shape (panels, rows, lanes). A panel holds as many neighbouring columns as
fill one vector, so that a tile reads it from front to back.
"""

from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import kernel
from ..runtime.machine_code import LANES
from .simd import tile_product

# About this much of the right operand stays in the second-level cache, while the left one passes by.
_GROUP_BYTES = 220_000
_add_one, _add_two, _add_three = (tile_product(vectors) for vectors in (1, 2, 3))


@kernel
def add_product(out: Floats, a: NDArray, b: NDArray, n: int, sign: float, upper: bool) -> None:
    """out += sign · a[:n]' b[:n], or at least its upper triangle."""
    n_panels, length, lanes = a.shape
    group = 3 * (_GROUP_BYTES // (3 * 8 * LANES * length) + 1)
    for stop in range(n_panels, 0, -group):
        for i in range(0, (stop if upper else n_panels) * lanes, LANES):
            start = max(stop - group, i // lanes if upper else 0)
            for j in range(start, stop, 3):
                if stop - j >= 3:
                    _add_three(out, a, b, n, i, j, sign)
                elif stop - j == 2:
                    _add_two(out, a, b, n, i, j, sign)
                else:
                    _add_one(out, a, b, n, i, j, sign)
