"""`fit` and `Model.transform` as a scikit-learn transformer."""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ..errors import InputError
from ..estimation.accumulate import accumulate
from ..estimation.batch import Robust
from ..estimation.fit import fit
from ..solvers.decorrelate import EPSILON
from ..solvers.model import Method, Model, Scaling
from ..solvers.scores import score, vamp
from ..solvers.shrinkage import Shrinkage
from ..sources.collection import Source

_FOR_FIT = ("method", "robust", "stride", "epsilon", "shrinkage", "workers")


class _OneTrajectory(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The `transform` that scikit-learn wraps, to put its result in the table that `set_output` asks for."""

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._projection(self._frames(X))

    def _frames(self, X: Any, *, reset: bool = False, least: int = 0) -> NDArray:
        return validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], ensure_min_samples=least)


class _EachTrajectory:
    """Transforms several trajectories. A subclass of scikit-learn would put them in one table."""

    def transform(self: Any, X: Any) -> Any:
        """The slow coordinates: (frames, dim) for one trajectory, and a list of these for several."""
        if _is_several(X):
            return [_OneTrajectory.transform(self, trajectory) for trajectory in X]
        return _OneTrajectory.transform(self, X)

    def fit_transform(self: Any, X: Any, y: None = None) -> Any:
        """`fit`, then `transform`."""
        return self.fit(X).transform(X)


class Koopman(_EachTrajectory, _OneTrajectory):
    """Slow coordinates as a scikit-learn transformer.

    `X` is one trajectory of shape (frames, features), with its rows in the order of time, or a list or
    3-D array of trajectories. The arguments are those of `koopstream.fit` and `Model.transform`.

    Attributes:
        model_: The fitted `Model`, with all its processes whatever `dim` is.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if `X` is made of tables that have them.
    """

    model_: Model

    def __init__(
        self,
        lag: int,
        dim: int | None = None,
        method: Method = "reversible",
        *,
        scaling: Scaling = None,
        robust: Robust = "auto",
        stride: int = 1,
        epsilon: float = EPSILON,
        shrinkage: Shrinkage = None,
        workers: int | None = None,
    ) -> None:
        self.lag = lag
        self.dim = dim
        self.method = method
        self.scaling = scaling
        self.robust = robust
        self.stride = stride
        self.epsilon = epsilon
        self.shrinkage = shrinkage
        self.workers = workers

    def fit(self, X: Any, y: None = None) -> Self:
        """Estimate the model. `y` is ignored."""
        self.__dict__.pop("model_", None)  # A fit that fails must not leave the old model in place.
        options = {name: getattr(self, name) for name in _FOR_FIT}
        model = fit(self._trajectories(X, reset=True), self.lag, **options)
        if hasattr(self, "feature_names_in_"):
            model = replace(model, space=replace(model.space, names=tuple(self.feature_names_in_)))
        self._projection = model.projection(self.dim, self.scaling)
        self._n_features_out = self._projection.matrix.shape[1]
        self.model_ = model
        return self

    def score(self, X: Any, y: None = None) -> float:
        """The VAMP-2 score of the `dim` slow coordinates on `X`, from 1 to 1 + dim. Higher is better.

        It needs no equilibrium, so any held-out trajectories serve. It never falls as `dim` grows, and it
        favours short lags: compare it only at one `dim` and one `lag`.
        """
        check_is_fitted(self)
        unscaled = self.model_.projection(self._n_features_out, None)
        slow = [unscaled(frames) for frames in self._trajectories(X)]
        moments = accumulate(slow, self.model_.lag, stride=self.stride, workers=self.workers)
        return score(vamp(moments), moments)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray:
        """`slow1`, `slow2`..., as `project` and `export` name them."""
        numbers = range(1, len(super().get_feature_names_out(input_features)) + 1)
        return np.array([f"slow{number}" for number in numbers], dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        # A fit that fails has already set n_features_in_, which would count as proof.
        return hasattr(self, "model_")

    def _trajectories(self, X: Any, *, reset: bool = False) -> list[NDArray]:
        if _is_several(X):
            return [self._frames(each, reset=reset and i == 0) for i, each in enumerate(X)]
        return [self._frames(X, reset=reset, least=2)]


def _is_several(X: Any) -> bool:
    """Whether `X` holds trajectories. Lists of lists of numbers are one table, as all over scikit-learn."""
    is_list = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1)
    first: Any = X[0] if is_list and len(X) else None
    if any(isinstance(value, str | os.PathLike | Source) for value in (X, first)):
        raise InputError("Koopman takes arrays in memory. For files and sources, use koopstream.fit.")
    if getattr(first, "ndim", None) == 1:
        raise InputError(
            "X is a list of 1-D arrays, which might be frames or trajectories. Give one array of shape "
            "(frames, features), or a list of such arrays: x[:, None] for a single feature."
        )
    return np.ndim(first) == 2 if is_list else getattr(X, "ndim", None) == 3
