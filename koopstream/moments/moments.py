"""Means and covariances of time-lagged pairs, with a record of where they came from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import EstimationError, InputError
from ..provenance.coverage import Coverage, unite
from ..provenance.space import FeatureSpace, HasFeatures, same_spacing
from ..runtime.arrays import Floats
from ..runtime.display import Tabular
from .sums import Sums
from .weights import Weights

# How pairs were weighted. Saved files hold these words.
UNIFORM, KOOPMAN, PER_FRAME = "none", "Koopman", "per frame"


@dataclass(frozen=True, eq=False, repr=False)
class Moments(HasFeatures, Tabular):
    """The result of a pass over pairs of frames (x, y), where y follows x after `lag` frames.

    Covariances are about the means and divided by the total weight, without Bessel's correction. Vectors
    have shape (features,) and matrices (features, features); each look gives a new array. `a + b` holds
    the pairs of both.

    Attributes:
        lag: In frames.
        stride: Pairs start at every `stride`-th frame.
        weights: The Koopman weights that the pairs were given, if any.
    """

    lag: int
    stride: int
    weights: Weights | None
    weighting: str
    sums: Sums
    space: FeatureSpace
    coverage: Coverage

    def __post_init__(self) -> None:
        overflowing = ~np.isfinite(sum(np.diag(matrix) for matrix in self.sums.matrices))
        if overflowing.any():
            i = int(np.argmax(overflowing))
            what = "the weights" if overflowing[-1] else f"feature {i} ('{self.feature_names[i]}')"
            raise EstimationError(
                f"The squares of {what} overflow float64. Rescale the values; or, if they grow without "
                "bound, leave them out or take their logarithm."
            )

    @property
    def n_pairs(self) -> int:
        return self.sums.totals.n_pairs

    @property
    def weighted(self) -> bool:
        return self.weighting != UNIFORM

    @property
    def symmetric(self) -> bool:
        """Whether only `mean_sym`, `cov_00_sym` and `cov_0t_sym` were accumulated."""
        return self.sums.symmetric

    @property
    def mean_0(self) -> Floats:
        """The mean of x."""
        return self.sums.origin + self._directed("mean_0", 0)[:-1, -1] / self._weight

    @property
    def mean_t(self) -> Floats:
        """The mean of y."""
        return self.sums.origin + self._directed("mean_t", 2)[:-1, -1] / self._weight

    @property
    def cov_00(self) -> Floats:
        """The covariance of x, from X'WX."""
        return _covariance(self._directed("cov_00", 0), self._weight)

    @property
    def cov_0t(self) -> Floats:
        """The covariance of x (rows) with y (columns), from X'WY."""
        return _covariance(self._directed("cov_0t", 1), self._weight)

    @property
    def cov_tt(self) -> Floats:
        """The covariance of y, from Y'WY."""
        return _covariance(self._directed("cov_tt", 2), self._weight)

    @property
    def mean_sym(self) -> Floats:
        """The mean of x and y together."""
        return self.sums.origin + sum(square[:-1, -1] for square in self._squares) / (2 * self._weight)

    @property
    def cov_00_sym(self) -> Floats:
        """(X'WX + Y'WY) / 2, about `mean_sym`."""
        first, *second = self._squares
        return _covariance(first + second[0] if second else first, 2 * self._weight)

    @property
    def cov_0t_sym(self) -> Floats:
        """(X'WY + Y'WX) / 2, about `mean_sym`."""
        return self.cov_00_sym - self.increments()

    def increments(self) -> Floats:
        """Half the mean of (y − x)(y − x)'. This is `cov_00_sym` − `cov_0t_sym`."""
        if self.symmetric:
            return self.sums.matrices[1][:-1, :-1] / (2 * self._weight)
        xx, xy, yy = (matrix[:-1, :-1] for matrix in self.sums.matrices)
        steps = xx + yy
        steps -= xy
        steps -= xy.T
        steps /= 2 * self._weight
        return steps

    def drift(self) -> Floats:
        """`mean_t` − `mean_0`, without the rounding of two large means."""
        return (self._directed("mean_t", 2)[:-1, -1] - self.sums.matrices[0][:-1, -1]) / self._weight

    def noise(self, x_only: bool) -> Floats:
        """For each feature, the variance that rounding alone could put in `cov_00`, or in any covariance."""
        sources = self._squares[: 1 if x_only else 2]
        squares = sum(np.abs(np.diag(square)[:-1]) for square in sources) / abs(self._weight)
        return 16 * self.sums.rounding * squares + np.spacing(self.sums.origin) ** 2

    @property
    def _squares(self) -> tuple[Floats, ...]:
        """X'WX and Y'WY, or their sum."""
        return self.sums.matrices[::2]

    @property
    def _weight(self) -> float:
        if abs(self.sums.weight) <= 1e-13 * self.sums.totals.mass:
            cause = f"The weights of these {self.n_pairs:,} pairs sum to zero" if self.n_pairs else None
            raise EstimationError(
                f"{cause or 'These moments hold no pairs'}, so they have no mean or covariance. "
                "Add the moments of the remaining data first, or check the weights."
            )
        return self.sums.weight

    def _directed(self, name: str, index: int) -> Floats:
        if self.symmetric:
            raise InputError(
                f"Symmetric moments do not hold {name}: they have only mean_sym, cov_00_sym and cov_0t_sym. "
                "Accumulate with symmetric=False to keep x and y apart."
            )
        return self.sums.matrices[index]

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, Moments):
            return NotImplemented
        return merged([("the left operand of +", self), ("the right operand", other)])

    def __radd__(self, other: int) -> Moments:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # So that `sum` works.

    def __repr__(self) -> str:
        return (
            f"Moments(lag={self.lag}, n_pairs={self.n_pairs}, n_features={self.n_features}, "
            f"weighted={self.weighted}, symmetric={self.symmetric})"
        )


