"""Equilibrium distributions and free energies, streamed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..engine.tasks import Block, BlockJob
from ..errors import InputError, whole_number
from ..moments.batches import Vector
from ..sources.inputs import Data
from .expectations import weighted_passes
from .observables import AnyObservable, Observable, TotalsJob, averaged, weight_totals, weights_of
from .passes import AnyWeights
from .samples import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Histogram:
    """A distribution in one or two dimensions.

    Attributes:
        edges: Those of the bins, one array for each dimension.
        probabilities: Each bin's share of the total weight: (bins,) or (bins, bins). They sum to 1 if the
            bins hold all frames. The paper's weights can make that of a rarely visited bin negative.
    """

    edges: tuple[Vector, ...]
    probabilities: Vector

    @property
    def centers(self) -> tuple[Vector, ...]:
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    @property
    def density(self) -> Vector:
        """The probabilities per unit length or area."""
        return self.probabilities / np.prod(np.meshgrid(*map(np.diff, self.edges), indexing="ij"), axis=0)

    @property
    def free_energy(self) -> Vector:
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
        bins: Their number or their edges, or in two dimensions one of these for each.
        range: (low, high), or one for each dimension. By default a further pass finds the extremes.

    The other arguments are as in `expectation`.
    """
    settings = {
        "command": "histogram",
        "bins": [np.asarray(each).tolist() for each in _per_dimension(bins)],
        "range": range,
    }
    passes = weighted_passes(weights, data, options, settings, rereads=range is None)
    function = Observable.of(observable, passes)
    with passes:
        sample = passes.sample()
        edges = _edges(
            bins, range, lambda: passes.runner.run("range", _RangeJob(sample, function), passes.plan)
        )
        totals, weight = passes.runner.run("histogram", _HistogramJob(sample, function, edges), passes.plan)
    return Histogram(edges * (totals.ndim // len(edges)), averaged(totals, weight))


def _per_dimension(bins: Any) -> list[Any]:
    """A count or an array of edges for each dimension, or one for all. Two integers are two counts."""
    if np.isscalar(bins) or not hasattr(bins, "__len__"):
        return [bins]
    counts = len(bins) == 2 and all(isinstance(each, int | np.integer) for each in bins)
    return list(bins) if counts or any(np.ndim(each) for each in bins) else [bins]


def _edges(bins: Any, limits: Any, find_limits: Callable[[], Vector]) -> tuple[Vector, ...]:
    """The edges for each dimension, or a single array of them for all."""
    bins = _per_dimension(bins)
    if any(np.ndim(each) == 0 for each in bins):
        if limits is None:
            limits = find_limits()
            limits += np.where(limits[:, :1] == limits[:, 1:], [-0.5, 0.5], 0.0)
        limits = np.atleast_2d(np.asarray(limits, float))
        if limits.shape[1:] != (2,) or len({1, len(bins), len(limits)}) > 2:
            raise InputError("range is not valid. Give (low, high), or one such pair for each dimension.")
        n = max(len(bins), len(limits))
        bins = [
            each if np.ndim(each) else np.linspace(low, high, whole_number("bins", each) + 1)
            for each, (low, high) in zip(
                bins * (n // len(bins)), np.broadcast_to(limits, (n, 2)), strict=True
            )
        ]
    edges = tuple(np.array(each, float) for each in bins)
    if not all(each.ndim == 1 and len(each) > 1 and np.all(np.diff(each) > 0) for each in edges):
        raise InputError("The edges of the bins do not ascend. Check bins and range.")
    return edges


def _coordinates(sample: Sample, observable: Observable, block: Block) -> tuple[Vector, Vector]:
    """The observable as (pairs, 1 or 2), and the weights."""
    pairs, _ = sample.pairs(block)
    values = observable(block, pairs.first).reshape(len(pairs.first), -1)
    if values.shape[1] not in (1, 2):
        raise InputError(
            f"A histogram takes one or two values per frame, but the observable has {values.shape[1]:,}. "
            "Give one such as `lambda x: x[:, :2]` or `lambda x: model.transform(x, dim=2)`."
        )
    return values, weights_of(pairs)


@dataclass(frozen=True, eq=False)
class _RangeJob(BlockJob[Vector]):
    sample: Sample
    observable: Observable

    def value(self, block: Block) -> Vector:
        values, _ = _coordinates(self.sample, self.observable, block)
        return np.stack([values.min(axis=0), values.max(axis=0)], axis=1)

    def merge(self, total: Vector, value: Vector) -> Vector:
        return np.stack([np.minimum(total, value)[:, 0], np.maximum(total, value)[:, 1]], axis=1)


@dataclass(frozen=True, eq=False)
class _HistogramJob(TotalsJob):
    sample: Sample
    observable: Observable
    edges: tuple[Vector, ...]

    def value(self, block: Block) -> list[Vector]:
        values, weights = _coordinates(self.sample, self.observable, block)
        edges = self.edges * (values.shape[1] if len(self.edges) == 1 else 1)
        if values.shape[1] != len(edges):
            raise InputError(
                f"The observable has {values.shape[1]} values per frame, but bins and range describe "
                f"{len(self.edges)}. Give one entry for each."
            )
        return [np.histogramdd(values, edges, weights=weights)[0], weight_totals(weights)]
