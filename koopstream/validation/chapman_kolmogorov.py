"""The Chapman-Kolmogorov test: does a model predict the data at longer lags?"""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from ..engine.options import PassOptions
from ..errors import InputError, warn, whole_number
from ..estimation.batch import Estimate, Estimator, Robust
from ..estimation.passes import AnyWeights, Lag, Passes
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Method, Model
from ..sources.source import Data, as_source
from ..units import duration, lag_in_frames
from .bootstraps import percentiles
from .influence import answers
from .intervals import t_quantile
from .resampling import draw_replicates, effective_count, estimates_by_lag
from .terms import Products, question

# No model of a molecule is exact, and ample data shows any flaw. So a prediction is good enough if it is
# wrong by less than this share of the decay, which is about the same share of a long timescale.
_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov(ReadOnlyArrays):
    """How the slow coordinates of a model decay over several lags: as it predicts, and as the data shows.

    Entry (k, i, j) is the coefficient of coordinate i in the expected value of coordinate j, `lags[k]`
    frames later. The diagonal holds their autocorrelations.

    Attributes:
        lags: Multiples of the model's lag, in frames.
        predicted: (lags, dim, dim).
        estimated: (lags, dim, dim).
        replicates: `estimated` for the bootstrap replicates, NaN where one failed: (samples, lags, dim, dim).
        standard_errors: Those of `estimated` to first order, or None.
        n_units: The effective number of trajectories or blocks that these errors come from.
    """

    model: Model
    lags: NDArray[np.int64]
    predicted: Floats
    estimated: Floats
    replicates: Floats
    standard_errors: Floats | None = None
    n_units: int = 0
    _columns = ("lags / frames", "predicted", "estimated")

    def interval(self, level: float = 0.95) -> Floats:
        """The lower and the upper confidence limit of `estimated`: (2, lags, dim, dim)."""
        if self.standard_errors is not None:
            return self.estimated + np.multiply.outer(
                [-1, 1], t_quantile(level, self.n_units - 1) * self.standard_errors
            )
        if not self.has_intervals:
            raise InputError("This test has no error bars. Run it with errors=True, or with samples=100.")
        return percentiles(self.replicates[~np.isnan(self.replicates).any(axis=(1, 2, 3))], level)

    @property
    def has_intervals(self) -> bool:
        return self.standard_errors is not None or bool(
            np.isfinite(self.replicates).all(axis=(1, 2, 3)).any()
        )

    @property
    def passed(self) -> bool:
        """False if a predicted decay is wrong by over 10%, and by more than any error bars allow."""
        return bool(self._errors(beyond_noise=True).max() <= _TOLERANCE)

    @property
    def verdict(self) -> str:
        """The outcome in plain words, with what to do next."""
        errors, dt = self._errors(beyond_noise=not self.passed), self.model.dt
        if errors.max() <= _TOLERANCE:
            return (
                f"The Chapman-Kolmogorov test passes: up to a lag of {duration(self.lags[-1], dt)}, the "
                f"model predicts the decay of its slow processes within {max(errors.max(), 0.01):.0%}."
            )
        k, i = np.unravel_index(errors.argmax(), errors.shape)
        evidence = (
            f"for process {i + 1} after {duration(self.lags[k], dt)}, the model predicts an autocorrelation "
            f"of {self.predicted[k, i, i]:.4g}, and the data shows {self.estimated[k, i, i]:.4g}"
        )
        if self.passed:
            return (
                f"The Chapman-Kolmogorov test passes within the noise: {evidence}, which may be chance. More "
                "data would make the test stricter."
            )
        remedy = "Choose a longer lag, other features, or a learned basis with more cells."
        if not self.has_intervals:
            remedy += " If the data is scarce, first rule out chance with errors=True (--errors)."
        return f"The Chapman-Kolmogorov test fails: {evidence}. {remedy}"

    def _errors(self, *, beyond_noise: bool) -> Floats:
        """How wrong each predicted autocorrelation is, as a share of its decay from 1: (lags, dim)."""
        errors = np.abs(self.predicted - self.estimated) / np.maximum(1 - self.predicted, 1e-6)
        if beyond_noise and self.has_intervals:
            # Each process is compared at each lag, and the 5% of false alarms are for all of these together.
            low, high = self._cautious().interval(1 - 0.05 / errors[1:, 0].size)
            errors[(low <= self.predicted) & (self.predicted <= high)] = 0.0
        return errors.diagonal(axis1=1, axis2=2)

    def _cautious(self) -> "ChapmanKolmogorov":
        """With errors that are at least those of the prediction, which follow from that at the first lag.

        If no visit to a rare state outlasts a long lag, the data has no spread there, but is not certain.
        """
        if self.standard_errors is None:
            return self
        k = np.arange(1, len(self.lags) + 1)[:, None, None]
        least = k * np.abs(self.predicted[0]) ** (k - 1) * self.standard_errors[0]
        return replace(self, standard_errors=np.maximum(self.standard_errors, least))

    def __repr__(self) -> str:
        return f"ChapmanKolmogorov(lags={self.lags.tolist()}, passed={self.passed})"