def _covariance(sums: Floats, weight: float) -> Floats:
    covariance = sums[:-1, :-1] / weight
    left, right = sums[:-1, -1] / weight, sums[-1, :-1] / weight
    for start in range(0, len(left), 256):  # In strips, so that wide data needs no second matrix.
        covariance[start : start + 256] -= np.outer(left[start : start + 256], right)
    return covariance


def merged(parts: Iterable[tuple[str, Moments]]) -> Moments:
    """The moments of named parts together, which are taken one at a time."""
    total, coverages = None, []
    for name, part in parts:
        coverages.append((name, part.coverage))
        if total is None:
            total = part
            continue
        if difference := _difference(total, part):
            raise InputError(
                f"{name} cannot be merged with {coverages[0][0]}: {difference}. "
                "Accumulate all parts with the same options."
            )
        sums = total.sums.merge(part.sums, overwrite=len(coverages) > 2)
        weights = part.weights if part.weights and part.weights.coverage.stretches else total.weights
        total = replace(total, weights=weights, sums=sums, space=total.space.united(part.space))
    if total is None:
        raise InputError("There are no moments to merge. Give at least one part.")
    return replace(total, coverage=unite(coverages))


def _difference(ours: Moments, theirs: Moments) -> str | None:
    for option in "lag", "stride", "symmetric":
        if getattr(ours, option) != getattr(theirs, option):
            return f"it has {option}={getattr(theirs, option)} against {option}={getattr(ours, option)}"
    if difference := ours.space.difference(theirs.space):
        return f"it has other features, {difference}"
    if not same_spacing(ours.dt, theirs.dt):
        return f"its frames are {theirs.dt:g} ps apart against {ours.dt:g} ps"
    if ours.weighting != theirs.weighting:
        return f"it has other weights, {theirs.weighting} against {ours.weighting}"
    if len({part.weights and part.weights.function.fingerprint for part in (ours, theirs)}) > 1:
        return "it has other weights, from another run of reweight"
    return None
