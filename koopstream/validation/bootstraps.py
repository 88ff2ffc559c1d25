"""The spread of bootstrap replicates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan
from ..errors import EstimationError, InputError, warn
from ..estimation.batch import Estimate
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..solvers.model import Model
from .resampling import too_narrow

# An outlier lies this many robust standard deviations from the median, in the log of the slowest timescale.
_OUTLIER = 5.0
_ENOUGH_REPLICATES = 20


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(ReadOnlyArrays):
    """Models of resampled data, each with its own weights.

    Attributes:
        model: That of all the data.
        timescales: In frames, NaN for a failed replicate: (samples, processes).
        expectation: The equilibrium average of the observable over all the data, or `model.mean`.
        expectations: Those of the replicates: (samples, ...).
        failed: Which replicates gave no valid model: (samples,).
        rejected: Which are outliers, and are left out of the intervals like the failed ones: (samples,).
        n_units: The number of trajectories or blocks of time that were resampled.
    """

    model: Model
    timescales: Floats
    expectation: Floats
    expectations: Floats
    failed: NDArray[np.bool_]
    rejected: NDArray[np.bool_]
    n_units: int
    _columns = ("timescales / frames", "failed", "rejected")

    def interval(self, level: float = 0.95) -> Floats:
        """The lower and the upper confidence limit of each timescale: (2, processes)."""
        return percentiles(self.timescales[~self.failed & ~self.rejected], level)

    def expectation_interval(self, level: float = 0.95) -> Floats:
        """The lower and the upper confidence limit of `expectation`: (2, ...)."""
        return percentiles(self.expectations[~self.failed & ~self.rejected], level)

    def __repr__(self) -> str:
        low, high = self.interval()[:, 0]
        return (
            f"Bootstrap(lag={self.model.lag}, slowest timescale from {low:.4g} to {high:.4g}, "
            f"samples={len(self.failed)}, failed={self.failed.sum()}, rejected={self.rejected.sum()})"
        )


def check_level(level: float) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level={level!r} is not valid. Give a probability such as 0.95.")


def percentiles(values: Floats, level: float) -> Floats:
    check_level(level)
    # These plotting positions give the nominal coverage with few samples, where NumPy's default falls short.
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")


def summarize(
    model: Model, average: Floats | None, replicates: Iterable[Estimate], plan: Plan, place: str
) -> Bootstrap:
    """Keep the timescales and averages of the replicates, and warn of those that are left out."""
    valid: dict[int, tuple[Floats, Floats]] = {}
    switched, weights, n_units = [], [], len(plan.segments)
    for i, replicate in enumerate(replicates):
        switched.append(replicate.switched is not None)
        weights.append(replicate.moments.sums.totals.mass if replicate.moments else np.nan)
        if (own := replicate.model) and np.isfinite(own.timescales[0]):
            valid[i] = own.timescales, own.mean if replicate.average is None else replicate.average
    n_samples = len(switched)
    if len(valid) < 2:
        raise EstimationError(
            f"{place}{n_samples - len(valid)} of {n_samples} bootstrap replicates gave no valid model, so "
            "there is no interval. The slow process is seen in too few trajectories: add data, or use fewer "
            "features."
        )

    average = model.mean if average is None else average
    n_processes = min(len(model.timescales), *(len(each) for each, _ in valid.values()))
    timescales = np.full((n_samples, n_processes), np.nan)
    averages = np.full((n_samples, *average.shape), np.nan)
    for i, (own_timescales, own_average) in valid.items():
        timescales[i], averages[i] = own_timescales[:n_processes], own_average
    failed, rejected = np.isnan(timescales[:, 0]), _outliers(timescales[:, 0])
    # An interval at 95% is not moved by the loss of fewer replicates than lie in one of its tails.
    if failed.any() or rejected.mean() > 0.025:
        warn(
            f"{place}Of {n_samples} bootstrap replicates, {failed.sum()} failed and {rejected.sum()} were "
            "rejected as outliers. The intervals leave them out, and may be too narrow. More data would "
            "settle it."
        )
    if np.mean(switched) > 0.25 and not (model.weights and model.weights.robust):
        warn(
            f"{place}{sum(switched)} of {n_samples} bootstrap replicates needed robust weights, so the data "
            "is barely enough for this basis. Use more data or fewer features."
        )
    effective = float(n_units)
    if model.weights_were_given:
        # With shares h of the units, a replicate's weight has the relative variance Σh² − 1 / units.
        effective = 1 / (np.nanvar(weights) / np.nanmean(weights) ** 2 + 1 / n_units)
    for problem in too_narrow(plan, model.timescales[0], effective):
        warn(place + problem)
    result = Bootstrap(model, timescales, average, averages, failed, rejected, n_units)
    # A replicate has fewer distinct pairs than the data, so it overfits more, and comes out slower.
    if len(valid) >= _ENOUGH_REPLICATES and model.timescales[0] < result.interval()[0, 0] * (1 - 1e-9):
        warn(
            f"{place}Nearly all bootstrap replicates are slower than the model itself, a sign that it fits "
            "noise: the timescales and their intervals are too high. Use fewer features or more data."
        )
    return result


def _outliers(timescales: Floats) -> NDArray[np.bool_]:
    if np.isfinite(timescales).sum() < _ENOUGH_REPLICATES:
        return np.zeros(len(timescales), bool)
    logs = np.log(np.maximum(timescales, 1e-300))
    distance = np.abs(logs - np.nanmedian(logs))
    return distance > max(_OUTLIER * 1.4826 * float(np.nanmedian(distance)), 1e-6)