def chapman_kolmogorov(
    data: Data,
    lag: Lag,
    *,
    steps: int = 5,
    dim: int = 2,
    errors: bool = False,
    samples: int = 0,
    seed: int = 0,
    blocks: int | None = None,
    method: Method = "reversible",
    robust: Robust = "auto",
    weights: AnyWeights = None,
    stride: int = 1,
    epsilon: float = EPSILON,
    **options: Unpack[PassOptions],
) -> ChapmanKolmogorov:
    """Compare k steps of the model at `lag` with the data at k·lag, for k from 1 to `steps`.

    The `dim` slowest coordinates are tested, and one more if the last is half of a complex pair. All lags
    share two reads. The other arguments are as in `scan`.

    Returns:
        A `ChapmanKolmogorov`, whose `verdict` says in plain words whether the model has `passed`.

    Examples:
        >>> import koopstream as ks
        >>> positions = ks.systems.double_well().simulate(20, 5000, seed=0)
        >>> ks.chapman_kolmogorov(positions, lag=2, dim=1).passed
        False
        >>> ks.chapman_kolmogorov(ks.source(positions, basis="gaussians:30"), lag=10, dim=1).passed
        True
    """
    data = as_source(data)
    lags = lag_in_frames(lag, data.dt) * np.arange(1, whole_number("steps", steps, least=2) + 1)
    estimator = Estimator(method, robust, epsilon, None, whole_number("dim", dim) + 1)
    settings = {"command": "chapman_kolmogorov", "samples": samples, "seed": seed, **vars(estimator)}
    rereads = estimator.rereads(weights) or errors
    passes = Passes(data, lags.tolist(), weights, stride, options, settings, rereads=rereads)
    draws = draw_replicates(passes, samples, seed, blocks, errors)
    models, rows = [], []
    with passes:
        for multiple, estimate, replicates in estimates_by_lag(passes, estimator, draws):
            models.append(estimate.announced(f"At lag={multiple}: "))
            functions = _slowest(models[0], dim)
            rows.append([_regression(each, functions) for each in chain([estimate], replicates)])
        spread = _standard_errors(passes, models, functions, epsilon) if errors else ()
    matrices = np.array(rows).swapaxes(0, 1)
    if n_failed := np.isnan(matrices).any(axis=(1, 2, 3)).sum():
        warn(
            f"Of {samples} bootstrap replicates, {n_failed} failed. The intervals leave them out, and may be "
            "too narrow. More data would settle it."
        )
    predicted = np.array([np.linalg.matrix_power(matrices[0, 0], k + 1) for k in range(steps)])
    return ChapmanKolmogorov(models[0], lags, predicted, matrices[0], matrices[1:], *spread)


def _standard_errors(
    passes: Passes, models: list[Model], functions: Floats, epsilon: float
) -> tuple[Floats, int]:
    """Those of each lag's `_regression`, and the effective number of units that they come from."""
    x, y = slice(1, 1 + functions.shape[1]), slice(1 + functions.shape[1], None)

    def regression(products: Floats) -> Floats:
        if models[0].method != "nonreversible":
            swapped = np.r_[0, y.start : len(products), x]
            products = (products + products[np.ix_(swapped, swapped)]) / 2
        covariance = products - np.outer(products[0], products[0])
        return np.linalg.pinv(covariance[x, x]) @ covariance[x, y]

    asked = [question(passes, model, {"products": Products(models[0].mean, functions)}) for model in models]
    found = list(answers(passes, asked, epsilon))
    errors = np.array([each["products"].through(regression).standard_errors for each in found])
    return errors, max(2, round(effective_count(found[-1]["weight"].influences)))


def _slowest(model: Model, dim: int) -> Floats:
    """The coefficients of the slowest coordinates. Half of a complex pair would not decay on its own."""
    halved = len(model.eigenvalues) > dim and model.eigenvalues[dim - 1].imag > 0
    return model.coordinates[:, : dim + halved]


def _regression(estimate: Estimate, functions: Floats) -> Floats:
    """The Koopman matrix of some functions alone."""
    moments = estimate.moments
    if moments is None or moments.sums.weight <= 0:
        return np.full((functions.shape[1],) * 2, np.nan)
    both = (moments.cov_00_sym, moments.cov_0t_sym) if moments.symmetric else (moments.cov_00, moments.cov_0t)
    now, later = (functions.T @ covariance @ functions for covariance in both)
    return np.asarray(np.linalg.lstsq(now, later)[0], np.float64)
