"""The rotation and shift that lay a frame on a reference with the least squared deviation.

NumPy's stacked singular value decomposition would be shorter, but takes 4 to 7 times as long per frame.
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime.jit import kernel
from .periodic import Atoms, Floats

# Jacobi's method converges quadratically, in about five sweeps.
_MOST_SWEEPS = 20


def superpose(xyz: Floats, reference: NDArray[np.float64], fitted: Atoms, n_moved: int) -> Floats:
    """Lay the `fitted` atoms of each frame of `xyz` (frames, atoms, 3) on those of `reference` (atoms, 3).

    Atoms count equally, and nothing is mirrored. The first `n_moved` atoms are moved, in place.
    Returns their RMSD in each frame.
    """
    centre = reference[fitted].mean(axis=0)
    rmsd = np.empty(len(xyz), np.float32)
    _superpose(xyz, reference - centre, centre, fitted, n_moved, np.empty((4, 4)), np.empty((4, 4)), rmsd)
    return rmsd


@kernel
def _superpose(
    xyz: Floats,
    centred: NDArray,
    centre: NDArray,
    fitted: Atoms,
    n_moved: int,
    key: NDArray,
    axes: NDArray,
    rmsd: Floats,
) -> None:
    """Horn (1987): the best rotation is the quaternion that is the leading eigenvector of `key`."""
    n = len(fitted)
    for frame in range(len(xyz)):
        mx = my = mz = xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
        for i in fitted:
            # The reference sums to zero, so the frame need not be centred for these products.
            x, y, z = xyz[frame, i, 0], xyz[frame, i, 1], xyz[frame, i, 2]
            u, v, w = centred[i, 0], centred[i, 1], centred[i, 2]
            mx, my, mz = mx + x, my + y, mz + z
            xx, xy, xz = xx + x * u, xy + x * v, xz + x * w
            yx, yy, yz = yx + y * u, yy + y * v, yz + y * w
            zx, zy, zz = zx + z * u, zy + z * v, zz + z * w
        mx, my, mz = mx / n, my / n, mz / n
        key[0, 0], key[1, 1], key[2, 2], key[3, 3] = xx + yy + zz, xx - yy - zz, yy - xx - zz, zz - xx - yy
        key[0, 1] = key[1, 0] = yz - zy
        key[0, 2] = key[2, 0] = zx - xz
        key[0, 3] = key[3, 0] = xy - yx
        key[1, 2] = key[2, 1] = xy + yx
        key[1, 3] = key[3, 1] = zx + xz
        key[2, 3] = key[3, 2] = yz + zy
        a, b, c, d = _leading_eigenvector(key, axes)

        squares = 0.0
        for i in range(n_moved):
            px, py, pz = xyz[frame, i, 0] - mx, xyz[frame, i, 1] - my, xyz[frame, i, 2] - mz
            tx, ty, tz = 2 * (c * pz - d * py), 2 * (d * px - b * pz), 2 * (b * py - c * px)
            px += a * tx + c * tz - d * ty
            py += a * ty + d * tx - b * tz
            pz += a * tz + b * ty - c * tx
            # Summed from the deviations: the shortcut through the eigenvalue cancels near the reference.
            dx, dy, dz = px - centred[i, 0], py - centred[i, 1], pz - centred[i, 2]
            squares += dx * dx + dy * dy + dz * dz
            xyz[frame, i, 0] = px + centre[0]
            xyz[frame, i, 1] = py + centre[1]
            xyz[frame, i, 2] = pz + centre[2]
        rmsd[frame] = np.sqrt(squares / n_moved)


@kernel
def _leading_eigenvector(matrix: NDArray, axes: NDArray) -> tuple[float, float, float, float]:
    """Of a symmetric (4, 4) `matrix`, which is overwritten, by Jacobi rotations. `axes` is scratch space."""
    size = 0.0
    for p in range(4):
        for q in range(4):
            axes[p, q] = 1.0 if p == q else 0.0
            size += abs(matrix[p, q])
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(4):
            for q in range(p):
                if abs(matrix[p, q]) > 1e-12 * size:
                    rotated = True
                    ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                    tan = (1.0 if ratio >= 0 else -1.0) / (abs(ratio) + np.sqrt(ratio * ratio + 1))
                    cos = 1 / np.sqrt(tan * tan + 1)
                    sin = tan * cos
                    for k in range(4):
                        u, v = matrix[k, p], matrix[k, q]
                        matrix[k, p], matrix[k, q] = cos * u - sin * v, sin * u + cos * v
                    for k in range(4):
                        u, v = matrix[p, k], matrix[q, k]
                        matrix[p, k], matrix[q, k] = cos * u - sin * v, sin * u + cos * v
                        u, v = axes[p, k], axes[q, k]
                        axes[p, k], axes[q, k] = cos * u - sin * v, sin * u + cos * v
        if not rotated:
            break
    best = 0
    for p in range(1, 4):
        best = p if matrix[p, p] > matrix[best, best] else best
    return axes[best, 0], axes[best, 1], axes[best, 2], axes[best, 3]
