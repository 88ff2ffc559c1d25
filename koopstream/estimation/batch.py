"""The steps of an estimate, taken for many samples at once so that these share each read of the data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal
from weakref import WeakKeyDictionary

from ..basis.cells import cells_of
from ..engine.schedule import smallest_block_bytes
from ..errors import EstimationError, check_choice, warn, whole_number
from ..moments.kernel import check_memory
from ..moments.moments import Moments
from ..moments.weights import WeightFunction, Weights
from ..runtime.arrays import Floats
from ..solvers.decorrelate import check_epsilon
from ..solvers.diagnostics import BREAKDOWN_CAUSES, NEVER_LEFT, breakdown, has_trap
from ..solvers.model import METHODS, Method, Model, is_share, with_problem
from ..solvers.reweight import reweight
from ..solvers.shrinkage import Shrinkage, check_shrinkage
from ..solvers.solve import solve_quietly
from ..units import show_bytes
from .observables import AverageJob, Observable, averaged
from .passes import Passes
from .samples import Sample

Robust = bool | Literal["auto"]

# The moments that some weights came from, for as long as these weights exist. Error bars need them, and sum
# them again if they are not here. With more features they would take too much memory.
FIRST_PASSES: WeakKeyDictionary[WeightFunction, Moments] = WeakKeyDictionary()
_MOST_REMEMBERED = 300


@dataclass(frozen=True)
class Estimator:
    """The arguments of `fit` that say how a model is estimated."""

    method: Method
    robust: Robust
    epsilon: float
    shrinkage: Shrinkage
    dim: float | None

    def __post_init__(self) -> None:
        # All are checked now, and not after the data has been read.
        check_choice("method", self.method, METHODS)
        check_choice("robust", self.robust, ("auto", True, False))
        check_epsilon(self.epsilon)
        check_shrinkage(self.shrinkage)
        if self.dim is not None and not is_share(self.dim):
            whole_number("dim", self.dim)

    def rereads(self, weights: object) -> bool:
        return self.method == "reversible" and weights is None

    def solve(self, moments: Moments) -> Model:
        reversible = self.method != "nonreversible"
        return solve_quietly(
            moments, reversible=reversible, epsilon=self.epsilon, shrinkage=self.shrinkage, dim=self.dim
        )


@dataclass(eq=False)
class Estimate:
    """What the steps have made of one sample so far.

    Attributes:
        unweighted: The moments that `weights` were estimated from.
        moments: Those of the latest pass, which `model` is solved from.
        average: That of the observable, if there is one.
        error: Why a step failed. The later steps then pass over this estimate.
        switched: Why the paper's weights were given up for robust ones, if they were.
    """

    sample: Sample
    unweighted: Moments | None = None
    weights: Weights | None = None
    moments: Moments | None = None
    model: Model | None = None
    average: Floats | None = None
    error: EstimationError | None = None
    switched: str | None = None

    @property
    def weighted_sample(self) -> Sample:
        return replace(self.sample, weights=self.weights.function) if self.weights else self.sample

    def weights_broke_down(self) -> str | None:
        """What is wrong with the paper's weights, if robust ones would mend it."""
        if self.model:
            return breakdown(self.model.diagnostics, self.model.timescales[0])
        return "they leave no direction with a positive variance" if self.weights and self.moments else None

    def announced(self, place: str = "") -> Model:
        """The model, once its problems have been issued as warnings. Raises the error if there is none."""
        if self.model is None:
            raise EstimationError(f"{place}{self.error}") from None
        if self.switched:
            warn(
                f"{place}Switched to robust weights, because the paper's broke down: {self.switched}. "
                f"{BREAKDOWN_CAUSES} The model is valid, but its equilibrium averages lean toward the "
                "sampled ones. robust=False keeps the paper's weights."
            )
        for problem in self.model.diagnostics.problems:
            warn(place + problem)
        return self.model


