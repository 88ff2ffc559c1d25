"""`Uncertainty`: estimates with their standard errors, and the confidence limits that follow from these."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from ..equilibrium.histogram import Histogram
from ..errors import check_choice
from ..runtime.arrays import Floats, ReadOnlyArrays
from ..solvers.model import Model
from ..solvers.states import States
from .bootstraps import check_level

_POSITIVE = ("timescales", "rates", "lifetimes", "mfpt")
_SHARES = ("populations", "transition_matrix")


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(ReadOnlyArrays):
    """The result of `uncertainty`: estimates by name, with their errors. Times are in frames.

    There are always "timescales" and "expectation". With bins there is "free_energy", as in `Histogram`. For
    `States` there are "populations", "free_energies", "transition_matrix", "rates", "lifetimes" and "mfpt".

    Attributes:
        model: The model whose errors these are.
        estimates: The value of each quantity.
        standard_errors: Those of the estimates, in their shapes and units.
        n_units: The number of trajectories or blocks of time that the errors were found from.
        effective_units: As many equal ones would be as good. It is less if a few hold most of the weight.
        degrees_of_freedom: Those of each standard error, for Student's t. They are fewer than those of the
            units if a few units make most of its variance, as the visits to a rare state do.
        problems: One message for each reason why first order is not enough.
        repulsion: How far noise may have pushed each ln(timescale) away from others that are nearly equal.
            Its interval is extended by that much in the other direction.
        histogram: With bins, the distribution whose probabilities are the `expectation`.
        together: Intervals are wide enough that so many estimates all lie within theirs at the given level.
        is_share: Which entries of `expectation` are averages of values from 0 to 1, as probabilities are.
        states: Those whose errors these are, if any.
        n_steps: With states, the steps from one frame to the next over which their crossings were counted.
    """

    model: Model
    estimates: Mapping[str, Floats]
    standard_errors: Mapping[str, Floats]
    n_units: int
    effective_units: float
    degrees_of_freedom: Mapping[str, Floats]
    problems: tuple[str, ...]
    repulsion: Floats
    histogram: Histogram | None = None
    together: int = 1
    is_share: NDArray[np.bool_] | bool = False
    states: States | None = None
    n_steps: int = 0

    _columns = ("timescales / frames", "timescale_errors / frames")

    @property
    def timescales(self) -> Floats:
        """Those of the slowest processes, in frames: (dim,)."""
        return self.estimates["timescales"]

    @property
    def timescale_errors(self) -> Floats:
        """Their standard errors: (dim,)."""
        return self.standard_errors["timescales"]

    @property
    def expectation(self) -> Floats:
        """The equilibrium average of the observable, or `model.mean`."""
        return self.estimates["expectation"]

    def interval(self, level: float = 0.95, *, of: str = "timescales") -> Floats:
        """The lower and the upper confidence limit of each timescale, or of another estimate: (2, ...).

        They lie evenly about the logarithm of a time or a rate, and about the log-odds of a population
        or of another share, because a rare share that comes out too small also gets too small an error.
        """
        check_choice("of", of, list(self.estimates))
        value = self.estimates[of]
        quantiles = t_quantile(level, self.degrees_of_freedom[of], self.together)
        steps = np.multiply.outer([-1, 1], quantiles * self.standard_errors[of])
        with np.errstate(all="ignore"):
            if of == "timescales":
                steps -= value * np.array([self.repulsion.clip(min=0), self.repulsion.clip(max=0)])
            if of in _POSITIVE:
                limits = np.where(value == 0, 0.0, value * np.exp(steps / value))
            else:
                is_share = self.is_share if of == "expectation" else of in _SHARES
                shares = scipy.special.expit(scipy.special.logit(value) + steps / (value * (1 - value)))
                limits = np.where(is_share & (value > 0) & (value < 1), shares, value + steps)
        if self.states and of in ("rates", "transition_matrix"):
            # A route that is hardly seen has a rate near 0, whose logarithm says nothing.
            seen = self.states.crossings + self.states.crossings.T > 0
            is_clear = (seen & (value > self.standard_errors[of])) | np.eye(len(value), dtype=bool)
            unit, ceiling = (1, np.inf) if of == "rates" else (self.states.lag, 1.0)
            most = np.maximum(value + steps[1], unit * _highest_rates(self.states, self.n_steps, level))
            limits = np.where(is_clear, limits, [np.zeros_like(most), most.clip(max=ceiling)])
        return np.where(np.isfinite(value), limits, value)

    def expectation_interval(self, level: float = 0.95) -> Floats:
        """The lower and the upper confidence limit of `expectation`: (2, ...)."""
        return self.interval(level, of="expectation")

    def __repr__(self) -> str:
        low, high = self.interval()[:, 0]
        return f"Uncertainty(lag={self.model.lag}, slowest timescale from {low:.4g} to {high:.4g})"


def _highest_rates(states: States, n_steps: int, level: float) -> Floats:
    """Poisson's upper limits, from the crossings and the time spent in each state: (n, n)."""
    frames = states.frame_shares[:, None] * n_steps
    return scipy.special.gammaincinv(states.crossings + 1, (1 + level) / 2) / frames


def t_quantile(level: float, degrees_of_freedom: Floats | float, together: int = 1) -> Floats:
    """The half-width of an interval in standard errors, which are themselves uncertain if units are few."""
    check_level(level)
    return scipy.special.stdtrit(np.maximum(degrees_of_freedom, 1), 1 - (1 - level) / (2 * together))
