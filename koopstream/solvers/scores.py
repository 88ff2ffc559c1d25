"""Variational scores, and the singular functions of VAMP (Wu and Noé 2020).

Every score counts the constant function, which adds 1, as in the paper's Rayleigh trace and in deeptime.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..errors import EstimationError, InputError, check_choice, check_type, whole_number
from ..moments.frames import finite_frames
from ..moments.moments import Moments
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, ReadOnlyArrays
from .decorrelate import EPSILON, decorrelate
from .linalg import product
from .model import Model, Projection, Scaling, cumulative_variance, leading_count
from .reweight import check_moments
from .shrinkage import Shrinkage, intensity, shrink

Score = Literal["rayleigh", "vamp2", "vampe"]
SCORES = ("rayleigh", "vamp2", "vampe")
_NO_SCORE = (
    "Negative weights give these functions a negative variance or a correlation above 1, so a score would "
    "mean nothing. Use robust=True, a smaller dim, or more held-out data."
)


@dataclass(frozen=True, eq=False, repr=False)
class Vamp(ReadOnlyArrays):
    """The pairs of functions, one of x and one of y, that are most correlated across the lag.

    Attributes:
        singular_values: Those correlations, descending: (processes,).
        left: The coefficients of the functions (x − mean_0) · u: (features, processes).
        right: Those of the functions (y − mean_t) · v.
    """

    lag: int
    singular_values: Floats
    left: Floats
    right: Floats
    mean_0: Floats
    mean_t: Floats
    space: FeatureSpace
    _columns = ("singular_values",)

    @property
    def cumulative_kinetic_variance(self) -> Floats:
        """The share of the squared singular values that the first 1, 2, 3... functions hold: (processes,)."""
        return cumulative_variance(self.singular_values)

    def transform(self, x: ArrayLike, dim: float | None = None, *, right: bool = False) -> Floats:
        """The left singular functions of frames, or the right ones: (frames, features) → (frames, dim).

        `dim` is their number, or a share of the kinetic variance such as 0.95; all by default.
        """
        frames, shape = finite_frames(x, self.space.n_features)
        mean, matrix = (self.mean_t, self.right) if right else (self.mean_0, self.left)
        values = (frames - mean) @ matrix[:, : leading_count(dim, self.singular_values)]
        return values.reshape(*shape, values.shape[1])

    def projection(self, dim: float | None, scaling: Scaling) -> Projection:
        """The map of `project`: the left functions, for "kinetic_map" each times its singular value."""
        check_choice("scaling", scaling, (None, "kinetic_map"))
        n = leading_count(dim, self.singular_values)
        return Projection(self.mean_0, self.left[:, :n] * (self.singular_values[:n] if scaling else 1.0))

    def __repr__(self) -> str:
        return f"Vamp(lag={self.lag}, singular_values={np.array2string(self.singular_values, threshold=6)})"


def vamp(moments: Moments, *, epsilon: float = EPSILON, shrinkage: Shrinkage = None) -> Vamp:
    """The singular functions of the Koopman operator, which need neither equilibrium nor reversibility.

    VAMP is the variational approach for Markov processes.

    Args:
        moments: Those of pass 1, from `accumulate`.
        epsilon: As in `solve`.
        shrinkage: As in `solve`.

    Returns:
        A `Vamp`, whose singular values lie between 0 and 1.

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source("examples/swarm", top="examples/swarm/peptide.pdb", features="backbone-torsions")
        >>> print(ks.vamp(ks.accumulate(data, lag=5)).singular_values[0].round(1))
        0.9
    """
    check_moments(moments, "vamp")
    amount = intensity(shrinkage, moments.cov_00, moments)
    before, after = (
        decorrelate(
            shrink(covariance, amount, np.diag(covariance).copy()), moments, epsilon, x_only=x_only
        ).matrix
        for covariance, x_only in ((moments.cov_00, True), (moments.cov_tt, False))
    )
    whitened = product(product(before.T, shrink(moments.cov_0t, amount, 0.0)), after)
    u, values, vt = scipy.linalg.svd(whitened, full_matrices=False)
    left, right = product(before, u), product(after, vt.T)
    signs = np.sign(left[np.argmax(np.abs(left), axis=0), np.arange(len(values))])
    return Vamp(
        moments.lag, values, left * signs, right * signs, moments.mean_0, moments.mean_t, moments.space
    )


def score(
    model: Model | Vamp, moments: Moments, *, kind: Score | None = None, dim: int | None = None
) -> float:
    """How slowly the functions of a model decay in some data, ideally data that it was not fitted to.

    Args:
        moments: Those of that data, at the model's lag.
        kind: For a `Model`, "rayleigh": the sum of the autocorrelations, from symmetrized moments. For a
            `Vamp`, "vamp2" (the default), the sum of the squared singular values, or "vampe", which is
            VAMP-2 with a penalty for overfitting.
        dim: How many of the slowest functions to score; all by default.

    Returns:
        The score, which is at most `dim` + 1. Higher is better.

    Examples:
        >>> import koopstream as ks
        >>> runs = ks.systems.triple_well().simulate(40, 500, seed=0)
        >>> trained = ks.vamp(ks.accumulate(runs[:20], lag=1))
        >>> round(ks.score(trained, ks.accumulate(runs[20:], lag=1), dim=1), 1)
        1.8
    """
    check_moments(moments, "score")
    check_type(model, Model | Vamp, "score takes a Model or a Vamp")
    check_choice("kind", kind, (None, "rayleigh") if isinstance(model, Model) else (None, "vamp2", "vampe"))
    difference = model.space.difference(moments.space)
    if model.lag != moments.lag:
        difference = f"lag={moments.lag} against lag={model.lag}"
    if difference:
        raise InputError(f"The moments do not match the model: {difference}. Accumulate them like its own.")
    if isinstance(model, Model):
        return 1 + _rayleigh_trace(_leading(model.coordinates, dim), moments)
    u, v = _leading(model.left, dim), _leading(model.right, dim)
    if kind == "vampe":
        s, both = model.singular_values[:dim], (u.T @ moments.cov_00 @ u) * (v.T @ moments.cov_tt @ v)
        return 1 + float(2 * s @ np.diag(u.T @ moments.cov_0t @ v) - s @ both @ s)
    u, v = _whitened(u, moments.cov_00, moments), _whitened(v, moments.cov_tt, moments)
    return 1 + float(np.sum((u.T @ moments.cov_0t @ v) ** 2))


def _rayleigh_trace(functions: Floats, moments: Moments) -> float:
    functions = _whitened(functions, moments.cov_00_sym, moments)
    autocorrelations = np.linalg.eigvalsh(functions.T @ moments.cov_0t_sym @ functions)
    if moments.sums.totals.n_negative and np.any(np.abs(autocorrelations) > 1 + 1e-6):
        raise EstimationError(_NO_SCORE)
    return float(autocorrelations.clip(-1, 1).sum())


def _leading(matrix: Floats, dim: int | None) -> Floats:
    return matrix if dim is None else matrix[:, : whole_number("dim", dim)]


def _whitened(functions: Floats, covariance: Floats, moments: Moments) -> Floats:
    """Uncorrelated combinations of the functions, with unit variance under one covariance of `moments`.

    A function of a state that the held-out data never visits is constant there. What rounding leaves of its
    variance may have either sign, and it is dropped.
    """
    values, vectors = np.linalg.eigh(functions.T @ covariance @ functions)
    functions = functions @ vectors
    noise = np.maximum(EPSILON, moments.noise(x_only=False) @ functions**2)
    if moments.sums.totals.n_negative and np.any(values < -1e-6 - noise):
        raise EstimationError(_NO_SCORE)
    kept = values > noise
    return functions[:, kept] / np.sqrt(values[kept])