@dataclass(frozen=True)
class EstimateBatch:
    """Estimates that take each step together. One that fails keeps its error, and the others go on.

    Attributes:
        suffix: Follows the title of each pass, to tell the batches of one call apart.
    """

    passes: Passes
    estimator: Estimator
    estimates: list[Estimate]
    observable: Observable | None = None
    suffix: str = ""

    def accumulate(self, title: str, *, symmetric: bool, average: bool = False) -> None:
        """One pass for the moments of all estimates and, with `average`, for the observable."""
        if not (estimates := self._sound):
            return
        samples, side = [each.weighted_sample for each in estimates], None
        if average and self.observable:
            side = AverageJob(samples, self.observable)
        weights = [each.weights for each in estimates if each.weights]
        moments, totals = self.passes.moments(
            title + self.suffix, samples, symmetric, weights=weights, side=side
        )
        for estimate, own in zip(estimates, moments, strict=True):
            estimate.moments = own
        if side:
            self._keep_averages(estimates, *totals)

    def reweight(self, *, robust: bool) -> None:
        for estimate in self._sound:
            if estimate.unweighted is None:
                estimate.unweighted = estimate.moments
                estimate.moments = estimate.moments if estimate.model else None
            assert estimate.unweighted is not None
            if estimate.model and (not robust or cells_of(estimate.model.space)):
                estimate.weights = estimate.model.weights  # A nonreversible model has its own.
            if estimate.weights is None or estimate.switched:
                with self._attempt(estimate):
                    weights = reweight(estimate.unweighted, epsilon=self.estimator.epsilon, robust=robust)
                    estimate.weights = replace(weights, switched=estimate.switched)
                    if estimate.sample.counts is None and weights.n_features <= _MOST_REMEMBERED:
                        FIRST_PASSES[weights.function] = estimate.unweighted

    def solve(self) -> None:
        method = self.estimator.method
        for estimate in self._sound:
            moments = estimate.moments
            assert moments is not None
            with self._attempt(estimate):
                model = self.estimator.solve(moments)
                if estimate.unweighted and not cells_of(model.space):  # Cells would be set aside instead.
                    model = _checked_for_trap(model, estimate.unweighted)
                # Weights per frame are part of the data for any method. Koopman weights make it reversible.
                estimate.model = model if moments.weights else replace(model, method=method)

    def average(self) -> None:
        """One pass for the observable alone."""
        if self.observable and (estimates := self._sound):
            job = AverageJob([each.weighted_sample for each in estimates], self.observable)
            self._keep_averages(estimates, *self.passes.runner.run("average", job, self.passes.plan))

    def switching(self) -> "EstimateBatch":
        """The estimates whose weights broke down, set back to the end of pass 1."""
        broken = []
        for estimate in self.estimates if self.estimator.robust == "auto" else []:
            if reason := estimate.weights_broke_down():
                estimate.switched = reason
                estimate.moments = estimate.model = estimate.error = None
                broken.append(estimate)
        return replace(self, estimates=broken)

    def with_equilibrium(self) -> "EstimateBatch":
        return replace(self, estimates=[each for each in self.estimates if each.model and each.model.weights])

    @property
    def _sound(self) -> list[Estimate]:
        return [each for each in self.estimates if each.error is None]

    @contextmanager
    def _attempt(self, estimate: Estimate) -> Iterator[None]:
        try:
            with self.passes.runner.solving():
                yield
        except EstimationError as error:
            estimate.error = error.with_traceback(None)  # A traceback would keep the matrices alive.
            estimate.model = None

    def _keep_averages(self, estimates: list[Estimate], totals: Floats, weights: Floats) -> None:
        for estimate, total, weight in zip(estimates, totals, weights, strict=True):
            with self._attempt(estimate):
                estimate.average = averaged(total, weight)


def _checked_for_trap(model: Model, sampled: Moments) -> Model:
    trapped = has_trap(sampled, model.mean, model.eigenvectors, model.timescales[0])
    return with_problem(model, NEVER_LEFT) if trapped else model


def batches(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], observable: Observable | None
) -> Iterator[EstimateBatch]:
    """The samples in order, as many at a time as fit in memory."""
    # An observable's input and values take as much again as the blocks.
    blocks = smallest_block_bytes(passes.plan, passes.options) * (2 if observable else 1)
    size = _batch_size(passes, samples, blocks)
    if size > 1:
        _reserve(passes, samples[:size], observable)
    for start in range(0, len(samples), size):
        estimates = [Estimate(sample) for sample in samples[start : start + size]]
        suffix = f" ({start + 1}-{start + len(estimates)})" if size < len(samples) else ""
        yield EstimateBatch(passes, estimator, estimates, observable, suffix)


def _batch_size(passes: Passes, samples: Sequence[Sample], blocks: int) -> int:
    budget = passes.options.budget
    task_budget = passes.runner.task_budget or budget
    check_memory(passes.data.n_features, budget)  # This process solves, wherever the tasks run.

    def needed(size: int) -> int:
        """With room for the moments of both passes, their models, and a block."""
        cost = passes.job(samples[:size], symmetric=False).cost
        return cost.working + 3 * cost.value + max(blocks, task_budget // 10)

    size, held = len(samples), 4 * passes.job(samples[:1], symmetric=False).cost.value
    while size > 1 and (needed(size) > task_budget or size * held > budget):
        size -= max(1, size // 10)
    if size < len(samples):
        warn(
            f"{len(samples):,} sets of moments need {show_bytes(needed(len(samples)))}, so the data is "
            f"read for {size:,} at a time. Allow more memory to read it less often."
        )
    return passes.runner.batch_size(size, len(samples))


def _reserve(passes: Passes, samples: Sequence[Sample], observable: Observable | None) -> None:
    """Keep workers, blocks and the cache out of the memory that holds results between passes."""
    cost, budget = passes.job(samples, symmetric=False).cost, passes.options.budget
    reserved = 2 * cost.value
    if passes.options.memory or reserved > budget // 10:
        if observable and not passes.runner.task_budget:
            reserved += (budget - cost.working - 3 * cost.value) // 2
        passes.runner.reserve(reserved)
