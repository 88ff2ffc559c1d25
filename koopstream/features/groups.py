"""Distances between groups of atoms: from their closest heavy atoms, or from their centres of mass."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..molecules.periodic import (
    CELL_SHAPE,
    Atoms,
    Floats,
    Molecules,
    boxes,
    minimum_image,
    pair_distances,
    prepare_cell,
)
from ..molecules.structure import Structure
from ..molecules.whole import assembly
from ..runtime.jit import kernel
from .boxed import BoxedFeaturizer, Periodic
from .pairing import Gauge, Groups, distinct_pairs, too_close


class GroupFeaturizer(BoxedFeaturizer):
    """One feature for each of `distinct_pairs(a, b)` whose groups are far enough apart in the sequence."""

    def __init__(
        self,
        structure: Structure,
        a: Groups,
        b: Groups,
        labels: Sequence[str],
        gauge: Gauge,
        min_separation: int,
        periodic: Periodic,
    ) -> None:
        groups, together = [*a.values(), *b.values()], None
        if gauge.scheme == "com":
            scattered = [np.array(group) for group in groups if np.ptp(structure.molecules[group])]
            together = [assembly(structure, group) for group in scattered]
        super().__init__(structure, np.unique(np.concatenate(groups)), periodic, together)

        pairs = np.argwhere(distinct_pairs(a, b))
        outer = np.array([(group[0], group[-1]) for group in groups])
        ends = outer[pairs + np.array([0, len(a)])]
        close = too_close(structure, ends[:, :, 0], min_separation)
        pairs, self.ends, self._gauge = pairs[~close], ends[~close].reshape(-1, 4), gauge
        of_a, of_b = ([labels[key] for key in side] for side in (a, b))
        self.names = tuple(gauge.name(of_a[i], of_b[j]) for i, j in pairs.tolist())
        self._record: dict[str, Any] = {
            name: [[key, labels[key], atoms] for key, atoms in side.items()]
            for name, side in (("a", a), ("b", b))
        }
        if close.any():
            self._record["left_out"] = np.flatnonzero(close).tolist()
        if gauge.scheme == "com":
            self._record["masses"] = [[atom, structure.masses[atom]] for atom in self.measured.tolist()]
        self._prepare(structure, list(a.values()), list(b.values()), pairs)

    @abstractmethod
    def _prepare(self, structure: Structure, a: list[list[int]], b: list[list[int]], pairs: NDArray) -> None:
        """Lay out the groups, and the (n, 2) pairs of one of `a` and one of `b`, for the compiled loop."""

    def _packed(self, groups: list[list[int]]) -> tuple[Atoms, NDArray[np.int64]]:
        """The positions in `measured` of all the groups' atoms, and the bounds of each group among those."""
        members = np.searchsorted(self.measured, np.concatenate(groups))
        return members.astype(np.uint32), np.cumsum([0, *map(len, groups)])

    def resolved(self) -> dict[str, Any] | None:
        return None if self._gauge.form == "contact" else self._record | self._resolved_box()


class ClosestFeaturizer(GroupFeaturizer):
    def _prepare(self, structure: Structure, a: list[list[int]], b: list[list[int]], pairs: NDArray) -> None:
        self.cost += 3.0 * len(self.measured) + 0.5 * sum(len(a[i]) * len(b[j]) for i, j in pairs.tolist())
        self._columns = np.full((len(a), len(b)), -1)
        self._columns[tuple(pairs.T)] = np.arange(len(pairs))
        # The vector loop runs over the side with more atoms. On a tie it takes `a`, whose residues
        # are wanted up to some point only, so that a selection paired with itself costs half.
        if sum(map(len, a)) >= sum(map(len, b)):
            a, b, self._columns = b, a, np.ascontiguousarray(self._columns.T)
        self._few, self._many = self._packed(a), self._packed(b)

    def measure(self, xyz: Floats, box: Floats | None, molecules: Molecules) -> Floats:
        out = np.empty((len(xyz), len(self.names)), np.float32)
        points, vectors = np.empty((2, 3, len(self._many[0])), np.float32)
        scratch: tuple[Any, Any, Any, Any] = np.empty(CELL_SHAPE), points, vectors, np.empty_like(points[0])
        _closest(xyz, boxes(box, len(xyz)), *self._few, *self._many, self._columns, molecules, *scratch, out)
        return self._gauge.apply(out)


