"""Equilibrium distributions and free energies, streamed."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..engine.tasks import Block, BlockJob
from ..errors import InputError
from ..estimation.observables import AnyObservable, Observable, TotalsJob, averaged, weight_totals
from ..estimation.passes import AnyWeights
from ..estimation.samples import Sample
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..sources.source import Data
from .binning import Binning
from .expectations import weighted_passes, weighted_totals


@dataclass(frozen=True, eq=False, repr=False)
class Histogram(ReadOnlyArrays):
    """A distribution in one or two dimensions.

    Attributes:
        edges: Those of the bins, one array for each dimension.
        probabilities: Each bin's share of the total weight: (bins,) or (bins, bins). They sum to 1 if the
            bins hold all frames. The paper's weights can make that of a rarely visited bin negative.
        names: What lies along each dimension, for the axes of a plot.
    """

    edges: tuple[Floats, ...]
    probabilities: Floats
    names: tuple[str, ...] = ()
    _columns = ("probabilities", "free_energy / kT")

    @property
    def centers(self) -> tuple[Floats, ...]:
        """The middle of each bin: one array of shape (bins,) for each dimension."""
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    @property
    def density(self) -> Floats:
        """The probabilities per unit length or area."""
        return self.probabilities / np.prod(np.meshgrid(*map(np.diff, self.edges), indexing="ij"), axis=0)

    @property
    def free_energy(self) -> Floats:
        """−ln(density) in kT, with its minimum at 0. Infinite where the probability is not positive."""
        density, energy = self.density, np.full(self.probabilities.shape, np.inf)
        energy[density > 0] = np.log(density.max() / density[density > 0])
        return energy

    def __repr__(self) -> str:
        return f"Histogram({' × '.join(map(str, self.probabilities.shape))} bins)"


def histogram(
    weights: AnyWeights,
    data: Data,
    observable: AnyObservable = None,
    *,
    bins: Any = 50,
    range: Any = None,
    **options: Unpack[PassOptions],
) -> Histogram:
    """The equilibrium distribution of an observable with one or two values per frame.

    Args:
        bins: Their number or their edges, or in two dimensions one of these for each. Two integers are
            two numbers of bins.
        range: (low, high), or one for each dimension. By default a further pass finds the extremes.

    The other arguments are as in `expectation`.

    Returns:
        A `Histogram`, whose `free_energy` is in kT. `uncertainty` with `bins` gives its error bars.

    Examples:
        >>> import koopstream as ks
        >>> positions = ks.systems.double_well().simulate(500, 100, seed=0)
        >>> data = ks.source(positions, basis="gaussians:30")
        >>> ks.histogram(ks.fit(data, lag=10), data, positions, bins=20).free_energy.shape
        (20,)
    """
    binning = Binning.of(bins, range)
    settings = {"command": "histogram", "bins": binning.axes}
    passes = weighted_passes(weights, data, options, settings, rereads=binning.needs_extremes)
    function = Observable.of(observable, passes)
    with passes:
        sample, extremes = passes.sample(), None
        if binning.needs_extremes:
            extremes = passes.runner.run("range", _RangeJob(sample, function), passes.plan)
        job = _HistogramJob(sample, function, binning, extremes)
        totals, weight = weighted_totals(passes, "histogram", job)
    names: tuple[str, ...] = ("observable",) if totals.ndim == 1 else ("observable 1", "observable 2")
    if function.function is None:
        names = passes.plan.sources[0 if function.aligned is None else 1 + function.aligned].feature_names
    return Histogram(binning.edges(totals.ndim, extremes), averaged(totals, weight), names)


def _coordinates(sample: Sample, observable: Observable, block: Block) -> tuple[Floats, Floats]:
    """The observable as (pairs, 1 or 2), and the weights."""
    rows = block.pairs(sample.lag).first
    values = observable(block, rows).reshape(len(rows), -1)
    if values.shape[1] not in (1, 2):
        raise InputError(
            f"A histogram takes one or two values per frame, but the observable has {values.shape[1]:,}. "
            "Give one such as `lambda x: x[:, :2]` or `lambda x: model.transform(x, dim=2)`."
        )
    return values, sample.row_weights(block)[rows]


@dataclass(frozen=True, eq=False)
class _RangeJob(BlockJob[Floats]):
    sample: Sample
    observable: Observable

    def value(self, block: Block) -> Floats:
        values, _ = _coordinates(self.sample, self.observable, block)
        return np.stack([values.min(axis=0), values.max(axis=0)], axis=1)

    def merge(self, total: Floats, value: Floats) -> Floats:
        return np.stack([np.minimum(total, value)[:, 0], np.maximum(total, value)[:, 1]], axis=1)


@dataclass(frozen=True, eq=False)
class _HistogramJob(TotalsJob):
    sample: Sample
    observable: Observable
    binning: Binning
    extremes: Floats | None

    def value(self, block: Block) -> list[Floats]:
        values, weights = _coordinates(self.sample, self.observable, block)
        edges = self.binning.edges(values.shape[1], self.extremes)
        return [np.histogramdd(values, edges, weights=weights)[0], weight_totals(weights)]
