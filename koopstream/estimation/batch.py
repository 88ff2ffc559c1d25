"""From samples to models: the passes and solves of each method, shared among all the samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

from numpy.typing import NDArray

from ..errors import EstimationError, check_choice, warn, whole_number
from ..moments.moments import UNIFORM, Moments
from ..moments.weights import Weights
from ..runtime.arrays import Floats
from ..solvers.decorrelate import check_epsilon
from ..solvers.diagnostics import BREAKDOWN_CAUSES, breakdown
from ..solvers.model import METHODS, Method, Model
from ..solvers.reweight import reweight
from ..solvers.shrinkage import Shrinkage, check_shrinkage
from ..solvers.solve import solve_quietly
from ..units import show_bytes
from .observables import AverageJob, Observable, averaged
from .passes import Passes
from .samples import Sample

Robust = bool | Literal["auto"]


class Estimate(NamedTuple):
    """What became of one sample.

    Attributes:
        outcome: Its model, or the error that says why there is none.
        moments: Those that the model was solved from.
        average: Of the observable, if there is one.
        switched: Why the paper's weights were given up for robust ones, if they were.
    """

    outcome: Model | EstimationError
    moments: Moments | None = None
    average: Floats | None = None
    switched: str | None = None

    def announced(self, place: str = "") -> Model:
        """The model, once its problems have been issued as warnings. Raises the error if there is none."""
        if isinstance(self.outcome, EstimationError):
            raise EstimationError(f"{place}{self.outcome}") from None
        if self.switched:
            warn(
                f"{place}Switched to robust weights, because the paper's broke down: {self.switched}. "
                f"{BREAKDOWN_CAUSES} The model is valid, but its equilibrium averages lean toward the "
                "sampled ones. robust=False keeps the paper's weights."
            )
        for problem in self.outcome.diagnostics.problems:
            warn(place + problem)
        return self.outcome


@dataclass(frozen=True)
class Estimator:
    """The arguments of `fit` that say how a model is estimated."""

    method: Method
    robust: Robust
    epsilon: float
    shrinkage: Shrinkage
    dim: int | None

    def __post_init__(self) -> None:
        # All are checked now, and not after the data has been read.
        check_choice("method", self.method, METHODS)
        check_choice("robust", self.robust, ("auto", True, False))
        check_epsilon(self.epsilon)
        check_shrinkage(self.shrinkage)
        if self.dim is not None:
            whole_number("dim", self.dim)

    def rereads(self, weights: object) -> bool:
        return self.method == "reversible" and weights is None

    def by_lag(
        self, passes: Passes, draws: Sequence[NDArray], observable: Observable | None = None
    ) -> Iterator[tuple[int, Estimate, Iterator[Estimate]]]:
        """Each lag, its estimate from all the data, and one for each of `draws`.

        Those come one at a time, since they may not fit in memory together. Use them up before going on.
        """
        samples = [passes.sample(lag, counts) for lag in passes.lags for counts in [None, *draws]]
        estimates = self.estimates(passes, samples, observable)
        for lag, estimate in zip(passes.lags, estimates, strict=True):
            yield lag, estimate, islice(estimates, len(draws))

    def estimates(
        self, passes: Passes, samples: Sequence[Sample], observable: Observable | None = None
    ) -> Iterator[Estimate]:
        """One estimate per sample, in order. As many samples as fit in memory share each read."""
        size = _batch_size(passes, samples)
        if size > 1:
            _reserve(passes, samples[:size], observable)
        for start in range(0, len(samples), size):
            suffix = f" ({start + 1}-{min(start + size, len(samples))})" if size < len(samples) else ""
            yield from self._batch(passes, samples[start : start + size], observable, suffix)

    def _batch(
        self, passes: Passes, samples: Sequence[Sample], observable: Observable | None, suffix: str
    ) -> list[Estimate]:
        if self.method == "symmetrized" or passes.weighting != UNIFORM:
            return self._solved(passes, "pass" + suffix, samples, None, observable)
        first, _ = passes.moments("pass 1" + suffix, samples, symmetric=False)
        if self.method == "nonreversible":
            return self._nonreversible(passes, samples, first, observable)

        robust = self.robust is True
        estimates = self._reweighted(passes, "pass 2" + suffix, samples, first, robust, observable)
        broken = {i: why for i, estimate in enumerate(estimates) if (why := self.why_switch(estimate))}
        if broken:
            for i in broken:
                estimates[i] = estimates[i]._replace(outcome=EstimationError(), moments=None)  # Frees memory.
            again = [samples[i] for i in broken], [first[i] for i in broken]
            rescued = self._reweighted(passes, "pass 2, robust" + suffix, *again, True, observable)
            for (i, why), estimate in zip(broken.items(), rescued, strict=True):
                estimates[i] = estimate._replace(switched=why)
        return estimates

    def why_switch(self, estimate: Estimate) -> str | None:
        """What is wrong with an estimate from the paper's weights, if robust ones should replace them."""
        if self.robust != "auto" or estimate.moments is None:
            return None
        if isinstance(estimate.outcome, EstimationError):
            return "they leave no direction with a positive variance"
        return breakdown(estimate.outcome.diagnostics, estimate.outcome.timescales[0])

    def _reweighted(
        self,
        passes: Passes,
        title: str,
        samples: Sequence[Sample],
        first: Sequence[Moments],
        robust: bool,
        observable: Observable | None,
    ) -> list[Estimate]:
        outcomes = dict(enumerate(self._weights(passes, moments, robust) for moments in first))
        estimates = {i: Estimate(each) for i, each in outcomes.items() if isinstance(each, EstimationError)}
        weights = {i: each for i, each in outcomes.items() if isinstance(each, Weights)}
        if weights:
            weighted = [replace(samples[i], weights=each.function) for i, each in weights.items()]
            solved = self._solved(passes, title, weighted, list(weights.values()), observable)
            estimates.update(zip(weights, solved, strict=True))
        return [estimates[i] for i in range(len(samples))]

    def _solved(
        self,
        passes: Passes,
        title: str,
        samples: Sequence[Sample],
        weights: Sequence[Weights] | None,
        observable: Observable | None,
    ) -> list[Estimate]:
        """The last pass, and the solves."""
        side = None if observable is None else AverageJob(samples, observable)
        moments, totals = passes.moments(
            title, samples, self.method != "nonreversible", weights=weights, side=side
        )
        estimates = [self.solve(passes, each) for each in moments]
        return list(map(_with_average, estimates, *totals)) if totals else estimates

    def _nonreversible(
        self,
        passes: Passes,
        samples: Sequence[Sample],
        first: Sequence[Moments],
        observable: Observable | None,
    ) -> list[Estimate]:
        """These models need no weights, but an average does."""
        estimates, weighted = [self.solve(passes, moments) for moments in first], {}
        for i, (model, *_) in enumerate(estimates):
            if not isinstance(model, Model) or not (observable or self.robust is True):
                continue
            weights = self._weights(passes, first[i], self.robust is True)
            if isinstance(weights, Weights):
                estimates[i] = Estimate(replace(model, weights=weights), first[i])
                weighted[i] = replace(samples[i], weights=weights.function)
            elif observable:
                estimates[i] = Estimate(weights)
        if observable and weighted:
            job = AverageJob(list(weighted.values()), observable)
            for i, *totals in zip(weighted, *passes.runner.run("average", job, passes.plan), strict=True):
                estimates[i] = _with_average(estimates[i], *totals)
        return estimates

    def _weights(self, passes: Passes, moments: Moments, robust: bool) -> Weights | EstimationError:
        try:
            with passes.runner.solving():
                return reweight(moments, epsilon=self.epsilon, robust=robust)
        except EstimationError as error:
            return error.with_traceback(None)  # A traceback would keep the matrices alive.

    def solve(self, passes: Passes, moments: Moments) -> Estimate:
        reversible = self.method != "nonreversible"
        try:
            with passes.runner.solving():
                model = solve_quietly(
                    moments,
                    reversible=reversible,
                    epsilon=self.epsilon,
                    shrinkage=self.shrinkage,
                    dim=self.dim,
                )
        except EstimationError as error:
            return Estimate(error.with_traceback(None), moments)
        # Weights per frame are part of the data for any method, but Koopman weights make a model reversible.
        return Estimate(model if moments.weights else replace(model, method=self.method), moments)


