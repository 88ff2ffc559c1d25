"""Molecules that a periodic box has split, made whole again.

The atoms of a molecule are joined in a tree of short links, and each is placed at its image nearest to
the one before it. Molecules that belong together are linked where they come closest in a reference.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.jit import kernel
from .bonds import APART
from .periodic import (
    CELL_SHAPE,
    Atoms,
    Floats,
    boxes,
    compact,
    nearby,
    pair_distances,
    real_boxes,
    separations,
)
from .polymers import NUCLEIC, PROTEIN, WATER
from .structure import Structure

MAX_MOLECULES = 1000

# Molecules this close as they stand (nm) are linked there, and not to a neighbour in a crystal's lattice.
_TOUCHING = 1.0

# Links between molecules are sought among about this many atoms.
_SAMPLE = 1500

# A small molecule with more copies than this is a solvent, a salt or a lipid, and not a ligand.
_MOST_LIGANDS = 8

# Some atoms, (n,), with their positions (n, 3) and the box (3, 3) or None in a reference structure.
Assembly = tuple[NDArray[np.int64], Floats, Floats | None]


def make_whole(structure: Structure, xyz: Floats, box: Floats | None) -> Floats:
    """Full frames with whole molecules: the solute in one piece, and all else at its image nearest to that.

    Args:
        xyz: The positions of all atoms in nm, (frames, atoms, 3).
        box: The box vectors as rows in nm, (frames, 3, 3), or None.

    Returns:
        New positions of the same shape. Atoms have moved by box vectors alone.
    """
    xyz = np.array(xyz, np.float32, order="C")
    if box is None or len(xyz) == 0:
        return xyz
    box = real_boxes(np.array(box, np.float32, order="C"), structure.n_atoms)
    atoms = np.arange(structure.n_atoms)
    whole, solute = with_solute_together(structure, atoms)(xyz, box), solute_atoms(structure)
    if solute.any():
        firsts = np.unique(structure.molecules, return_index=True)[1]
        offsets = whole[:, firsts] - whole[:, solute].mean(axis=1, keepdims=True)
        shifts = nearby(offsets, box) - offsets
        whole[:, ~solute] += shifts[:, structure.molecules[~solute]]
    return whole


def solute_atoms(structure: Structure) -> NDArray[np.bool_]:
    """Which atoms belong to proteins, nucleic acids and ligands."""
    names = [residue.name for residue in structure.topology.residues]
    copies, kinds = Counter(names), structure.kinds
    is_rare = np.array([copies[name] <= _MOST_LIGANDS for name in names]) & (kinds != WATER)
    chosen = (is_rare | (kinds == PROTEIN) | (kinds == NUCLEIC))[structure.residues]
    return np.isin(structure.molecules, structure.molecules[chosen])


def with_solute_together(structure: Structure, selected: NDArray[np.int64]) -> Unwrapper:
    """Makes each molecule whole, and keeps the chains and ligands of a complex side by side."""
    solute = selected[solute_atoms(structure)[selected]]
    is_complex = 1 < len(np.unique(structure.molecules[solute])) <= MAX_MOLECULES
    return Unwrapper(structure, selected, [assembly(structure, solute)] if is_complex else [])


def assembly(structure: Structure, atoms: NDArray[np.int64]) -> Assembly:
    """The atoms, as the structure has them."""
    xyz, box = structure.frame or (np.zeros((structure.n_atoms, 3), np.float32), None)
    return atoms, xyz[atoms], box


class Unwrapper:
    """Gives the selected atoms with each molecule in one piece, whose first selected atom stays in place.

    Attributes:
        atoms: The ascending indices of the selected atoms and of those on the way between them.
        links: The (n, 2) steps (from, to) in the order in which they are taken, as positions in `atoms`.
        selected: The positions of the selected atoms in `atoms`.
    """

    def __init__(self, structure: Structure, selected: NDArray, together: Iterable[Assembly] = ()) -> None:
        """The molecules of each assembly in `together` make one piece."""
        tree = _tree(structure, selected, together)
        self.atoms, positions = compact(np.concatenate([selected, tree.ravel()]))
        self.selected = positions[: len(selected)]
        self.links = positions[len(selected) :].reshape(-1, 2)
        self._roots = np.setdiff1d(self.selected, self.links[:, 1])

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        """A new (frames, selected, 3) array, from the (frames, atoms, 3) positions of `atoms`."""
        out = np.empty((len(xyz), len(self.selected), 3), np.float32)
        scratch = np.empty(CELL_SHAPE), np.empty((3, len(self.links)), np.float32), np.empty(xyz.shape[1:])
        _unwrap(xyz, boxes(box, len(xyz)), self._roots, self.links, self.selected, *scratch, out)
        return out

    def of_few_frames(self, xyz: Floats, box: Floats) -> Floats:
        """The same as a call. It is slower, but has nothing to compile."""
        starts, ends = self.links.T
        stored = xyz[:, ends] - xyz[:, starts]
        shifts, above = np.zeros_like(xyz), np.arange(xyz.shape[1])
        shifts[:, ends], above[ends] = nearby(stored, box) - stored, starts
        while shifts.any() and np.any(above != above[above]):  # Each round sums a path twice as long.
            shifts, above = shifts + shifts[:, above], above[above]
        return (xyz + shifts).take(self.selected, axis=1)


def _tree(structure: Structure, selected: NDArray, together: Iterable[Assembly]) -> NDArray:
    """The (n, 2) links (from, to) that lead from the first selected atom of each piece to the others."""
    from scipy.sparse import coo_array, csgraph

    gaps = {
        (atoms[i], atoms[j]): APART + gap
        for atoms, xyz, box in together
        for i, j, gap in _gaps(structure.molecules[atoms], xyz, box)
    }
    ends = np.array(list(gaps), np.int32).reshape(-1, 2).T
    bridges = coo_array((list(gaps.values()), tuple(ends)), shape=structure.graph.shape, dtype=float)
    forest = csgraph.minimum_spanning_tree(structure.graph + bridges).tocoo()
    pieces = csgraph.connected_components(forest, directed=False)[1][selected]
    roots = selected[np.unique(pieces, return_index=True)[1]]
    # One more node, above all the roots, lets a single search reach every piece.
    top = structure.n_atoms
    ends = np.array([np.r_[forest.row, np.full(len(roots), top)], np.r_[forest.col, roots]], np.int32)
    tree = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(top + 1, top + 1))
    order, parents = csgraph.breadth_first_order(tree, top, directed=False)

    needed = set(selected.tolist())
    links = []
    for atom, parent in zip(order[:0:-1].tolist(), parents[order[:0:-1]].tolist(), strict=True):
        if atom in needed and parent != top:
            needed.add(parent)
            links.append((parent, atom))
    return np.array(links[::-1], np.int64).reshape(-1, 2)


def _gaps(molecules: NDArray, xyz: Floats, box: Floats | None) -> Iterator[tuple[int, int, float]]:
    """For each two molecules, their closest rows of `xyz` and the distance. `molecules` labels the rows."""
    firsts = np.unique(molecules, return_index=True)[1]
    if len(firsts) == 1:
        return
    if len(firsts) > MAX_MOLECULES:
        raise InputError(
            f"The selected atoms belong to {len(firsts):,} separate molecules, and the limit is "
            f"{MAX_MOLECULES:,}. Leave the solvent out of the selection."
        )
    sample = np.union1d(firsts, np.arange(0, len(xyz), -(-len(xyz) // _SAMPLE)))
    pairs = sample[np.column_stack(np.triu_indices(len(sample), 1))].astype(np.uint32, order="C")
    pairs = pairs[molecules[pairs[:, 0]] != molecules[pairs[:, 1]]]
    gaps = pair_distances(xyz[None], None, pairs)[0]
    if box is not None:
        gaps = np.where(gaps < _TOUCHING, gaps, _TOUCHING + pair_distances(xyz[None], box[None], pairs)[0])
    ascending = np.argsort(gaps, kind="stable")
    low, high = np.sort(molecules[pairs[ascending]].astype(np.int64)).T
    closest = ascending[np.unique(low * (high.max() + 1) + high, return_index=True)[1]]
    yield from zip(*pairs[closest].T.tolist(), gaps[closest].tolist(), strict=True)


@kernel
def _unwrap(
    xyz: Floats,
    box: Floats,
    roots: Atoms,
    links: Atoms,
    selected: Atoms,
    cell: NDArray,
    vectors: Floats,
    placed: NDArray[np.float64],
    out: Floats,
) -> None:
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], links, None, cell, vectors)
        for root in roots:
            for k in range(3):
                placed[root, k] = xyz[frame, root, k]
        for i in range(len(links)):
            for k in range(3):
                placed[links[i, 1], k] = placed[links[i, 0], k] + vectors[k, i]
        for i in range(len(selected)):
            for k in range(3):
                out[frame, i, k] = placed[selected[i], k]
