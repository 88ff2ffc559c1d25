"""From samples to models: the passes and solves of each method, shared among all the samples."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..errors import EstimationError, check_choice, warn, whole_number
from ..moments.batches import Vector
from ..moments.moments import UNIFORM, Moments
from ..moments.weights import Weights
from ..solvers.decorrelate import check_epsilon
from ..solvers.diagnostics import breakdown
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
    average: Vector | None = None
    switched: str | None = None

    def announced(self, place: str = "") -> Model:
        """The model, once its problems have been issued as warnings. Raises the error if there is none."""
        if isinstance(self.outcome, EstimationError):
            raise EstimationError(f"{place}{self.outcome}") from None
        if self.switched:
            warn(
                f"{place}Switched to robust weights, because the paper's broke down on this scarce data: "
                f"{self.switched}. The model is valid, but its equilibrium averages lean toward the sampled "
                "ones. Use more data or fewer features; robust=False keeps the paper's weights."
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

    def estimates(
        self, passes: Passes, samples: Sequence[Sample], observable: Observable | None = None
    ) -> Iterator[Estimate]:
        """One estimate per sample, in order. As many samples as fit in memory share each read."""
        size = len(samples)
        while size > 1 and self._memory(passes, samples[:size]) > passes.options.budget:
            size -= max(1, size // 10)
        if size < len(samples):
            warn(
                f"{len(samples):,} sets of moments need {show_bytes(self._memory(passes, samples))}, so the "
                f"data is read for {size:,} at a time. Allow more memory to read it less often."
            )
        for start in range(0, len(samples), size):
            suffix = f" ({start + 1}-{min(start + size, len(samples))})" if size < len(samples) else ""
            yield from self._batch(passes, samples[start : start + size], observable, suffix)

    def _memory(self, passes: Passes, samples: Sequence[Sample]) -> int:
        """With room for the moments of both passes, their models, and a block."""
        cost = passes.job(samples, symmetric=False).cost
        return cost.working + 3 * cost.value + passes.options.budget // 10

    def _batch(
        self, passes: Passes, samples: Sequence[Sample], observable: Observable | None, suffix: str
    ) -> list[Estimate]:
        if self.method == "symmetrized" or passes.weighting != UNIFORM:
            return self._solved(passes, "pass" + suffix, samples, None, observable)
        first, _ = passes.moments("pass 1" + suffix, samples, symmetric=False)
        if self.method == "nonreversible":
            return self._nonreversible(passes, samples, first, observable)

        estimates = self._reweighted(
            passes, "pass 2" + suffix, samples, first, self.robust is True, observable
        )
        broken = {i: why for i, estimate in enumerate(estimates) if (why := self.why_switch(estimate))}
        if broken:
            for i in broken:
                estimates[i] = estimates[i]._replace(outcome=EstimationError(), moments=None)  # Frees memory.
            again = [samples[i] for i in broken], [first[i] for i in broken]
            robust = self._reweighted(passes, "pass 2, robust" + suffix, *again, True, observable)
            for (i, why), estimate in zip(broken.items(), robust, strict=True):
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
        estimates: dict[int, Estimate] = {}
        weights: dict[int, Weights] = {}
        for i, moments in enumerate(first):
            try:
                with passes.runner.solving():
                    weights[i] = reweight(moments, epsilon=self.epsilon, robust=robust)
            except EstimationError as error:
                estimates[i] = Estimate(error.with_traceback(None))
        if weights:
            weighted = [replace(samples[i], weights=each._function) for i, each in weights.items()]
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
        return _with_averages(estimates, range(len(samples)), totals) if totals else estimates

    def _nonreversible(
        self,
        passes: Passes,
        samples: Sequence[Sample],
        first: Sequence[Moments],
        observable: Observable | None,
    ) -> list[Estimate]:
        estimates, weighted = [self.solve(passes, moments) for moments in first], {}
        for i, (model, *_) in enumerate(estimates):
            if isinstance(model, Model) and (weights := model.weights):
                if self.robust is True:
                    with passes.runner.solving():
                        weights = reweight(first[i], epsilon=self.epsilon, robust=True)
                    estimates[i] = estimates[i]._replace(outcome=replace(model, weights=weights))
                weighted[i] = replace(samples[i], weights=weights._function)
        if observable is None or not weighted:
            return estimates
        totals = passes.runner.run("average", AverageJob(list(weighted.values()), observable), passes.plan)
        return _with_averages(estimates, list(weighted), totals)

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
        return Estimate(replace(model, method=self.method), moments)


def _with_averages(estimates: list[Estimate], chosen: Sequence[int], totals: list[Vector]) -> list[Estimate]:
    for i, total, weight in zip(chosen, *totals, strict=True):
        with suppress(EstimationError):  # Weights without a positive sum have left no model either.
            estimates[i] = estimates[i]._replace(average=averaged(total, weight))
    return estimates
