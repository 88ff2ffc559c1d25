"""Equilibrium averages and correlations, streamed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..engine.plan import Plan
from ..engine.tasks import Block, Cost
from ..errors import InputError, warn
from ..estimation.jobs import Alongside
from ..estimation.observables import AnyObservable, AverageJob, Observable, TotalsJob, averaged, weight_totals
from ..estimation.passes import AnyWeights, Lag, Passes
from ..estimation.samples import Sample
from ..moments.weights import Weights
from ..runtime.arrays import Floats
from ..solvers.model import Model
from ..sources.source import Data
from ..units import lag_in_frames


def expectation(
    weights: AnyWeights, data: Data, observable: AnyObservable = None, **options: Unpack[PassOptions]
) -> Any:
    """The equilibrium average Σ w·f(x) / Σ w, in the shape of the observable's value for one frame.

    Args:
        weights: `Weights` or a `Model`, with which the sum runs over the first frames of their pairs. Or
            one weight per frame as in `accumulate`, or None to count, with which it runs over all frames.
        data: The data that the weights were estimated from.
        observable: A function that maps a block of features to one value or row per frame; or a second
            source, or whatever `source` takes, with the same frames. By default, the features.
        options: See `PassOptions`.

    Returns:
        A number or an array, in the units of the observable. `uncertainty` gives its error bars.

    Examples:
        >>> import koopstream as ks
        >>> system = ks.systems.double_well()
        >>> positions = system.simulate(500, 500, seed=0)
        >>> data = ks.source(positions, basis="gaussians:30")
        >>> average = ks.expectation(ks.fit(data, lag=10), data, system.well(positions) == 1)
        >>> bool(abs(average[0] - system.populations[1]) < 0.05)
        True
    """
    passes = weighted_passes(weights, data, options, {"command": "expectation"})
    function = Observable.of(observable, passes)
    with passes:
        totals, weight = weighted_totals(passes, "average", AverageJob([passes.sample()], function))
    return averaged(totals[0], weight[0])


def correlation(
    weights: AnyWeights,
    data: Data,
    observable: AnyObservable = None,
    other: AnyObservable = None,
    *,
    lag: Lag | Sequence[Lag] | None = None,
    **options: Unpack[PassOptions],
) -> Any:
    """The equilibrium average of f(x) g(y), where y follows x after `lag`. No mean is subtracted.

    Args:
        observable: f. It and the other arguments are as in `expectation`.
        other: g; by default f.
        lag: In frames or as a time, or several, which may include 0; by default that of the weights.

    Returns:
        An array with the shape of f's value followed by that of g's. For several lags, these come first.

    Examples:
        >>> import koopstream as ks
        >>> positions = ks.systems.double_well().simulate(500, 100, seed=0)
        >>> ks.correlation(ks.fit(positions, lag=10), positions, lag=[0, 5, 10]).shape
        (3, 1, 1)
    """
    passes = weighted_passes(weights, data, options, {"command": "correlation"})
    if lag is None and passes.koopman is None:
        raise InputError("These weights have no lag of their own. Give one with lag=.")
    several = np.iterable(lag) and not isinstance(lag, str)
    given: Any = lag if several else passes.lags if lag is None else [lag]
    lags = [0 if each == 0 else lag_in_frames(each, passes.data.dt) for each in given]
    _reach(passes, lags)
    first = Observable.of(observable, passes)
    second = first if other is None else Observable.of(other, passes)
    with passes:
        job = _CorrelationJob(passes.sample(), lags, first, second, passes.data.n_features)
        totals, weight = weighted_totals(passes, "correlation", job)
    values = np.array([averaged(*each) for each in zip(totals, weight, strict=True)])
    return values if several else values[0]


def _reach(passes: Passes, lags: list[int]) -> None:
    """Read the partners at these lags too. The starts remain those that the weights are for."""
    if not lags:
        raise InputError("lag is an empty list. Give at least one lag.")
    own, longest = passes.lags[0], max(lags)
    Plan.check_lag(passes.data, longest)
    passes.plan = replace(passes.plan, lags=tuple(sorted({own, *lags})))
    passes.settings["lags"] = lags
    before, after = (sum(max(0, n - lag) for n in passes.data.lengths) for lag in (own, longest))
    if passes.koopman and after < 0.9 * before:
        warn(
            f"At lag={longest}, only {after / before:.0%} of the frames that the weights were estimated on "
            "start a pair, so the correlation is biased. Estimate the weights at that lag."
        )


def weighted_passes(
    weights: AnyWeights, data: Data, options: PassOptions, settings: dict[str, Any], rereads: bool = False
) -> Passes:
    """The passes over the frames that these weights are for."""
    if isinstance(data, Weights | Model):
        raise InputError(f"The weights come first: call {settings['command']}(weights, data).")
    if isinstance(weights, Model):
        if weights.weights is None:
            raise InputError(
                f"This {weights.method} model has no Koopman weights. Fit with method='reversible', give the "
                "weights that it was fitted with, or give None to count the frames as they are."
            )
        weights = weights.weights
    if not isinstance(weights, Weights):
        return Passes(data, None, weights, 1, options, settings, rereads=rereads)
    passes = Passes(data, [weights.lag], weights, weights.stride, options, settings, rereads=rereads)
    if passes.plan.n_starts != weights.n_pairs:
        warn(weights.other_data(passes.plan.n_starts))
    if weights.switched:
        warn(
            f"These weights are robust ones, because the paper's broke down: {weights.switched}. Averages "
            "with them lean toward the sampled ones. A learned basis or more data would avoid that."
        )
    return passes


def weighted_totals(passes: Passes, title: str, job: TotalsJob) -> list[Floats]:
    """Run a job, and check on the way that Koopman weights have met their own data."""
    weights = passes.koopman
    if weights is None or passes.plan.n_starts != weights.n_pairs:
        return passes.runner.run(title, job, passes.plan)
    totals, (linear,) = passes.runner.run(title, Alongside(job, _LinearJob(passes.sample())), passes.plan)
    weights.check_mean(float(linear[0]))
    return totals


@dataclass(frozen=True, eq=False)
class _LinearJob(TotalsJob):
    sample: Sample

    def value(self, block: Block) -> list[Floats]:
        return [np.array([self.sample.pairs(block)[1].linear])]


@dataclass(frozen=True, eq=False)
class _CorrelationJob(TotalsJob):
    sample: Sample
    lags: Sequence[int]
    first: Observable
    second: Observable
    n_features: int

    @property
    def cost(self) -> Cost:
        # How many values a function gives shows only when it is called.
        entries = len(self.lags) * (1 if self.first.function or self.second.function else self.n_features**2)
        return Cost(per_start=entries / 25, per_task=4.0 * entries, working=32 * entries, value=8 * entries)

    def value(self, block: Block) -> list[Floats]:
        weights, rows = self.sample.row_weights(block), np.arange(len(block.frames), dtype=np.int32)
        f = self.first(block, rows)
        g = f if self.second is self.first else self.second(block, rows)
        totals, weight = [], []
        for starts, ends, _ in map(block.pairs, self.lags):
            weighted = (f[starts].T * weights[starts]).T
            totals.append(np.tensordot(weighted, g[ends], (0, 0)))
            weight.append(weight_totals(weights[starts]))
        return [np.array(totals), np.array(weight)]