class CentreFeaturizer(GroupFeaturizer):
    def _prepare(self, structure: Structure, a: list[list[int]], b: list[list[int]], pairs: NDArray) -> None:
        groups = a if a == b else a + b
        self._pairs = np.ascontiguousarray(pairs + np.array([0, len(groups) - len(b)]), np.uint32)
        self._members, self._bounds = self._packed(groups)
        self._shares = np.concatenate([structure.masses[g] / structure.masses[g].sum() for g in groups])
        # A group of several molecules lies within none, so it gets a number that nothing else has.
        own = [
            -1 - i if np.ptp(structure.molecules[g]) else structure.molecules[g[0]]
            for i, g in enumerate(groups)
        ]
        self._of_groups = np.array(own, np.int32)
        self.cost += 3.0 * len(self._members) + 1.5 * len(pairs)

    def measure(self, xyz: Floats, box: Floats | None, molecules: Molecules) -> Floats:
        centres = np.empty((len(xyz), len(self._of_groups), 3), np.float32)
        _centres(xyz, self._members, self._bounds, self._shares, centres)
        of_groups = None if molecules is None else self._of_groups
        return self._gauge.apply(pair_distances(centres, box, self._pairs, of_groups))


FEATURIZERS: dict[str, type[GroupFeaturizer]] = {"closest": ClosestFeaturizer, "com": CentreFeaturizer}


@kernel
def _centres(xyz: Floats, members: Atoms, bounds: NDArray[np.int64], shares: NDArray, out: Floats) -> None:
    for frame in range(len(xyz)):
        for group in range(len(bounds) - 1):
            x = y = z = 0.0
            for i in range(bounds[group], bounds[group + 1]):
                x += shares[i] * xyz[frame, members[i], 0]
                y += shares[i] * xyz[frame, members[i], 1]
                z += shares[i] * xyz[frame, members[i], 2]
            out[frame, group, 0], out[frame, group, 1], out[frame, group, 2] = x, y, z


@kernel
def _closest(
    xyz: Floats,
    box: Floats,
    few: Atoms,
    few_bounds: NDArray[np.int64],
    many: Atoms,
    many_bounds: NDArray[np.int64],
    columns: NDArray[np.int64],
    molecules: Molecules,
    cell: NDArray,
    points: Floats,
    vectors: Floats,
    nearest: Floats,
    out: Floats,
) -> None:
    """Write the distance of group g of `few` and group h of `many` to column `columns[g, h]`, unless -1."""
    for frame in range(len(xyz)):
        kind = prepare_cell(box[frame], cell)
        for i in range(len(many)):
            for k in range(3):
                points[k, i] = xyz[frame, many[i], k]
        for g in range(len(columns)):
            n_groups = columns.shape[1]
            while n_groups > 0 and columns[g, n_groups - 1] < 0:
                n_groups -= 1
            n = int(many_bounds[n_groups])
            for i in range(n):
                nearest[i] = np.inf
            for member in range(few_bounds[g], few_bounds[g + 1]):
                for k in range(3):
                    origin = xyz[frame, few[member], k]
                    for i in range(n):
                        vectors[k, i] = points[k, i] - origin
                minimum_image(vectors, n, kind, cell)
                if molecules is not None:
                    for i in range(n):
                        if molecules[many[i]] == molecules[few[member]]:
                            for k in range(3):
                                vectors[k, i] = points[k, i] - xyz[frame, few[member], k]
                for i in range(n):
                    x, y, z = vectors[0, i], vectors[1, i], vectors[2, i]
                    square = x * x + y * y + z * z
                    # A minimum would lose NaN and inf. It keeps -1, whose root is NaN again.
                    square = square if square < np.float32(np.inf) else np.float32(-1)
                    nearest[i] = square if square < nearest[i] else nearest[i]
            for h in range(n_groups):
                if columns[g, h] >= 0:
                    least = np.float32(np.inf)
                    for j in range(many_bounds[h], many_bounds[h + 1]):
                        least = nearest[j] if nearest[j] < least else least
                    out[frame, columns[g, h]] = np.sqrt(least)
