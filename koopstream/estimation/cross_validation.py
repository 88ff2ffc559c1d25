"""Scores on held-out data, for choosing features, rank and shrinkage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..errors import EstimationError, InputError, check_choice, whole_number
from ..moments.batches import Vector
from ..moments.moments import UNIFORM, Moments
from ..solvers.decorrelate import EPSILON
from ..solvers.reweight import reweight
from ..solvers.scores import SCORES, Score, score, vamp
from ..solvers.shrinkage import Shrinkage, check_shrinkage
from ..solvers.solve import solve_quietly
from ..sources.inputs import Data
from .estimator import Estimator, Robust
from .passes import AnyWeights, Lag, Passes
from .resampling import with_units
from .samples import Sample


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Scores on held-out data. Higher is better.

    Attributes:
        scores: NaN where a fold gave no model: (folds, shrinkages, dims).
    """

    kind: Score
    dims: tuple[int, ...]
    shrinkages: tuple[Shrinkage, ...]
    scores: Vector

    @property
    def mean(self) -> Vector:
        """Over the folds: (shrinkages, dims)."""
        return self.scores.mean(axis=0)

    @property
    def error(self) -> Vector:
        """The standard error of `mean`."""
        return self.scores.std(axis=0, ddof=1) / np.sqrt(len(self.scores))

    @property
    def best(self) -> dict[str, Any]:
        """The `shrinkage` and `dim` with the highest mean, as keywords for `fit`."""
        i, j = np.unravel_index(np.nanargmax(self.mean), self.mean.shape)
        return {"shrinkage": self.shrinkages[i], "dim": self.dims[j]}

    def __repr__(self) -> str:
        return f"CrossValidation(kind={self.kind!r}, best={self.best}, mean={np.nanmax(self.mean):.4g})"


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
    dims = tuple(whole_number("dim", each) for each in _several(dim))
    shrinkages = _several(shrinkage)
    for each in shrinkages:
        check_shrinkage(each)
    estimator = Estimator("reversible", robust, epsilon, None, max(dims))
    settings = {"command": "cross_validate", "kind": kind, "folds": folds, "seed": seed, **vars(estimator)}
    passes = Passes(data, [lag], weights, stride, options, settings, rereads=kind == "rayleigh")
    passes.plan = with_units(passes.plan, blocks)
    n_units = len(passes.plan.segments)
    if whole_number("folds", folds, least=2) > n_units:
        raise InputError(
            f"folds={folds} is more than the {n_units} trajectories or blocks. Give more blocks."
        )
    dealt = np.random.default_rng(whole_number("seed", seed, least=0)).permutation(n_units) % folds

    scores = np.full((folds, len(shrinkages), len(dims)), np.nan)
    with passes:
        samples = [passes.sample(counts=(dealt == fold).astype(np.int16)) for fold in range(folds)]
        parts, _ = passes.moments("pass 1", samples, symmetric=False)
        if kind == "rayleigh" and passes.weighting == UNIFORM:
            parts = _reweighted(passes, estimator, samples, parts)
        for fold, i in np.ndindex(folds, len(shrinkages)):
            others, model = _total(parts[:fold] + parts[fold + 1 :]), None
            try:
                with passes.runner.solving():
                    if kind == "rayleigh":
                        model = solve_quietly(
                            others, reversible=True, epsilon=epsilon, shrinkage=shrinkages[i], dim=max(dims)
                        )
                    trained = model or vamp(others, epsilon=epsilon, shrinkage=shrinkages[i])
                    scores[fold, i] = [score(trained, parts[fold], kind=kind, dim=each) for each in dims]
            except EstimationError as error:
                failure = error
    if np.isnan(scores).any(axis=0).all():
        raise EstimationError(f"A fold could not be scored. {failure}")
    return CrossValidation(kind, dims, shrinkages, scores)


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _total(parts: Sequence[Moments]) -> Moments:
    return reduce(Moments.__add__, parts)


def _reweighted(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], first: Sequence[Moments]
) -> list[Moments]:
    """The folds' moments under the weights that `fit` would give all the data."""
    robust, switched = estimator.robust is True, None
    while True:
        with passes.runner.solving():
            weights = reweight(_total(first), epsilon=estimator.epsilon, robust=robust)
        weighted = [replace(sample, weights=weights._function) for sample in samples]
        parts, _ = passes.moments("pass 2", weighted, symmetric=True, weights=[weights] * len(samples))
        estimate = estimator.solve(passes, _total(parts))
        if robust or not (switched := estimator.why_switch(estimate)):
            estimate._replace(switched=switched).announced()
            return parts
        robust = True
