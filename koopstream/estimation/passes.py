"""What every call that reads pairs shares: its data, weights, plan and runner."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..engine.options import Options, PassOptions
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..engine.tasks import BlockJob
from ..errors import InputError, whole_number
from ..moments.kernel import check_memory
from ..moments.moments import KOOPMAN, UNIFORM, Moments
from ..moments.sums import weight_scale
from ..moments.weights import Weights
from ..provenance.behaviour import Probe, behaviour
from ..provenance.coverage import Coverage
from ..provenance.functions import fingerprint
from ..provenance.versions import same_version
from ..solvers.model import Model
from ..sources.collection import Source
from ..sources.identity import versions
from ..sources.matching import matched
from ..sources.source import Data, as_source, source
from ..units import lag_in_frames
from .frame_weights import FrameWeights, frame_weights
from .jobs import Alongside, MomentsJob, PeakJob, ResamplingJob
from .samples import ColumnWeights, Sample

Lag = int | str
AnyWeights = Any
"""None, Koopman `Weights`, `FrameWeights`, or one array of weights per trajectory."""


class Passes:
    """Prepares the passes of a call, and runs them as a context manager.

    Args:
        settings: The call's name and its other arguments that decide the result, for a checkpoint.
        rereads: Whether the data is read more than once.

    Attributes:
        lags: In frames, in the order given. The lag 0 stands for single frames.
        plan: The pairs to visit. A caller may narrow it or label its segments.
    """

    def __init__(
        self,
        data: Data,
        lags: Sequence[Lag] | None,
        weights: AnyWeights,
        stride: int,
        options: PassOptions,
        settings: dict[str, object],
        *,
        rereads: bool = False,
    ) -> None:
        self.options = Options.of(options)
        self.koopman = weights if isinstance(weights, Weights) else None
        self.data = as_source(data) if self.koopman is None else source(data, like=self.koopman)
        self.lags = [0] if lags is None else [lag_in_frames(lag, self.data.dt) for lag in lags]
        self._frame_weights = _as_frame_weights(weights, self.data)
        if self.koopman:
            _check_koopman(self.koopman, self.data, self.lags)
        aligned = [self._frame_weights.source] if self._frame_weights else []
        self.plan = Plan.of(self.data, self.lags, whole_number("stride", stride), aligned)
        self.settings, self._rereads = settings, rereads
        self._column: ColumnWeights | None = None
        self._observables: list[object] = []

    def read_alongside(self, other: Data, what: str) -> int:
        """Add a source with the same frames to the plan. Gives its place among a block's aligned sources."""
        other = matched(self.data, source(other, check=False), what)
        self.plan = replace(self.plan, sources=(*self.plan.sources, other))
        return len(self.plan.sources) - 2

    def record_observable(self, given: object) -> None:
        """Make a checkpoint depend on an observable: None, a function of the features, or a second source."""
        if self.options.checkpoint is None:
            return
        code: object = given is None
        step = code
        if callable(given):
            code = fingerprint(given)
            step = {"digest": code, "behaviour": behaviour(given, Probe(self.data.n_features))}
        self.settings["observable"] = self.settings.get("observable"), code  # As release 0.1.0 knew it.
        self._observables.append(step)

    def __enter__(self) -> Self:
        weights = self.koopman.function.fingerprint if self.koopman else self.weighting
        settings = self.settings | {"lag": self.lags, "stride": self.plan.stride, "weights": weights}
        column = [self._frame_weights.source] if self._frame_weights else []
        reread = self.plan.sources if self._rereads else column
        self.runner = Runner(self.options, self.plan.sources, settings, reread, self._observables)
        self.runner.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self.runner.__exit__(*exception)

    @property
    def weighting(self) -> str:
        if self._frame_weights:
            return self._frame_weights.description
        return KOOPMAN if self.koopman else UNIFORM

    def sample(self, lag: int | None = None, counts: np.ndarray | None = None) -> Sample:
        """The pairs of a lag, by default the first, with the weights that the call was given."""
        lag = self.lags[0] if lag is None else lag
        if self._frame_weights and self._column is None:
            self._column = self._scaled_column(self._frame_weights)
        return Sample(lag, counts, self.koopman.function if self.koopman else self._column)

    def _scaled_column(self, weights: FrameWeights) -> ColumnWeights:
        column = ColumnWeights(weights.log, weights.scale)
        if not self.plan.segments:
            return column
        plan = replace(self.plan, sources=(weights.source,))
        peak = float(self.runner.run("weights", PeakJob(column, plan.lags[0]), plan)[0])
        return replace(column, log_scale=peak if weights.log else weight_scale(peak))

    def job(self, samples: Sequence[Sample], symmetric: bool) -> MomentsJob:
        if self.runner.task_budget is None:
            check_memory(self.data.n_features, self.options.budget)
        resamples = any(sample.counts is not None for sample in samples)
        alike = all(sample.weights is samples[0].weights for sample in samples)
        kind = ResamplingJob if resamples and alike else MomentsJob
        counting = bool(self.data.compact[0].n_labels)
        return kind(samples, self.data.n_features, symmetric, self.options.mixed, counting)

    def moments(
        self,
        title: str,
        samples: Sequence[Sample],
        symmetric: bool,
        *,
        weights: Sequence[Weights] | None = None,
        side: BlockJob[Any] | None = None,
    ) -> tuple[list[Moments], Any]:
        """One pass: the moments of each sample, and the value of a job that runs alongside.

        Args:
            weights: The Koopman weights that the samples have, if the call estimated them itself.
        """
        job, aside = self.job(samples, symmetric), None
        if not self.plan.segments:
            sums = job(iter(()))
        elif side is None:
            sums = self.runner.run(title, job, self.plan)
        else:
            sums, aside = self.runner.run(title, Alongside(job, side), self.plan)
        log_scale = self._column.log_scale if self._column else 0.0
        return [
            Moments(
                sample.lag,
                self.plan.stride,
                weights[i] if weights else self.koopman,
                KOOPMAN if weights else self.weighting,
                replace(sums[i], log_scale=log_scale),
                self.data.space,
                Coverage(self.plan.stretches(sample.lag) if sample.counts is None else ()),
            )
            for i, sample in enumerate(samples)
        ], aside


def _as_frame_weights(weights: AnyWeights, data: Source) -> FrameWeights | None:
    if weights is None or isinstance(weights, Weights):
        return None
    if isinstance(weights, str | Model | Moments):
        raise InputError(
            f"weights={weights!r} is not valid. Give the result of reweight or of frame_weights, or one "
            "array per trajectory."
        )
    if not isinstance(weights, FrameWeights):
        weights = frame_weights(weights)
    return weights.matched_to(data)


def _check_koopman(weights: Weights, data: Source, lags: Sequence[int]) -> None:
    for lag in lags:
        weights.check_fits(data.space, lag)
    seen = {each.trajectory: each for each in weights.coverage.stretches}
    for identity, version, length in zip(data.identities, versions(data), data.lengths, strict=True):
        old = identity and seen.get(identity[0])
        if old and (old.n_frames != length or not same_version(old.version, str(version))):
            raise InputError(
                f"{old.trajectory} has changed since the weights were estimated from it, or skip differs. "
                "Run both passes again on the same data."
            )
