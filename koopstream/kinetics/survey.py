"""One read for what only the frames can tell about states: crossings, typical frames and features."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import Cells
from ..engine.tasks import Block, BlockJob, Cost
from ..estimation.selection import Candidates, best, frame_places
from ..moments.counts import labels_of
from ..runtime.arrays import Floats, Integers


class Survey(NamedTuple):
    """What some frames hold of n states.

    Attributes:
        crossings: Those within the pieces of trajectories that were read at once: (n, n).
        pieces: Rows of (trajectory, first frame, first core, last core), for the crossings between pieces.
        frames: How many lie in each state, and last how many are set aside: (n + 1,).
        sums: For each of these, the weighted sums of 1, of the features and of their squares.
    """

    crossings: Integers
    pieces: Integers
    frames: Integers
    sums: Floats

    def all_crossings(self) -> Integers:
        trajectory, _, first, last = self.pieces[np.lexsort(self.pieces[:, 1::-1].T)].T
        joined = (trajectory[1:] == trajectory[:-1]) & (last[:-1] != first[1:])
        return self.crossings + _counted(last[:-1][joined], first[1:][joined], len(self.crossings))

    def contrasts(self) -> Floats:
        def moments(sums: Floats) -> list[Floats]:
            return np.split(sums[..., 1:] / sums[..., :1].clip(1e-300), 2, axis=-1)

        total = self.sums[:-1].sum(axis=0)
        mean, squares = moments(total)
        difference = moments(self.sums)[0] - np.vstack([moments(total - self.sums[:-1])[0], mean])
        return difference / np.sqrt(np.where(squares > mean**2, squares - mean**2, np.inf))


@dataclass(frozen=True, eq=False)
class SurveyJob(BlockJob[list[NDArray]]):
    """Its value is the fields of a `Survey`, and those of the `Candidates` for the representatives.

    The plan has the lags 0 and 1.

    Attributes:
        cells: What labels the frames, or None if they are indicator functions already.
        states: The state of each cell. `cores` has its core, and `weights` the weight of its frames.
        typical: For each state, the cell that its representative comes from.
    """

    cells: Cells | None
    states: Integers
    cores: Integers
    weights: Floats
    typical: Integers

    @property
    def cost(self) -> Cost:
        if self.cells is None:
            return Cost(per_start=100.0, labels=True)
        return Cost(per_start=100 + self.cells.cost + 5 * len(self.cells.mean))

    def value(self, block: Block) -> list[NDArray]:
        n, rows, places = len(self.typical), block.pairs(0).first, frame_places(block)
        labels = self.cells.labels(np.asarray(block.frames)) if self.cells else labels_of(block.frames)
        labels = labels.astype(np.intp).ravel()
        states = self.states[labels[rows]]
        chosen = rows[labels[rows] == self.typical[states]]
        centred, distances = np.empty((len(rows), 0)), np.zeros(len(chosen))
        if self.cells:
            centred = block.frames[rows] - self.cells.mean
            offsets = self.cells.coordinates(block.frames[chosen]) - self.cells.centres[labels[chosen]]
            distances = np.sum(offsets**2, axis=1)
        own = self.weights[labels[rows]]
        states[own == 0] = n
        weights = (states == np.arange(n + 1)[:, None]) * np.where(own == 0, 1.0, own)
        sums = np.column_stack([weights.sum(axis=1), weights @ centred, weights @ centred**2])
        candidates = Candidates(self.states[labels[chosen]], distances, places[chosen], distances)
        crossings = self._crossings(block, self.cores[labels], places)
        return [*crossings, np.bincount(states, minlength=n + 1), sums, *best(candidates, 1)]

    def _crossings(self, block: Block, cores: Integers, places: Integers) -> tuple[Integers, Integers]:
        # A single frame in a core may be a fluctuation. Two in a row are a visit.
        first, second, _ = block.pairs(1)
        visits = first[(cores[first] == cores[second]) & (cores[first] >= 0)]
        cores, piece = cores[visits], np.searchsorted(block.rows, visits, side="right") - 1
        moved = (piece[1:] == piece[:-1]) & (cores[1:] != cores[:-1])
        starts, ends = np.flatnonzero(np.diff(piece, prepend=-1)), np.flatnonzero(np.diff(piece, append=-1))
        segments = block.segments[piece[starts]]
        partial = (segments.start > 0) | (segments.stop < segments.length)
        pieces = np.column_stack([places[visits[starts]], cores[starts], cores[ends]])[partial]
        return _counted(cores[:-1][moved], cores[1:][moved], len(self.typical)), pieces

    def merge(self, total: list[NDArray], value: list[NDArray]) -> list[NDArray]:
        old, new = Survey(*total[:4]), Survey(*value[:4])
        candidates = Candidates(*map(np.concatenate, zip(total[4:], value[4:], strict=True)))
        return [
            old.crossings + new.crossings,
            np.concatenate([old.pieces, new.pieces]),
            old.frames + new.frames,
            old.sums + new.sums,
            *best(candidates, 1),
        ]


def _counted(sources: Integers, targets: Integers, n: int) -> Integers:
    return np.bincount(sources * n + targets, minlength=n * n).reshape(n, n)