def _batch_size(passes: Passes, samples: Sequence[Sample]) -> int:
    size = len(samples)
    while size > 1 and _memory(passes, samples[:size]) > passes.options.budget:
        size -= max(1, size // 10)
    if size < len(samples):
        warn(
            f"{len(samples):,} sets of moments need {show_bytes(_memory(passes, samples))}, so the data is "
            f"read for {size:,} at a time. Allow more memory to read it less often."
        )
    return size


def _memory(passes: Passes, samples: Sequence[Sample]) -> int:
    """With room for the moments of both passes, their models, and a block."""
    cost = passes.job(samples, symmetric=False).cost
    return cost.working + 3 * cost.value + passes.options.budget // 10


def _reserve(passes: Passes, samples: Sequence[Sample], observable: Observable | None) -> None:
    """Keep workers, blocks and the cache out of the memory that holds results between passes."""
    cost, budget = passes.job(samples, symmetric=False).cost, passes.options.budget
    reserved = 2 * cost.value
    if passes.options.memory or reserved > budget // 10:
        if observable:  # Its input and its values take as much again as the blocks.
            reserved += (budget - cost.working - 3 * cost.value) // 2
        passes.runner.reserve(reserved)


def _with_average(estimate: Estimate, total: Floats, weight: Floats) -> Estimate:
    try:
        return estimate._replace(average=averaged(total, weight))
    except EstimationError as error:
        return estimate._replace(outcome=error.with_traceback(None))
