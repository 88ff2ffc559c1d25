"""`learn_basis`: cells on the slow coordinates of the data."""

import math
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from ..basis.cells import Cells
from ..engine.options import PassOptions
from ..engine.tasks import Block, Cost
from ..errors import InputError, whole_number
from ..moments.kernel import check_memory
from ..moments.moments import Moments
from ..runtime.arrays import Integers
from ..runtime.machine import blas_threads
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Projection
from ..solvers.solve import solve_quietly
from ..sources.source import Data
from .clustering import FEWEST_VISITS, k_means, well_visited
from .passes import Lag, Passes
from .selection import Candidates, SelectionJob, frame_places, random_ranks

_DIM = 10
_FEWEST_CELLS, _MOST_CELLS = 10, 500
_SAMPLE, _SAMPLE_PER_CELL = 30_000, 50
# Beside the uniform sample, so many frames are kept in each slice of each coordinate. A slice is a
# quarter of a standard deviation thick near the mean, and thicker far from it, where the rare states lie.
# More would draw centres onto the barriers, where cells hold few frames and score worse on held-out data.
_PER_SLICE, _SLICES = FEWEST_VISITS, 128
_LAGS_PER_VISIT = 5
# With fewer pairs than this for each feature, TICA would find slow coordinates in the noise, and
# so its covariances are shrunk.
_AMPLE_PAIRS = 20


def learn_basis(
    data: Data,
    lag: Lag,
    *,
    n: int | None = None,
    dim: int | None = None,
    seed: int = 0,
    **options: Unpack[PassOptions],
) -> Cells:
    """A basis of indicator functions on the slow coordinates of the data, from two reads.

    A model that is linear in torsions or distances cannot bend around the barriers of a real molecule, so
    its timescales are too short and its populations are biased. On these cells, `fit` gives a reversible
    Markov state model instead. The first read finds the slowest coordinates by TICA, and the second draws a
    bounded sample of frames in which rare states are kept. The centres are found in it by k-means.

    Args:
        data: A `Source`, or whatever `source` takes.
        lag: In frames, or a time such as "5 ns". The cells also serve for models at other lags.
        n: The number of cells. By default 0.6 √pairs, or 0.9 √pairs on up to three coordinates, from 10 to
            500. Cells that are hardly visited are merged with their neighbours, so there may be a few less.
        dim: How many slow coordinates the cells divide; by default up to 10. Each is multiplied by its
            eigenvalue, so fast ones count for little.
        seed: The same seed gives the same cells.
        options: See `PassOptions`.

    Returns:
        A `Basis` for `source(data, basis=...)`, which `save` can write.

    Examples:
        >>> import koopstream as ks
        >>> system = ks.systems.four_torsions()
        >>> data = ks.source(system.simulate(25, 5000, seed=0))
        >>> cells = ks.source(data, basis=ks.learn_basis(data, lag=5))
        >>> bool(ks.fit(data, lag=5).timescales[0] < 12 < 40 < ks.fit(cells, lag=5).timescales[0])
        True
    """
    settings = {
        "n": None if n is None else whole_number("n", n, least=2),
        "dim": None if dim is None else whole_number("dim", dim),
        "seed": whole_number("seed", seed, least=0),
    }
    passes = Passes(data, [lag], None, 1, options, {"command": "learn_basis", **settings}, rereads=True)
    if n is not None:
        check_memory(n, passes.options.budget)
    with passes:
        return learned_cells(passes, settings)


def learned_cells(passes: Passes, settings: dict[str, int | None]) -> Cells:
    """The cells of the pairs in the plan of `passes`."""
    if passes.data.compact[0].n_labels:
        raise InputError("The data already consists of cells or states. Give the features underneath them.")
    (moments,), _ = passes.moments("slow coordinates", [passes.sample()], symmetric=True)
    with passes.runner.solving():
        tica = solve_quietly(
            moments,
            reversible=True,
            epsilon=EPSILON,
            shrinkage=_shrinkage(moments),
            dim=settings["dim"] or _DIM,
        )
    n = settings["n"] or _count_cells(moments.n_pairs, len(tica.eigenvalues))
    seed = settings["seed"] or 0
    size = min(max(_SAMPLE, _SAMPLE_PER_CELL * n), passes.plan.n_starts)
    job = _SampleJob(tica.projection(None, None), size, seed)
    sample = Candidates(*passes.runner.run("sample", job, replace(passes.plan, lags=(0,))))
    _, distinct = np.unique(sample.ranks, return_index=True)
    points = sample.values[distinct] * np.abs(tica.eigenvalues)
    runs, stretches = sample.places[distinct].T // [[1], [_LAGS_PER_VISIT * moments.lag]]
    _, stretches = np.unique(runs * (stretches.max() + 1) + stretches, return_inverse=True)
    with blas_threads(1):
        centres = well_visited(k_means(points, n, seed), points, stretches)
    arrays = tica.mean, tica.eigenvalues, tica.eigenvectors, tica.correlations, tica.decoder
    centres, *kept = passes.runner.settled("cells", [centres, *map(np.array, arrays)])
    return Cells(centres, moments.lag, settings, moments.space, moments.n_pairs, tica.rank, *kept)


def _count_cells(n_pairs: int, dim: int) -> int:
    # More cells are finer cells only in few dimensions. In many, they mostly add noise.
    return int(np.clip((0.9 if dim <= 3 else 0.6) * math.sqrt(n_pairs), _FEWEST_CELLS, _MOST_CELLS))


def _shrinkage(moments: Moments) -> float:
    return float(np.clip(1 - moments.n_pairs / (_AMPLE_PAIRS * moments.n_features), 0.0, 0.9))


@dataclass(frozen=True, eq=False)
class _SampleJob(SelectionJob):
    """The coordinates of `size` random frames in group 0, and of a few in each slice of each coordinate."""

    projection: Projection
    size: int
    seed: int

    @property
    def cost(self) -> Cost:
        value = 8 * (self.projection.matrix.shape[1] + 4) * self.size
        return Cost(
            per_start=300.0 + len(self.projection.mean), per_task=3e6, working=20 * value, value=value
        )

    def quota(self, groups: Integers) -> Integers:
        return np.where(groups == 0, self.size, _PER_SLICE)

    def candidates(self, block: Block) -> Candidates:
        values, places = self.projection(block.frames), frame_places(block)
        ranks = random_ranks(places, self.seed)
        slices = np.clip(4 * np.arcsinh(values.astype(np.float32)) + _SLICES / 2, 0, _SLICES - 1).astype(
            np.int64
        )
        groups = np.column_stack(
            [np.zeros(len(ranks), np.int64), 1 + slices + _SLICES * np.arange(values.shape[1])]
        )
        # A frame has no chance if so many in its group are expected to rank before it. This spares sorting.
        sizes = np.bincount(groups.ravel())
        limits = (self.quota(np.arange(len(sizes))) * 1.1 + 100) / np.maximum(sizes, 1)
        rows, columns = np.nonzero(ranks[:, None] < limits[groups])
        return Candidates(groups[rows, columns], ranks[rows], places[rows], values[rows])
