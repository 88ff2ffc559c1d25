"""Molecules that a periodic box has split, made whole again.

The atoms are joined in a tree of short links, and each is placed at its image nearest to the one before
it. The links follow bonds where the topology has them, then the order of atoms in a residue and of
residues in a peptide. What is still apart is linked where it comes closest in a reference structure.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.jit import compiled
from .periodic import CELL_SHAPE, Floats, boxes, compact, pair_distances, separations
from .polymers import ends_chain

if TYPE_CHECKING:
    import mdtraj

MAX_MOLECULES = 1000

# The cheapest tree prefers bonds to guesses. The costs are positive, since scipy reads 0 as no link.
_BOND, _GUESS, _APART = 1.0, 2.0, 3.0

# Molecules this close as they stand (nm) are linked there, and not to a neighbour in a crystal's lattice.
_TOUCHING = 1.0

# Links between molecules are sought among about this many atoms.
_SAMPLE = 1500


class Unwrapper:
    """Gives the selected atoms in one piece, with the first of them where it was.

    Attributes:
        atoms: The ascending indices of the selected atoms and of those on the way between them.
    """

    def __init__(self, topology: mdtraj.Topology, selected: NDArray, xyz: Floats, box: Floats | None) -> None:
        """`xyz` (selected, 3) and `box` (3, 3) are the reference structure."""
        tree = _tree(topology, selected, xyz, box)
        self.atoms, positions = compact(np.concatenate([selected, tree.ravel()]))
        self._selected = positions[: len(selected)]
        self._links = positions[len(selected) :].reshape(-1, 2)

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        """A new (frames, selected, 3) array, from the (frames, atoms, 3) positions of `atoms`."""
        out = np.empty((len(xyz), len(self._selected), 3), np.float32)
        scratch = np.empty(CELL_SHAPE), np.empty((3, len(self._links)), np.float32), np.empty(xyz.shape[1:])
        _unwrap(xyz, boxes(box, len(xyz)), self._links, self._selected, *scratch, out)
        return out


def _tree(topology: mdtraj.Topology, selected: NDArray, xyz: Floats, box: Floats | None) -> NDArray:
    """The (n, 2) links (from, to) that lead from the first selected atom to the others, in that order."""
    from scipy.sparse import coo_array, csgraph

    def graph(costs: dict[tuple[int, int], float]) -> coo_array:
        ends = np.array(list(costs), np.int32).reshape(-1, 2).T
        return coo_array((list(costs.values()), tuple(ends)), shape=(topology.n_atoms,) * 2, dtype=float)

    costs = dict.fromkeys(_guessed_bonds(topology), _GUESS) | dict.fromkeys(_bonds(topology), _BOND)
    molecules = csgraph.connected_components(graph(costs), directed=False)[1][selected]
    for i, j, gap in _gaps(molecules, xyz, box):
        costs[selected[i], selected[j]] = _APART + gap
    tree = csgraph.minimum_spanning_tree(graph(costs))
    order, parents = csgraph.breadth_first_order(tree, selected[0], directed=False)

    needed = set(selected.tolist())
    links = []
    for atom in order[:0:-1].tolist():
        if atom in needed:
            needed.add(parents[atom])
            links.append((parents[atom], atom))
    return np.array(links[::-1], np.int64).reshape(-1, 2)


def _bonds(topology: mdtraj.Topology) -> Iterator[tuple[int, int]]:
    for bond in topology.bonds:
        first, second = sorted(bond, key=lambda atom: atom.index)
        if not ends_chain(first.residue, second.residue):  # mdtraj bonds the chains of a GRO file.
            yield first.index, second.index


def _guessed_bonds(topology: mdtraj.Topology) -> Iterator[tuple[int, int]]:
    for residue in topology.residues:
        yield from pairwise(atom.index for atom in residue.atoms)
    for chain in topology.chains:
        peptide = (residue for residue in chain.residues if any(a.name == "CA" for a in residue.atoms))
        for first, second in pairwise(peptide):
            if second.index == first.index + 1 and not ends_chain(first, second):
                yield from (
                    (c.index, n.index) for c in first.atoms_by_name("C") for n in second.atoms_by_name("N")
                )


def _gaps(molecules: NDArray, xyz: Floats, box: Floats | None) -> Iterator[tuple[int, int, float]]:
    """For each two molecules, their closest rows of `xyz` and the distance. `molecules` labels the rows."""
    firsts = np.unique(molecules, return_index=True)[1]
    if len(firsts) == 1:
        return
    if len(firsts) > MAX_MOLECULES:
        raise InputError(
            f"The atoms to align belong to {len(firsts):,} separate molecules, and the limit is "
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


@compiled()
def _unwrap(
    xyz: Floats,
    box: Floats,
    links: NDArray[np.uint32],
    selected: NDArray[np.uint32],
    cell: NDArray,
    vectors: Floats,
    placed: NDArray[np.float64],
    out: Floats,
) -> None:
    for frame in range(len(xyz)):
        separations(xyz[frame], box[frame], links, cell, vectors)
        for k in range(3):
            placed[selected[0], k] = xyz[frame, selected[0], k]
        for i in range(len(links)):
            for k in range(3):
                placed[links[i, 1], k] = placed[links[i, 0], k] + vectors[k, i]
        for i in range(len(selected)):
            for k in range(3):
                out[frame, i, k] = placed[selected[i], k]
