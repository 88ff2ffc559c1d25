"""The minimum image in any box, for many vectors at once.

Vectors are the columns of a (3, n) array, so that the loops run along its rows in vector instructions.
Nothing here branches on a single vector, and NaN stays NaN.
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime.jit import kernel

Floats = NDArray[np.float32]
# Atom numbers for the compiled loops. They are unsigned, which spares the loops a test for negative indices.
Atoms = NDArray[np.uint32]
# The molecule of each atom, if molecules are whole: a vector within one is then taken as it stands.
# For None, numba compiles a loop without that step.
Molecules = NDArray[np.int32] | None

OPEN, RECTANGULAR, TRICLINIC = 0, 1, 2

# The faces of a lattice's Voronoi cell come in at most 7 opposite pairs. A cell is a (7, 4) array that
# holds, for each pair, the lattice vector v that crosses it and 1 / |v|².
CELL_SHAPE = (7, 4)

# A real box needs a handful of steps. The bound only ends the loops on a flat or absurd one.
_MOST_STEPS = 1000

# Programs write a box of 1 Å where there is none. A real one is larger, and far less crowded than this.
_SMALLEST_EDGE = 0.15  # nm
_DENSEST = 1000  # Atoms per nm³, ten times as many as in water.


def boxes(box: Floats | None, n_frames: int) -> Floats:
    """The box in the one form that the loops are compiled for: (frames, 3, 3), zeros if there is none."""
    return np.zeros((n_frames, 3, 3), np.float32) if box is None else box


def real_boxes(box: Floats, n_atoms: int) -> Floats:
    """The (frames, 3, 3) boxes, with zeros for those that are too small to be more than a placeholder."""
    if np.abs(box[:, 0, 0] * box[:, 1, 1] * box[:, 2, 2]).min(initial=np.inf) * _DENSEST > n_atoms + _DENSEST:
        return box
    volumes = np.abs(np.linalg.det(box))
    is_tiny = np.abs(box).max(axis=(1, 2)) < _SMALLEST_EDGE
    is_placeholder = is_tiny | ((volumes > 0) & (volumes * _DENSEST < n_atoms))
    return np.where(is_placeholder[:, None, None], np.float32(0), box)


def nearby(vectors: NDArray, box: NDArray | None) -> NDArray:
    """The (frames, n, 3) vectors, moved into the cell about the origin of each of the (frames, 3, 3) boxes.

    That is the minimum image of any vector as short as a bond. It needs no compiling, so it suits small jobs.
    """
    if box is None:
        return vectors
    # An edge of no length is not periodic. A unit vector in its place moves nothing, since `box` has zeros.
    filled = box + np.eye(3) * ~box.any(axis=2, keepdims=True)
    inverse = np.linalg.pinv(np.nan_to_num(filled, posinf=0, neginf=0))
    with np.errstate(invalid="ignore"):
        return vectors - np.rint(vectors @ inverse) @ box


@kernel
def prepare_cell(box: Floats, cell: NDArray[np.float64]) -> int:
    """Fill `cell` from the (3, 3) box vectors, and return which kind of box they span."""
    skew, size = 0.0, 0.0
    for k in range(3):
        cell[3, k] = 0.0
        for i in range(3):
            cell[i, k] = box[i, k]
            cell[3, k] -= box[i, k]
            size += abs(box[i, k])
            skew += abs(box[i, k]) if i != k else 0.0
    if size == 0:
        return OPEN
    # Right angles that went through a float32 cosine leave specks off the diagonal.
    if skew < 1e-7 * size:
        return RECTANGULAR

    # Selling's reduction of a, b, c and -(a + b + c): once no two of them make an acute angle,
    # they and their sums in pairs cross all the faces (Conway and Sloane 1992).
    for _ in range(_MOST_STEPS):
        first, second, largest = 0, 0, 1e-12 * size * size
        for i in range(4):
            for j in range(i):
                product = cell[i, 0] * cell[j, 0] + cell[i, 1] * cell[j, 1] + cell[i, 2] * cell[j, 2]
                if product > largest:
                    first, second, largest = i, j, product
        if first == second:
            break
        for k in range(3):
            flipped = cell[first, k]
            for i in range(4):
                if i != second:
                    cell[i, k] = -flipped if i == first else cell[i, k] + flipped
    for i in range(7):
        if i >= 4:
            for k in range(3):
                cell[i, k] = cell[i - 4, k] + cell[3, k]
        square = cell[i, 0] * cell[i, 0] + cell[i, 1] * cell[i, 1] + cell[i, 2] * cell[i, 2]
        cell[i, 3] = 0.0 if square == 0 else 1 / square
    return TRICLINIC


@kernel
def minimum_image(vectors: Floats, n: int, kind: int, cell: NDArray[np.float64]) -> None:
    """Replace the first `n` columns of `vectors` by their shortest periodic images."""
    if kind == RECTANGULAR:
        for k in range(3):
            length = np.float32(cell[k, k])
            inverse = np.float32(0.0 if length == 0 else 1 / length)
            for i in range(n):
                vectors[k, i] -= length * np.rint(vectors[k, i] * inverse)
    elif kind == TRICLINIC:
        # Fold across one pair of faces after another. Every fold shortens a vector, and one that
        # lies within all the faces, or within the sphere that they enclose, is the shortest.
        largest = 1e-30
        for face in range(7):
            largest = cell[face, 3] if cell[face, 3] > largest else largest
        sphere = np.float32(0.25 / largest)
        settled = 0
        for step in range(_MOST_STEPS):
            face = step % 7
            a, b, c = np.float32(cell[face, 0]), np.float32(cell[face, 1]), np.float32(cell[face, 2])
            # Shrunk a little, so that rounding cannot toss a vector on a face back and forth.
            inverse = np.float32(cell[face, 3] * (1 - 1e-6))
            moved, outside = False, False
            for i in range(n):
                x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
                shift = np.rint((x * a + y * b + z * c) * inverse)
                x, y, z = x - shift * a, y - shift * b, z - shift * c
                vectors[0, i], vectors[1, i], vectors[2, i] = x, y, z
                moved |= abs(shift) > np.float32(0)
                outside |= x * x + y * y + z * z > sphere
            settled = 0 if moved else settled + 1
            if settled == 7 or not outside:
                break


@kernel
def separations(
    xyz: Floats, box: Floats, pairs: Atoms, molecules: Molecules, cell: NDArray[np.float64], vectors: Floats
) -> None:
    """Fill the (3, n) `vectors` with the shortest way from the first to the second atom of (n, 2) `pairs`.

    `xyz` (atoms, 3) and `box` (3, 3) are one frame, and `cell` is scratch space.
    """
    for i in range(len(pairs)):
        start, end = pairs[i, 0], pairs[i, 1]
        vectors[0, i] = xyz[end, 0] - xyz[start, 0]
        vectors[1, i] = xyz[end, 1] - xyz[start, 1]
        vectors[2, i] = xyz[end, 2] - xyz[start, 2]
    minimum_image(vectors, len(pairs), prepare_cell(box, cell), cell)
    if molecules is not None:
        for i in range(len(pairs)):
            start, end = pairs[i, 0], pairs[i, 1]
            if molecules[start] == molecules[end]:
                for k in range(3):
                    vectors[k, i] = xyz[end, k] - xyz[start, k]


def compact(indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], Atoms]:
    """The distinct atoms in ascending order, and `indices` as positions among them."""
    atoms, positions = np.unique(indices, return_inverse=True)
    return atoms, np.ascontiguousarray(positions.reshape(indices.shape), np.uint32)


def pair_distances(xyz: Floats, box: Floats | None, pairs: Atoms, molecules: Molecules = None) -> Floats:
    """The (frames, n) minimum-image distances of (n, 2) `pairs`."""
    out = np.empty((len(xyz), len(pairs)), np.float32)
    vectors = np.empty((3, len(pairs)), np.float32)
    _lengths(xyz, boxes(box, len(xyz)), pairs, molecules, np.empty(CELL_SHAPE), vectors, out)
    return out


@kernel
def _lengths(
    xyz: Floats, box: Floats, pairs: Atoms, molecules: Molecules, cell: NDArray, vectors: Floats, out: Floats
) -> None:
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], pairs, molecules, cell, vectors)
        for i in range(len(pairs)):
            x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
            length = np.sqrt(x * x + y * y + z * z)
            # An infinite coordinate is an error too, and its inverse distance would be a plausible 0.
            out[frame, i] = length if length < np.float32(np.inf) else np.float32(np.nan)
