"""Whether any trajectory crosses the slowest process of a model."""

from dataclasses import dataclass

import numpy as np

from ..basis.cells import cells_of
from ..engine.plan import Plan
from ..engine.tasks import Block, BlockJob, Cost
from ..errors import listing, warn
from ..runtime.arrays import Floats
from ..solvers.model import Model, Projection, with_problem
from ..sources.io.files import OpenFiles
from ..sources.trajectory import Trajectory
from .passes import Passes

_GAP = 0.5  # Between disconnected runs, in standard deviations of the slowest coordinate.
_FEWEST_LAGS = 20  # A faster coordinate has too much noise within the states to leave such a gap.
_PROBED_RUNS, _PROBED_FRAMES = 12, 4


def checked_for_gaps(model: Model, passes: Passes) -> Model:
    """The model, with a warning and one more problem if no trajectory crosses its slowest process.

    Moments cannot show this: motion within the states makes the timescale finite. A few frames are probed
    first, so that the data is read again only where a gap is likely.
    """
    data = passes.data
    if cells_of(model.space):  # Their counts have already shown what is connected.
        return model
    runs = np.flatnonzero(np.array(data.lengths) > model.lag)
    if len(runs) < 2 or model.diagnostics.problems or model.timescales[0] < _FEWEST_LAGS * model.lag:
        return model
    probed = runs[np.unique(np.linspace(0, len(runs) - 1, _PROBED_RUNS).astype(int))]
    # Runs that are too short to cross by the model's own rate are no evidence, unless it expects few at all.
    lengths, slowest = np.array(data.lengths), model.timescales[0]
    if lengths[probed].sum() < slowest and lengths.sum() > 20 * slowest:
        return model
    job = _SpanJob(model.projection(1, None))
    trajectories = data.trajectories if data.compact[0].n_labels else passes.runner.trajectories(data)
    with OpenFiles() as files:
        if not _beyond_gap(np.array([job.probe(trajectories[i], files) for i in probed])).any():
            return model
    pieces = passes.runner.run("connectivity", job, Plan.of(data, [0]))
    ranges = np.tile([np.inf, -np.inf], (len(data), 1))
    np.minimum.at(ranges[:, 0], pieces[:, 0].astype(int), pieces[:, 1])
    np.maximum.at(ranges[:, 1], pieces[:, 0].astype(int), pieces[:, 2])
    if not (beyond := _beyond_gap(ranges[runs])).any():
        return model
    one, other = (listing((data.names[i] for i in runs[side]), 3) for side in (~beyond, beyond))
    problem = (
        f"The trajectories are disconnected: along the slowest coordinate, no run joins {one} with {other}. "
        "That coordinate separates them, but its timescale and their relative populations mean nothing. "
        "Add runs that cross, or fit each set on its own."
    )
    warn(problem)
    return with_problem(model, problem)


def _beyond_gap(ranges: Floats) -> np.ndarray:
    """Which of the (lowest, highest) rows lie above the widest gap between them, if that is wide."""
    lowest, highest = ranges[np.argsort(ranges[:, 0])].T
    gaps = lowest[1:] - np.maximum.accumulate(highest)[:-1]
    return ranges[:, 0] >= (lowest[1 + gaps.argmax()] if gaps.max() > _GAP else np.inf)


@dataclass(frozen=True, eq=False)
class _SpanJob(BlockJob[Floats]):
    """A row of (trajectory, lowest, highest) for each piece of a trajectory along one coordinate."""

    coordinate: Projection

    @property
    def cost(self) -> Cost:
        return Cost(per_start=2.0 * len(self.coordinate.mean))

    def probe(self, trajectory: Trajectory, files: OpenFiles) -> tuple[float, float]:
        frames = np.unique(np.linspace(0, trajectory.n_frames - 1, _PROBED_FRAMES).astype(np.int64))
        values = self.coordinate(trajectory.take(frames, files))
        return values.min(), values.max()

    def value(self, block: Block) -> Floats:
        values, offsets = self.coordinate(block.frames)[:, 0], block.rows[:-1]
        extremes = np.minimum.reduceat(values, offsets), np.maximum.reduceat(values, offsets)
        return np.column_stack([block.segments.trajectory, *extremes])

    def merge(self, total: Floats, value: Floats) -> Floats:
        return np.concatenate([total, value])
