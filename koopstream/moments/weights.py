"""Koopman weights: a function of the features that carries the sampled distribution to equilibrium."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..provenance.coverage import Coverage
from ..provenance.digest import digest
from ..provenance.space import FeatureSpace, HasFeatures, same_spacing
from ..runtime.arrays import Floats
from ..runtime.display import Tabular
from .batches import Rows
from .counts import Frames, OneHot, labels_of
from .dense import centred_dot, pad
from .frames import finite_frames


@dataclass(frozen=True, eq=False)
class WeightFunction:
    """w(x) = scale · (constant + (x − origin) · coefficients), or its absolute value.

    Attributes:
        pair_factors: For learned cells, a number for each. A pair has the harmonic mean of those of its two
            frames as its weight. Any other pair has the weight of its first frame.
    """

    origin: Floats
    coefficients: Floats
    constant: float
    absolute: bool = False
    scale: float = 1.0
    pair_factors: Floats | None = None

    def __call__(self, frames: Frames, rows: Rows) -> tuple[Floats, Floats]:
        """The weights of some rows of a block, and the linear form that they are made from."""
        if isinstance(frames, OneHot):
            linear = self.coefficients[frames.labels[rows]] - self.origin @ self.coefficients
        else:
            linear = centred_dot(frames, rows, pad(self.origin), pad(self.coefficients))
        linear += self.constant
        weights = np.abs(linear) if self.absolute else linear
        return weights if self.scale == 1 else weights * self.scale, linear

    def of_pairs(self, frames: Frames, first: Rows, second: Rows) -> tuple[Floats, Floats]:
        """The weights of some pairs of rows, and the linear form at their first frames."""
        weights, linear = self(frames, first)
        if self.pair_factors is not None:
            with np.errstate(divide="ignore"):  # A cell that is set aside gives its pairs the weight 0.
                inverses = (1 / self.pair_factors)[labels_of(frames)]
            weights = 2 / (inverses[first] + inverses[second])
        return weights, linear

    @property
    def fingerprint(self) -> str:
        return digest(self.origin, self.coefficients, float(self.constant), self.absolute, float(self.scale))


@dataclass(frozen=True, eq=False, repr=False)
class Weights(HasFeatures, Tabular):
    """The result of `reweight`. Call it on frames to get one weight for each.

    The weights average 1 over the first frames of the pairs, and may be negative unless they are robust or
    those of learned cells.
    Robust weights average more, by a factor that only pass 2 shows: those of a reversible model are scaled
    to 1 again. Averages and histograms never depend on that factor.

    Attributes:
        lag: In frames. The weights hold for pairs of this lag.
        stride: That of the pairs they were estimated from.
        n_pairs: The number of those pairs.
        set_aside: The share of them that begins or ends in a learned cell that is never entered or never
            left. Frames in such a cell have the weight 0.
        switched: Why these robust weights replaced the paper's, if `robust="auto"` chose them.
    """

    lag: int
    stride: int
    n_pairs: int
    function: WeightFunction
    tolerance: float  # How far rounding can move their mean from 1.
    space: FeatureSpace
    coverage: Coverage
    set_aside: float = 0.0
    switched: str | None = None

    def __call__(self, x: ArrayLike) -> Floats:
        """One weight per frame of `x`, which has shape (frames, features)."""
        frames, shape = finite_frames(x, self.n_features)
        return self.function(frames, np.arange(len(frames), dtype=np.int32))[0].reshape(shape)

    weights = __call__  # As deeptime and PyEMMA spell it.

    @property
    def robust(self) -> bool:
        """Whether these are the regularised, non-negative weights rather than the paper's."""
        return self.function.absolute

    def check_fits(self, space: FeatureSpace, lag: int) -> None:
        """Refuse pairs that these weights were not made for."""
        if difference := self.space.difference(space):
            raise InputError(
                f"The data has other features than the weights were estimated on: {difference}. "
                "Use the same features in both passes."
            )
        if not same_spacing(space.dt, self.space.dt):
            raise InputError(
                f"The data's frames are {space.dt:g} ps apart, but the weights were estimated on frames "
                f"{self.space.dt:g} ps apart. Use the same data in both passes."
            )
        if lag != self.lag:
            raise InputError(
                f"The weights were estimated at lag={self.lag}, and do not hold for lag={lag}. "
                "Use the same lag in both passes."
            )

    def check_mean(self, linear: float) -> None:
        """Refuse as many pairs as in pass 1 that are not those. `linear` is as in `WeightTotals`."""
        if abs((mean := linear / self.n_pairs) - 1) > self.tolerance:
            raise InputError(
                "The data has changed between the passes, or is not that of the weights: they average 1 on "
                f"the pairs of pass 1, but {mean:.9g} on these. Use the same data throughout."
            )

    def other_data(self, n_pairs: int) -> str:
        """The warning for weights that meet another number of pairs than their own."""
        return (
            f"The weights were estimated from {self.n_pairs:,} pairs, but applied to {n_pairs:,}. They lead "
            "to equilibrium only on their own data. Use the same trajectories throughout."
        )

    def __repr__(self) -> str:
        return f"Weights(lag={self.lag}, n_features={self.n_features}, robust={self.robust})"
