"""Scores on held-out data, for choosing features, rank and shrinkage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..errors import EstimationError, InputError, check_choice, warn, whole_number
from ..estimation.batch import Batch, Estimate, Estimator, Robust
from ..estimation.passes import AnyWeights, Lag, Passes
from ..estimation.samples import Sample
from ..moments.moments import UNIFORM, Moments
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Model
from ..solvers.scores import SCORES, Score, Vamp, score, vamp
from ..solvers.shrinkage import Shrinkage, check_shrinkage
from ..solvers.solve import solve_quietly
from ..sources.source import Data
from .resampling import deal_folds


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(ReadOnlyArrays):
    """Scores on held-out data. Higher is better.

    Attributes:
        scores: NaN where a fold gave no model: (folds, shrinkages, dims).
    """

    kind: Score
    dims: tuple[int, ...]
    shrinkages: tuple[Shrinkage, ...]
    scores: Floats

    @property
    def mean(self) -> Floats:
        """Over the folds: (shrinkages, dims)."""
        return self.scores.mean(axis=0)

    @property
    def error(self) -> Floats:
        """The standard error of `mean`."""
        return self.scores.std(axis=0, ddof=1) / np.sqrt(len(self.scores))

    @property
    def best(self) -> dict[str, Any]:
        """The simplest `shrinkage` and `dim` within one `error` of the highest mean, as keywords for `fit`.

        The simplest has the fewest processes, and then no shrinkage, which would shorten the timescales.
        """
        if len(self.dims) > 1 and self.kind != "vampe":
            warn(
                f"The score {self.kind!r} grows with dim even where the added functions are noise, so it "
                "cannot choose dim. Use kind='vampe'."
            )
        mean, highest = self.mean, np.nanargmax(self.mean)
        i, j = min(
            np.argwhere(mean >= mean.flat[highest] - self.error.flat[highest]),
            key=lambda at: (self.dims[at[1]], bool(self.shrinkages[at[0]]), -mean[*at]),
        )
        return {"shrinkage": self.shrinkages[i], "dim": self.dims[j]}

    def __repr__(self) -> str:
        highest = np.nanmax(self.mean)
        return f"CrossValidation(kind={self.kind!r}, folds={len(self.scores)}, highest mean={highest:.4g})"


def cross_validate(
    data: Data,
    lag: Lag,
    *,
    kind: Score = "vamp2",
    dim: int | Sequence[int] = 2,
    shrinkage: Shrinkage | Sequence[Shrinkage] = None,
    folds: int = 5,
    seed: int = 0,
    blocks: int | None = None,
    robust: Robust = "auto",
    weights: AnyWeights = None,
    stride: int = 1,
    epsilon: float = EPSILON,
    **options: Unpack[PassOptions],
) -> CrossValidation:
    """Score models on data that they were not fitted to, to choose features, rank and shrinkage.

    Trajectories, or blocks of time as in `bootstrap`, are dealt at random into folds. Each fold in turn
    scores the model of the others.

    Args:
        kind: "vamp2" and "vampe" score the singular functions, from one read. Only "vampe" falls when
            `dim` is too large. "rayleigh" scores the reversible model, from two reads, with the Koopman
            weights of all the data in every fold.
        dim: How many processes to score, or several such numbers.
        shrinkage: An intensity as in `fit`, or several.

    The other arguments are as in `fit` and `bootstrap`.
    """
    check_choice("kind", kind, SCORES)
    dims = tuple(whole_number("dim", each) for each in _several("dim", dim))
    shrinkages = _several("shrinkage", shrinkage)
    for each in shrinkages:
        check_shrinkage(each)
    estimator = Estimator("reversible", robust, epsilon, None, max(dims))
    settings = {"command": "cross_validate", "kind": kind, "folds": folds, "seed": seed, **vars(estimator)}
    passes = Passes(data, [lag], weights, stride, options, settings, rereads=kind == "rayleigh")
    members = deal_folds(passes, folds, seed, blocks)
    with passes:
        samples = [passes.sample(counts=counts) for counts in members]
        parts, _ = passes.moments("pass 1", samples, symmetric=False)
        if kind == "rayleigh" and passes.weighting == UNIFORM:
            parts = _reweighted(passes, estimator, samples, parts)
        with passes.runner.solving():
            return CrossValidation(kind, dims, shrinkages, _scores(parts, kind, dims, shrinkages, epsilon))


def _several(name: str, value: Any) -> tuple[Any, ...]:
    values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not values:
        raise InputError(f"{name}={value!r} leaves nothing to score. Give at least one value.")
    return values


def _scores(
    parts: list[Moments], kind: Score, dims: Sequence[int], shrinkages: Sequence[Shrinkage], epsilon: float
) -> Floats:
    """Each part scores the models of the others: (parts, shrinkages, dims)."""

    def trained(moments: Moments, shrinkage: Shrinkage) -> Model | Vamp:
        if kind == "rayleigh":
            return solve_quietly(
                moments, reversible=True, epsilon=epsilon, shrinkage=shrinkage, dim=max(dims)
            )
        return vamp(moments, epsilon=epsilon, shrinkage=shrinkage)

    scores, failure = np.full((len(parts), len(shrinkages), len(dims)), np.nan), None
    for fold, held_out in enumerate(parts):
        others = _total(parts[:fold] + parts[fold + 1 :])
        for i, shrinkage in enumerate(shrinkages):
            try:
                model = trained(others, shrinkage)
                for j in np.argsort(dims):  # What fails for one dim fails for all larger ones.
                    scores[fold, i, j] = score(model, held_out, kind=kind, dim=dims[j])
            except EstimationError as error:
                failure = error
    unscored = np.isnan(scores).any(axis=0)
    if unscored.all():
        raise EstimationError(f"A fold could not be scored. {failure}")
    if unscored.any():
        warn(f"{unscored.sum()} of {unscored.size} settings could not be scored in every fold. {failure}")
    return scores


def _total(parts: Sequence[Moments]) -> Moments:
    return reduce(Moments.__add__, parts)


def _reweighted(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], first: Sequence[Moments]
) -> list[Moments]:
    """The folds' moments under the weights that `fit` would give all the data."""
    whole = Estimate(passes.sample(), unweighted=_total(first))

    def weighted(batch: Batch, robust: bool) -> list[Moments]:
        batch.reweight(robust=robust)
        if whole.error or whole.weights is None:
            raise EstimationError(str(whole.error))
        again = [replace(sample, weights=whole.weights.function) for sample in samples]
        parts, _ = passes.moments("pass 2", again, symmetric=True, weights=[whole.weights] * len(samples))
        whole.moments = _total(parts)
        batch.solve()
        return parts

    batch = Batch(passes, estimator, [whole])
    parts = weighted(batch, estimator.robust is True)
    if batch.switching().estimates:
        parts = weighted(batch, robust=True)
    whole.announced()
    return parts
