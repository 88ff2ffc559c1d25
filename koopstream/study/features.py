"""The choice among several sets of features."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.options import PassOptions
from ..engine.runner import step_options
from ..errors import EstimationError
from ..estimation.learning import learn_basis
from ..sources.collection import Source
from ..sources.derived import selecting
from ..sources.source import source
from ..validation.cross_validation import cross_validate
from .study import Choice, FeatureScore

_SCORED_FRAMES, _SCORED_CELLS, _SCORED_PROCESSES = 200_000, 100, 4
_SAME_SCORE = 0.01


def within(combined: Source, own: Source) -> Source:
    """The features of `own`, taken from a source that has them among others and keeps them decoded."""
    places = {name: i for i, name in enumerate(combined.feature_names)}
    chosen = selecting(combined.trajectories, [places[name] for name in own.feature_names])
    return Source([replace(each, recipe=own.space.recipe, decode_cost=0.0) for each in chosen], own.space)


def compared(
    candidates: Mapping[str, Source], lag: int, weights: Any, seed: int, options: PassOptions
) -> tuple[Choice, tuple[FeatureScore, ...]]:
    """The smallest set whose learned cells score as well as any on held-out data, and all the scores."""
    folds = {}
    for number, (name, data) in enumerate(candidates.items()):
        every = 1 if weights is not None else int(np.clip(sum(data.lengths) // _SCORED_FRAMES, 1, lag))
        data, own = source(data, every=every), step_options(options, f"set{number}")
        n = int(np.clip(math.sqrt(sum(data.lengths)) / 2, 10, _SCORED_CELLS))
        with suppress(EstimationError):
            cells = source(data, basis=learn_basis(data, lag // every, n=n, seed=seed, **own))
            scored = cross_validate(
                cells, lag // every, dim=_SCORED_PROCESSES, weights=weights, seed=seed, **own
            )
            folds[name] = scored.scores[:, 0, 0]
    if not folds:
        return Choice("features", next(iter(candidates)), "No set could be scored.", "--features"), ()

    def error(values: np.ndarray) -> float:
        return float(values.std(ddof=1) / math.sqrt(len(values)))

    scores = [
        FeatureScore(name, candidates[name].n_features, float(own.mean()), error(own))
        for name, own in folds.items()
    ]
    top = max(scores, key=lambda each: each.score)
    # All sets have the same folds, so a difference is known better than either score.
    level = [
        each
        for each in scores
        if top.score - each.score <= _SAME_SCORE + error(folds[top.name] - folds[each.name])
    ]
    best = min(level, key=lambda each: each.n_features)
    reason = f"Of {len(scores)} sets, it has the highest score on held-out data, {best.score:.3f}."
    if best is not top:
        reason = (
            f"It is the smallest of {len(scores)} sets whose score on held-out data, {best.score:.3f}, "
            f"cannot be told from the highest, {top.score:.3f}."
        )
    return Choice("features", best.name, reason, "--features"), tuple(scores)
