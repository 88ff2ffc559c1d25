"""The Markov state model that states are made of, for a model of any kind."""

import numpy as np

from ..basis.cells import cells_of
from ..engine.options import PassOptions
from ..engine.runner import step_options
from ..errors import InputError, check_type
from ..estimation.accumulate import accumulate
from ..estimation.learning import learn_basis
from ..estimation.passes import AnyWeights
from ..solvers.markov import connected_part, reversible_weights
from ..solvers.model import Model
from ..solvers.solve import solve
from ..sources.collection import Source
from ..sources.source import Data, source


def markov_model(model: Model, data: Data, options: PassOptions) -> tuple[Model, Source]:
    """A reversible model of cells with all its processes, and the data on these cells.

    It is `model` itself if that is one. Otherwise it is estimated from the data at the same lag.
    """
    check_type(model, Model, "A Model is needed first", "Give the result of fit, and then the data.")
    data, evidence = source(data, like=model), model.diagnostics
    whole = len(model.eigenvalues) == model.rank and not evidence.shrinkage
    if cells_of(model.space) and model.method != "nonreversible" and whole:
        return model, data
    if model.weights_were_given:
        raise InputError(
            "The model was fitted with weights that it does not keep, so the Markov model that "
            "states need cannot be made from it. Fit source(data, basis=learn_basis(data, lag)) with those "
            "weights, and without dim, shrinkage or method='nonreversible'."
        )
    if not (cells_of(model.space) or data.compact[0].n_labels):
        data = source(data, basis=learn_basis(data, model.lag, **step_options(options, "basis")))
    weights = reversible_weights(accumulate(data, model.lag, **step_options(options, "counts")))
    moments = accumulate(
        data, model.lag, weights=weights, symmetric=True, **step_options(options, "weighted")
    )
    return solve(moments), data


def cell_weights(model: Model) -> np.ndarray:
    """The weight of a frame in each cell. Without Koopman weights, it is 1 unless the cell is set aside."""
    return model.weights.function.coefficients if model.weights else (model.mean > 0) * 1.0


def weighted_shares(model: Model, data: Source, weights: AnyWeights, options: PassOptions) -> np.ndarray:
    """From one read, each cell's weighted share of the frames that start a pair, or 0 if it is set aside."""
    stride = _stride(model, data)
    moments = connected_part(accumulate(data, model.lag, weights=weights, stride=stride or 1, **options))[0]
    if (
        stride
        and weights is not None
        and not np.allclose(moments.mean_sym, model.mean, rtol=1e-6, atol=1e-12)
    ):
        raise InputError("The model was not fitted with these weights per frame. Give the same as to fit.")
    shares = moments.mean_0 * (model.mean > 0)
    return shares / shares.sum()


def _stride(model: Model, data: Source) -> int | None:
    """The stride that gives the model's number of pairs, unless several do that choose other pairs."""
    starts, n_pairs = (np.array(data.lengths) - model.lag).clip(0), model.diagnostics.n_pairs
    least = max(1, int(starts.sum()) // n_pairs)
    strides = [each for each in range(least, 2 * least + 2) if np.sum(-(-starts // each)) == n_pairs]
    return strides[0] if len(strides) == 1 or (strides and starts.max() <= strides[0]) else None


def sampled_shares(model: Model, data: Source, options: PassOptions) -> np.ndarray:
    """Each cell's share of the pairs, or 0 if it is set aside."""
    if model.weights_were_given:
        return weighted_shares(model, data, None, step_options(options, "sampled"))
    return np.divide(model.mean, cell_weights(model), out=np.zeros(model.n_features), where=model.mean > 0)
