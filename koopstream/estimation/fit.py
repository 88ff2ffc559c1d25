"""Both passes and the solve, in one call."""

import numbers
from typing import Unpack

from ..engine.options import PassOptions
from ..errors import InputError
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Method, Model
from ..solvers.shrinkage import Shrinkage
from ..sources.source import Data
from .connectivity import checked_for_gaps
from .estimator import Estimator, Robust
from .passes import AnyWeights, Lag, Passes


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
    dim: int | None = None,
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
        dim: Compute at most this many of the slowest processes; all by default.
        options: See `PassOptions`.
    """
    if isinstance(data, numbers.Real):
        raise InputError(f"The data is the number {data}. The data comes first: call fit(data, lag).")
    estimator = Estimator(method, robust, epsilon, shrinkage, dim)
    settings = {"command": "fit", **vars(estimator)}
    with Passes(
        data, [lag], weights, stride, options, settings, rereads=estimator.rereads(weights)
    ) as passes:
        (estimate,) = estimator.estimates(passes, [passes.sample()])
        return checked_for_gaps(estimate.announced(), passes)
