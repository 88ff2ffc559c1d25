"""Scores on held-out data, for choosing features, rank and shrinkage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import cells_of
from ..engine.options import PassOptions
from ..engine.runner import decoded_once, step_options
from ..errors import EstimationError, InputError, check_choice, collecting_warnings, warn, whole_number
from ..estimation.batch import Estimate, EstimateBatch, Estimator, Robust
from ..estimation.learning import learned_cells
from ..estimation.passes import AnyWeights, Lag, Passes
from ..estimation.samples import Sample
from ..moments.moments import UNIFORM, Moments
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Model
from ..solvers.scores import SCORES, Score, Vamp, score, vamp
from ..solvers.shrinkage import Shrinkage, check_shrinkage
from ..solvers.solve import solve_quietly
from ..sources.collection import Source
from ..sources.source import Data, source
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
    _columns = ("shrinkages", "mean", "error")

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
    scores the model of the others. If the data is on a learned basis, each fold learns that basis again
    from the others alone, with the same settings.

    Args:
        kind: "vamp2" and "vampe" score the singular functions, from one read. Only "vampe" falls when
            `dim` is too large. "rayleigh" scores the reversible model, from two reads, with the Koopman
            weights of all the data in every fold.
        dim: How many processes to score, or several such numbers.
        shrinkage: An intensity as in `fit`, or several.

    The other arguments are as in `fit` and `bootstrap`.

    Returns:
        A `CrossValidation`. Compare its `mean` only with those at the same `lag`, `dim` and `seed`.

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source("examples/swarm", top="examples/swarm/peptide.pdb", features="backbone-torsions")
        >>> ks.cross_validate(data, lag=5, kind="vampe", dim=[1, 2, 3, 4]).best
        {'shrinkage': None, 'dim': 1}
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
    if features := _features_to_learn_from(passes):
        splits = _splits_on_own_cells(features, passes, members, estimator, kind, weights, options)
    else:
        splits = _splits(passes, members, estimator, kind, range(folds))
    return CrossValidation(kind, dims, shrinkages, _scores(splits, kind, dims, shrinkages, epsilon))


def _several(name: str, value: Any) -> tuple[Any, ...]:
    values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not values:
        raise InputError(f"{name}={value!r} leaves nothing to score. Give at least one value.")
    return values


def _splits(
    passes: Passes, members: Sequence[NDArray], estimator: Estimator, kind: Score, folds: Iterable[int]
) -> Iterator[tuple[Moments, Moments]]:
    """For each of these folds, the moments of all the others, and its own."""
    with passes:
        samples = [passes.sample(counts=counts) for counts in members]
        parts, _ = passes.moments("pass 1", samples, symmetric=False)
        if kind == "rayleigh" and passes.weighting == UNIFORM:
            parts = _reweighted(passes, estimator, samples, parts)
        with passes.runner.solving():
            for fold in folds:
                yield _total(parts[:fold] + parts[fold + 1 :]), parts[fold]


def _features_to_learn_from(passes: Passes) -> Source | None:
    """The features under learned cells. Cells that have seen the held-out data would flatter its score."""
    features = None if passes.koopman else passes.data.before_cells
    if features is None and cells_of(passes.data.space):
        warn(
            "The cells cannot be learned again for each fold, so the scores may be too high. Give "
            "source(features, basis=cells) in place of a store of cells, and leave out Koopman weights."
        )
    return features


def _splits_on_own_cells(
    features: Source,
    whole: Passes,
    members: Sequence[NDArray],
    estimator: Estimator,
    kind: Score,
    weights: AnyWeights,
    options: PassOptions,
) -> Iterator[tuple[Moments, Moments]]:
    """Like `_splits`, but each fold is scored on cells that were learned from the others alone."""
    cells, segments = cells_of(whole.data.space), whole.plan.segments
    assert cells is not None
    with decoded_once(features, options) as (features, options):

        def passes_over(data: Source, lag: int, weights: AnyWeights, stride: int, step: str) -> Passes:
            with collecting_warnings([]):  # Those of the whole data have been issued.
                own = step_options(options, step)
                return Passes(
                    data, [lag], weights, stride, own, whole.settings | {"cells": dict(cells.settings)}
                )

        for fold, held_out in enumerate(members):
            learning = passes_over(features, cells.lag, None, 1, f"cells{fold}")
            learning.plan = replace(learning.plan, segments=segments[held_out == 0])
            with learning:
                data = source(features, basis=learned_cells(learning, dict(cells.settings)))
            scoring = passes_over(data, whole.lags[0], weights, whole.plan.stride, f"fold{fold}")
            scoring.plan = replace(scoring.plan, segments=segments)
            yield from _splits(scoring, [1 - held_out, held_out], estimator, kind, [1])


def _scores(
    splits: Iterable[tuple[Moments, Moments]],
    kind: Score,
    dims: Sequence[int],
    shrinkages: Sequence[Shrinkage],
    epsilon: float,
) -> Floats:
    """The scores of the models of each training set on its held-out set: (splits, shrinkages, dims)."""

    def trained(moments: Moments, shrinkage: Shrinkage) -> Model | Vamp:
        if kind == "rayleigh":
            return solve_quietly(
                moments, reversible=True, epsilon=epsilon, shrinkage=shrinkage, dim=max(dims)
            )
        return vamp(moments, epsilon=epsilon, shrinkage=shrinkage)

    scores, failure = [], None
    for training, held_out in splits:
        scores.append(np.full((len(shrinkages), len(dims)), np.nan))
        for i, shrinkage in enumerate(shrinkages):
            try:
                model = trained(training, shrinkage)
                for j in np.argsort(dims):  # What fails for one dim fails for all larger ones.
                    scores[-1][i, j] = score(model, held_out, kind=kind, dim=dims[j])
            except EstimationError as error:
                failure = error
    unscored = np.isnan(scores).any(axis=0)
    if unscored.all():
        raise EstimationError(f"A fold could not be scored. {failure}")
    if unscored.any():
        warn(f"{unscored.sum()} of {unscored.size} settings could not be scored in every fold. {failure}")
    return np.array(scores)


def _total(parts: Sequence[Moments]) -> Moments:
    return reduce(Moments.__add__, parts)


def _reweighted(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], first: Sequence[Moments]
) -> list[Moments]:
    """The folds' moments under the weights that `fit` would give all the data."""
    whole = Estimate(passes.sample(), unweighted=_total(first))

    def weighted(batch: EstimateBatch, robust: bool) -> list[Moments]:
        batch.reweight(robust=robust)
        if whole.error or whole.weights is None:
            raise EstimationError(str(whole.error))
        again = [replace(sample, weights=whole.weights.function) for sample in samples]
        parts, _ = passes.moments("pass 2", again, symmetric=True, weights=[whole.weights] * len(samples))
        whole.moments = _total(parts)
        batch.solve()
        return parts

    batch = EstimateBatch(passes, estimator, [whole])
    parts = weighted(batch, estimator.robust is True)
    if batch.switching().estimates:
        parts = weighted(batch, robust=True)
    whole.announced()
    return parts
