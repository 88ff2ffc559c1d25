"""One read for what only the frames can tell about states: crossings, typical frames and features."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import Cells, cells_of
from ..engine.options import Options, PassOptions
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..engine.tasks import Block, BlockJob, Cost
from ..errors import InputError
from ..estimation.selection import Candidates, best, frame_places
from ..moments.counts import labels_of
from ..provenance.digest import digest
from ..runtime.arrays import Floats, Integers
from ..sources.collection import Source


class Survey(NamedTuple):
    """What some frames hold of n states.

    Attributes:
        crossings: Those within the pieces of trajectories that were read at once: (n, n).
        pieces: Rows of (trajectory, first frame, first core, last core), for the crossings between pieces.
        frames: How many lie in each state, without those of weight 0: (n,).
        sums: For each state, the weighted sums of 1, of the features and of their squares.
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

        total = self.sums.sum(axis=0)
        mean, squares = moments(total)
        difference = moments(self.sums)[0] - moments(total - self.sums)[0]
        return difference / np.sqrt(np.where(squares > mean**2, squares - mean**2, np.inf))


def surveyed(
    data: Source, states: Integers, cores: Integers, weights: Floats, shares: Floats, options: PassOptions
) -> tuple[Survey, Integers]:
    """The survey of data on cells, and a frame from the core cell of each state with the highest share."""
    typical = np.array([np.argmax(shares * (cores == state)) for state in range(cores.max() + 1)])
    features = data.before_cells
    job = _SurveyJob(cells_of(data.space) if features else None, states, cores, weights, typical)
    data, key = features or data, digest(states, cores, weights)
    with Runner(Options.of(options), [data], {"command": "find_states", "model": key}) as runner:
        value = runner.run("states", job, replace(Plan.of(data, [0]), lags=(0, 1)))
    if len(places := Candidates(*value[4:]).places) < len(typical):
        raise InputError(
            "The data has no frame in the middle of some of the model's states. Give the data that the model "
            "was fitted to."
        )
    return Survey(*value[:4]), places


@dataclass(frozen=True, eq=False)
class _SurveyJob(BlockJob[list[NDArray]]):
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
        weights = (states == np.arange(n)[:, None]) * own
        sums = np.column_stack([weights.sum(axis=1), weights @ centred, weights @ centred**2])
        candidates = Candidates(self.states[labels[chosen]], distances, places[chosen], distances)
        crossings = self._crossings(block, self.cores[labels], places)
        return [*crossings, np.bincount(states[own != 0], minlength=n), sums, *best(candidates, 1)]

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
