"""Many models from the same reads of the data: over lags, over resampled data, or both."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from ..engine.options import PassOptions
from ..errors import InputError, listing, warn, whole_number
from ..estimation.batch import Estimator, Robust
from ..estimation.connectivity import checked_for_gaps
from ..estimation.observables import AnyObservable, Observable
from ..estimation.passes import AnyWeights, Lag, Passes
from ..runtime.arrays import Floats
from ..runtime.display import Tabular
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Method, Model
from ..solvers.shrinkage import Shrinkage
from ..sources.source import Data
from .bootstraps import Bootstrap, summarize
from .intervals import Uncertainty
from .resampling import draw_replicates, estimates_by_lag
from .uncertainty import DIM, uncertainties


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Tabular):
    """Models at several lags.

    Attributes:
        models: One for each lag, in the order given.
        bootstraps: One for each lag, or none if no samples were asked for.
        uncertainties: One for each lag, or none without `errors=True`.
    """

    models: tuple[Model, ...]
    bootstraps: tuple[Bootstrap, ...] = ()
    uncertainties: tuple[Uncertainty, ...] = ()
    _columns = ("lags / frames", "timescales / frames")

    @property
    def lags(self) -> NDArray[np.int64]:
        """In frames."""
        return np.array([model.lag for model in self.models])

    @property
    def timescales(self) -> Floats:
        """In frames, for the processes that all the lags have: (lags, processes)."""
        return np.array([model.timescales[: self._n_processes] for model in self.models])

    def interval(self, level: float = 0.95) -> Floats:
        """The lower and the upper confidence limit of `timescales`: (2, lags, processes)."""
        if not (errors := self.bootstraps or self.uncertainties):
            raise InputError("This scan has no error bars. Run it with errors=True, or with samples=100.")
        return np.stack([each.interval(level)[:, : self._n_processes] for each in errors], axis=1)

    @property
    def _n_processes(self) -> int:
        return min(each.timescales.shape[-1] for each in self.bootstraps or self.uncertainties or self.models)

    def __repr__(self) -> str:
        return f"Scan(method={self.models[0].method!r}, lags={self.lags.tolist()})"


def scan(
    data: Data,
    lags: Iterable[Lag],
    *,
    method: Method = "reversible",
    robust: Robust = "auto",
    weights: AnyWeights = None,
    stride: int = 1,
    epsilon: float = EPSILON,
    shrinkage: Shrinkage = None,
    dim: float | None = None,
    errors: bool = False,
    samples: int = 0,
    seed: int = 0,
    blocks: int | None = None,
    observable: AnyObservable = None,
    **options: Unpack[PassOptions],
) -> Scan:
    """The model of `fit` at each lag, from two reads of the data, or three if some need robust weights.

    Args:
        lags: In frames, or as times.
        errors: Give each lag the error bars of `uncertainty`, from one more read. The scan's `timescales`
            are then the `dim` slowest, by default 10.
        samples: Give each lag a `bootstrap` with so many replicates instead.

    The other arguments are as in `fit` and `bootstrap`.

    Returns:
        A `Scan`, whose `timescales` are in frames: (lags, processes).

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source(ks.systems.double_well().simulate(500, 500, seed=0), basis="gaussians:30")
        >>> ks.scan(data, [5, 10, 20], errors=True, dim=2).interval().shape
        (2, 3, 2)
    """
    given = list(lags) if isinstance(lags, Iterable) and not isinstance(lags, str) else []
    if not given:
        raise InputError(f"lags={lags!r} is not valid. Give a list of lags, such as [1, 2, 5, 10].")
    if observable is not None and not (samples or errors):
        raise InputError(
            "An observable is averaged only with errors=True or samples. Give one, or use expectation."
        )
    estimator = Estimator(method, robust, epsilon, shrinkage, dim)
    settings = {"command": "scan", "samples": samples, "seed": seed, **vars(estimator)}
    rereads = estimator.rereads(weights) or observable is not None or errors
    passes = Passes(data, given, weights, stride, options, settings, rereads=rereads)
    function = None if observable is None else Observable.of(observable, passes)
    draws = draw_replicates(passes, samples, seed, blocks, errors)
    models, bootstraps = [], []
    with passes:
        for lag, estimate, replicates in estimates_by_lag(
            passes, estimator, draws, function if draws else None
        ):
            place = f"At lag={lag}: " if len(given) > 1 else ""
            model = estimate.announced(place)
            models.append(checked_for_gaps(model, passes) if lag == min(passes.lags) else model)
            if draws:
                bootstraps.append(summarize(models[-1], estimate.average, replicates, passes.plan, place))
        count = DIM if dim is None else max(len(model.eigenvalues) for model in models)  # It may be a share.
        first_order = tuple(uncertainties(passes, models if errors else [], epsilon, count, function))
    if doubtful := [each for each in first_order if each.problems]:
        warn(f"At lag={listing(each.model.lag for each in doubtful)}: {doubtful[0].problems[0]}")
    return Scan(tuple(models), tuple(bootstraps), first_order)


def bootstrap(
    data: Data,
    lag: Lag,
    *,
    samples: int = 100,
    seed: int = 0,
    blocks: int | None = None,
    observable: AnyObservable = None,
    method: Method = "reversible",
    robust: Robust = "auto",
    weights: AnyWeights = None,
    stride: int = 1,
    epsilon: float = EPSILON,
    shrinkage: Shrinkage = None,
    dim: float | None = None,
    **options: Unpack[PassOptions],
) -> Bootstrap:
    """Error bars for timescales and equilibrium averages. All replicates share the reads of one `fit`.

    Args:
        samples: The number of replicates. Each draws as many trajectories as there are, with replacement,
            and gets Koopman weights of its own. A 95% interval needs at least 39.
        seed: The same seed draws the same replicates.
        blocks: Cut the trajectories into about this many blocks of time, and draw those. By default, 20
            if there are fewer trajectories than that, or if a few hold most of the data.
        observable: What to average, as in `expectation`; by default the features.

    The other arguments are as in `fit`. `uncertainty` gives nearly the same intervals from one read.

    Returns:
        A `Bootstrap`, whose `interval()` has the 95% limits of the timescales in frames: (2, processes).

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source(ks.systems.double_well().simulate(500, 500, seed=0), basis="gaussians:10")
        >>> ks.bootstrap(data, lag=10, samples=40, dim=2).interval().shape
        (2, 2)
    """
    return scan(
        data,
        [lag],
        method=method,
        robust=robust,
        weights=weights,
        stride=stride,
        epsilon=epsilon,
        shrinkage=shrinkage,
        dim=dim,
        samples=whole_number("samples", samples, least=2),
        seed=seed,
        blocks=blocks,
        observable=observable,
        **options,
    ).bootstraps[0]
