"""Products of narrow matrices, by tiles that stay in registers.

A panel of tiles shares its columns of the right operand, which stay in the first-level cache.
"""

from ..runtime.arrays import Floats
from ..runtime.jit import compiled
from .simd import has_eight_lanes, tile_product

_add_4x4, _add_4x8, _add_4x12 = (tile_product(4, vectors) for vectors in (1, 2, 3))
_add_8x8, _add_8x16, _add_8x24 = (tile_product(8, vectors) for vectors in (1, 2, 3))


@compiled()
def add_product(out: Floats, a: Floats, b: Floats, n: int, sign: float, upper: bool) -> None:
    """out += sign · a[:n]' b[:n], or at least its upper triangle. The width is a multiple of 4."""
    width = len(out)
    # Large tiles cover this square, and small ones the border that is left.
    inner = width - width % 8 if has_eight_lanes() and width >= 16 else 0
    for end in range(inner, 0, -24):
        for i in range(0, end if upper else inner, 8):
            j = max(end - 24, i if upper else 0)
            if end - j == 24:
                _add_8x24(out, a, b, n, i, j, sign)
            elif end - j == 16:
                _add_8x16(out, a, b, n, i, j, sign)
            else:
                _add_8x8(out, a, b, n, i, j, sign)
    for end in range(width, 0, -12):
        for i in range(0, end if upper else width, 4):
            j = max(end - 12, i if upper else 0, inner if i < inner else 0)
            if end - j == 12:
                _add_4x12(out, a, b, n, i, j, sign)
            elif end - j == 8:
                _add_4x8(out, a, b, n, i, j, sign)
            elif end - j == 4:
                _add_4x4(out, a, b, n, i, j, sign)
