"""Both passes and the solve, in one call."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Unpack

from ..engine.options import PassOptions
from ..errors import InputError
from ..moments.moments import UNIFORM
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Method, Model
from ..solvers.shrinkage import Shrinkage
from ..sources.source import Data
from .batch import Estimate, EstimateBatch, Estimator, Robust, batches
from .connectivity import checked_for_gaps
from .observables import Observable
from .passes import AnyWeights, Lag, Passes
from .samples import Sample


def fit(
    data: Data,
    lag: Lag,
    *,
    method: Method = "reversible",
    robust: Robust = "auto",
    weights: AnyWeights = None,
    stride: int = 1,
    epsilon: float = EPSILON,
    shrinkage: Shrinkage = None,
    dim: float | None = None,
    **options: Unpack[PassOptions],
) -> Model:
    """Estimate a Koopman model. Warns if it cannot be trusted.

    Args:
        data: A `Source`, or whatever `source` takes.
        lag: In frames, or a time such as "5 ns".
        method: "reversible" reweights the data to equilibrium (Algorithm 3*). "nonreversible" regresses
            each frame on the one a lag before (Algorithm 1*). "symmetrized" is classic TICA, which is
            biased unless the data is at equilibrium.
        robust: False always uses the paper's weights, and True the regularised, non-negative ones. "auto"
            switches to those, with a warning, if the paper's break the model.
        weights: Used in place of estimated Koopman weights. See `accumulate`.
        stride: Pairs start at frames 0, stride, 2·stride...
        epsilon: Directions of the features, scaled to unit variance, with less variance are dropped.
        shrinkage: An intensity from 0 to 1, or "auto", with which covariances shrink toward their diagonal.
        dim: Compute at most this many of the slowest processes; all by default. A number such as 0.95
            keeps the fewest that hold this share of the kinetic variance.
        options: See `PassOptions`.

    Returns:
        A `Model`, whose timescales are in frames. They are lower bounds, and on real molecules often far
        too low unless the features are expanded with `learn_basis`.

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source("examples/swarm", top="examples/swarm/peptide.pdb", features="backbone-torsions")
        >>> model = ks.fit(data, lag=5)
        >>> round(model.timescales[0])
        63
    """
    if isinstance(data, numbers.Real):
        raise InputError(f"The data is the number {data}. The data comes first: call fit(data, lag).")
    estimator = Estimator(method, robust, epsilon, shrinkage, dim)
    settings = {"command": "fit", **vars(estimator)}
    rereads = estimator.rereads(weights)
    with Passes(data, [lag], weights, stride, options, settings, rereads=rereads) as passes:
        (estimate,) = estimates(passes, estimator, [passes.sample()])
        return checked_for_gaps(estimate.announced(), passes)


def estimates(
    passes: Passes, estimator: Estimator, samples: Sequence[Sample], observable: Observable | None = None
) -> Iterator[Estimate]:
    """One estimate per sample, in order: per lag of a scan, or per replicate of a bootstrap."""
    if estimator.method == "symmetrized" or passes.weighting != UNIFORM:
        algorithm = _with_given_weights
    else:
        algorithm = _reversible if estimator.method == "reversible" else _nonreversible
    for batch in batches(passes, estimator, samples, observable):
        algorithm(batch)
        while batch.estimates:  # Each is let go of in turn, so that the next batch has the memory.
            yield batch.estimates.pop(0)


def _reversible(batch: EstimateBatch) -> None:
    """Algorithm 3*: reweight the data to equilibrium, and symmetrize its moments."""
    batch.accumulate("pass 1", symmetric=False)
    batch.reweight(robust=batch.estimator.robust is True)
    batch.accumulate("pass 2", symmetric=True, average=True)
    batch.solve()

    broken = batch.switching()
    broken.reweight(robust=True)
    broken.accumulate("pass 2, robust", symmetric=True, average=True)
    broken.solve()


def _nonreversible(batch: EstimateBatch) -> None:
    """Algorithm 1*: regress each frame on the one a lag before. Only an average needs weights."""
    batch.accumulate("pass 1", symmetric=False)
    batch.solve()

    robust = batch.estimator.robust is True
    if robust or batch.observable:
        # A model without an equilibrium has no weights. It stands, unless an average is wanted.
        weighted = batch if batch.observable else batch.with_equilibrium()
        weighted.reweight(robust=robust)
        weighted.average()
        for each in weighted.estimates:
            each.model = each.model and replace(each.model, weights=each.weights)


def _with_given_weights(batch: EstimateBatch) -> None:
    """One pass is enough for TICA, which takes no weights, and for weights that the caller has."""
    batch.accumulate("pass", symmetric=batch.estimator.method != "nonreversible", average=True)
    batch.solve()
