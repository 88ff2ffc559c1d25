"""The Koopman model: what was estimated, and what can be done with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..basis.cells import cells_of
from ..errors import InputError, check_choice, no_attribute, warn, whole_number
from ..moments.counts import Frames, OneHot
from ..moments.frames import finite_frames
from ..moments.weights import Weights
from ..provenance.coverage import Coverage
from ..provenance.space import FeatureSpace, HasFeatures
from ..runtime.arrays import Floats, ReadOnlyArrays
from .diagnostics import Diagnostics
from .linalg import product

Method = Literal["reversible", "nonreversible", "symmetrized"]
METHODS = ("reversible", "nonreversible", "symmetrized")
Scaling = Literal["kinetic_map", "commute_map"] | None

_FROM_CELLS = ("lag", "mean", "eigenvalues", "eigenvectors", "correlations", "decoder")
_INSTEAD = {
    "get_output": "koopstream.project(model, data)",
    "fetch_model": "the result of fit itself, which is the model",
    "fit": "koopstream.fit(data, lag), which gives a new model",
    "partial_fit": "koopstream.Accumulator, and then koopstream.solve",
    "save": "koopstream.save(model, path)",
    "lagtime": "model.lag",
    "singular_values": "model.eigenvalues",
    "instantaneous_coefficients": "model.eigenvectors",
    "feature_TIC_correlation": "model.correlations",
    "feature_component_correlation": "model.correlations",
    "dimension": "len(model.eigenvalues)",
    "output_dimension": "len(model.eigenvalues)",
    "cumvar": "model.cumulative_kinetic_variance, of a model that was fitted without dim",
}


@dataclass(frozen=True, eq=False)
class Projection:
    """The map x → (x − mean) @ matrix."""

    mean: Floats
    matrix: Floats

    def __call__(self, frames: Frames) -> Floats:
        if isinstance(frames, OneHot):
            return self.matrix[frames.labels] - self.mean @ self.matrix
        return (frames - self.mean) @ self.matrix


def cumulative_variance(eigenvalues: NDArray) -> Floats:
    totals = np.cumsum(np.abs(eigenvalues) ** 2)
    return totals / totals[-1] if totals[-1] else np.ones(len(totals))


def is_share(dim: object) -> bool:
    return isinstance(dim, float | np.floating) and bool(0 < dim < 1)


def leading_count(dim: float | None, eigenvalues: NDArray, rank: int = 0) -> int:
    """How many coordinates `dim` asks for: all, so many, or enough for this share of the kinetic variance."""
    if dim is None:
        return len(eigenvalues)
    if is_share(dim):
        if len(eigenvalues) < rank:
            raise InputError(
                f"A share of the kinetic variance needs all {rank} processes, but the model was solved for "
                f"{len(eigenvalues)}. Fit it without dim."
            )
        return int(np.searchsorted(cumulative_variance(eigenvalues), dim)) + 1
    if (count := whole_number("dim", dim)) > len(eigenvalues):
        raise InputError(
            f"dim={dim} is more than the {len(eigenvalues)} slow coordinates that the model has. "
            "Choose a smaller dim."
        )
    return count


@dataclass(frozen=True, eq=False, repr=False)
class Model(HasFeatures, ReadOnlyArrays):
    """A linear model of how the features evolve over one lag, with its slow processes.

    Attributes:
        method: "reversible", "nonreversible" or "symmetrized".
        lag: In frames.
        eigenvalues: By descending modulus, without the stationary 1: (processes,). Complex only if a
            nonreversible model has complex pairs.
        timescales: −lag / ln|λ| in frames, and infinite for |λ| ≥ 1: (processes,).
        eigenvectors: Column i is the function (x − mean) · v of unit variance that decays with eigenvalue
            i. Its largest coefficient is positive: (features, processes).
        correlations: Of each feature with each of the slowest coordinates, up to 20: (features, coordinates).
        mean: The stationary mean of the features: (features,).
        weights: The Koopman weights of the data, for equilibrium averages; None if none were estimated.
        diagnostics: The evidence on whether the model can be trusted.
    """

    method: Method
    lag: int
    eigenvalues: NDArray
    timescales: Floats
    eigenvectors: NDArray
    correlations: Floats
    mean: Floats
    weights: Weights | None
    diagnostics: Diagnostics
    coordinates: Floats  # The eigenvectors, with each complex pair replaced by two real functions.
    encoder: Floats  # Its product with the decoder is the Koopman matrix.
    decoder: Floats
    drift: Floats  # Where the model moves `mean` in one lag. Zero unless the data has no equilibrium.
    space: FeatureSpace
    coverage: Coverage
    _columns = ("eigenvalues", "timescales / frames")

    @property
    def rank(self) -> int:
        """The number of independent directions in the features."""
        return self.diagnostics.rank

    @property
    def weights_were_given(self) -> bool:
        """Whether it was fitted with the user's own weights, which it does not keep."""
        evidence = self.diagnostics
        own = self.method == "nonreversible" or self.weights is None
        return own and evidence.smallest_weight != evidence.largest_weight

    @property
    def cumulative_kinetic_variance(self) -> Floats:
        """The share of Σ|λ|² that the slowest 1, 2, 3... coordinates hold: (processes,).

        A model that was solved for a few processes does not know the whole sum, and refuses.
        """
        leading_count(0.5, self.eigenvalues, self.rank)
        return cumulative_variance(self.eigenvalues)

    @cached_property
    def koopman_matrix(self) -> Floats:
        """K in the input features, with E[x(t + lag) − mean] = (x(t) − mean) @ K: (features, features).

        A reversible or symmetrized model solved for a few processes holds the part of K that they span.
        """
        matrix = product(self.encoder, self.decoder)
        matrix.flags.writeable = False
        return matrix

    @property
    def smooth(self) -> "Model":
        """The model whose coordinates suit plots, feature correlations and PLUMED.

        The coordinates of learned cells are step functions, so for a model of these it is the TICA model
        that the cells were learned on, which takes the features underneath. Any other model gives itself.
        """
        if (cells := cells_of(self.space)) is None:
            return self
        n = len(cells.mean)
        with np.errstate(divide="ignore"):
            timescales = cells.lag / np.abs(np.log(np.abs(cells.eigenvalues).clip(max=1)))
        return replace(
            self,
            method="symmetrized",
            timescales=timescales,
            weights=None,
            diagnostics=Diagnostics(
                cells.n_pairs, n, cells.rank or n, 0, 0.0, 0.0, cells.n_pairs, 1.0, 1.0, 0.0
            ),
            coordinates=cells.eigenvectors,
            encoder=cells.eigenvectors,
            drift=np.zeros(n),
            space=cells.inputs,
            **{name: getattr(cells, name) for name in _FROM_CELLS},
        )

    def transform(self, x: ArrayLike, dim: float | None = None, scaling: Scaling = None) -> Floats:
        """The slow coordinates of frames: (frames, features) → (frames, dim).

        They are real. A complex pair gives the real and the imaginary part of its eigenfunction, each with
        unit variance.

        Args:
            dim: How many of the slowest to give; all by default. A number such as 0.95 gives the fewest
                that hold this share of the kinetic variance.
            scaling: "kinetic_map" multiplies each by its eigenvalue (the modulus, if complex), and
                "commute_map" by √(timescale / 2).
        """
        frames, shape = finite_frames(x, self.n_features)
        projection = self.projection(dim, scaling)
        return projection(frames).reshape(*shape, projection.matrix.shape[1])

    def predict(self, x: ArrayLike, steps: int = 1) -> Floats:
        """The expected features `steps` lags after each frame of `x`, in the shape of `x`.

        For an observable f(x) = x · c, the prediction is `predict(x) @ c`.
        """
        frames, _ = finite_frames(x, self.n_features)
        self._warn_if_truncated()
        centred = frames - self.mean
        for _ in range(whole_number("steps", steps, least=0)):
            centred = self._step(centred)
        return (centred + self.mean).reshape(np.shape(x))

    def propagate(self, ensemble: ArrayLike, steps: int) -> Floats:
        """How an ensemble's mean features relax toward `mean`: (steps + 1, features), a row per lag.

        With indicator features, these means are the probabilities of the states.

        Args:
            ensemble: Its frames, of shape (frames, features), or their mean.
        """
        self._warn_if_truncated()
        path = [finite_frames(ensemble, self.n_features)[0].mean(axis=0, dtype=np.float64) - self.mean]
        for _ in range(whole_number("steps", steps, least=0)):
            path.append(self._step(path[-1]))
        return np.array(path) + self.mean

    def slowest(self, dim: float) -> "Model":
        """The model with only so many processes, or with this share of the kinetic variance."""
        n = leading_count(dim, self.eigenvalues, self.rank)
        n += bool(self.eigenvalues[n - 1].imag > 0)  # A complex pair stays together.
        names = ("eigenvalues", "timescales", "eigenvectors", "correlations", "coordinates")
        return replace(self, **{name: getattr(self, name)[..., :n] for name in names})

    def _warn_if_truncated(self) -> None:
        if (kept := self.encoder.shape[1]) < self.rank:
            warn(
                f"This model was solved for {kept} of its {self.rank} processes, so it predicts that the "
                "others have already decayed. Solve it without dim for short-time predictions."
            )

    def _step(self, centred: Floats) -> Floats:
        return centred @ self.encoder @ self.decoder + self.drift

    def projection(self, dim: float | None, scaling: Scaling) -> Projection:
        """The map that `transform` applies."""
        check_choice("scaling", scaling, (None, "kinetic_map", "commute_map"))
        dim = leading_count(dim, self.eigenvalues, self.rank)
        values, factors = self.eigenvalues[:dim], np.ones(1)
        if scaling == "kinetic_map":
            factors = np.where(values.imag == 0, values.real, np.abs(values))
        elif scaling == "commute_map":
            factors = np.sqrt(self.timescales[:dim] / 2)
            if np.isinf(factors).any():
                raise InputError(
                    "The commute map needs finite timescales, but the model has an eigenvalue with "
                    "|λ| ≥ 1. See its diagnostics, or use scaling='kinetic_map'."
                )
        return Projection(self.mean, self.coordinates[:, :dim] * factors)

    if not TYPE_CHECKING:  # Or a type checker would accept any attribute.

        def __getattr__(self, name: str) -> NoReturn:
            raise no_attribute(self, name, _INSTEAD)

    def __repr__(self) -> str:
        slowest = ", ".join(f"{t:.4g}" for t in self.timescales[:3])
        if len(self.timescales) > 3:
            slowest += ", ..."
        return f"Model(method={self.method!r}, lag={self.lag}, rank={self.rank}, timescales=[{slowest}])"


def with_problem(model: Model, problem: str) -> Model:
    problems = (*model.diagnostics.problems, problem)
    return replace(model, diagnostics=replace(model.diagnostics, problems=problems))
