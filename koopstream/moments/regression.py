"""Nearly dependent features, made fit for float32 products.

A product is rounded in proportion to the sizes of its factors. Distances in a molecule share most of their
variance, so that rounding would drown the little in which they differ. Regressed on some of the features,
the pivots, they leave residuals that are many times smaller. These are multiplied instead, and the regression
is undone on the sums in float64.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from ..runtime.arrays import Floats, Integers
from ..runtime.jit import kernel
from .blas import add_matmul

SAMPLE, _MOST_PIVOTS, _TRIED = 1024, 160, 32
# A pivot must have this share of its variance to itself, or the slopes would be large and cancel.
_OWN_SHARE = 1e-3
# The regression is worth its time if it leaves at most this share of a typical feature's variance.
_LEFT_SHARE = 0.3
# The least eigenvalue of a correlation matrix for which float32 is ample.
_UNCORRELATED = 1e-4
_STRIP = 512


@dataclass(frozen=True, eq=False)
class Regression:
    """The map from centred frames x to their residuals, x − x[pivots] @ slopes.

    Each pivot is regressed on those before it, so the map can be inverted. Any slopes give the right sums.
    """

    pivots: Integers
    slopes: NDArray[np.float32]

    @classmethod
    def of(cls, sample: NDArray[np.float32]) -> Self | None:
        """Fitted to some centred frames. None if it would leave most of their variance."""
        norms = np.sqrt(np.einsum("ij,ij->j", sample, sample))
        # Pivots drawn by lot serve as well as principal components, and cost half as much to apply.
        drawn = np.random.default_rng(0).permutation(np.flatnonzero(norms))
        if not (count := min(_MOST_PIVOTS, len(drawn) // 2)):
            return None
        # The features that were drawn next show what the regression achieves.
        drawn = drawn[: count + _TRIED]
        scaled = sample.take(drawn, axis=1) / norms[drawn].astype(np.float64)
        correlation = scaled.T @ scaled
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(correlation[:count, :count], tol=_OWN_SHARE)
        inverse, order = scipy.linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]))[0], order[:rank] - 1
        if np.median(((inverse.T @ correlation[order, count:]) ** 2).sum(axis=0)) < 1 - _LEFT_SHARE:
            return None
        # The coordinates of each feature along the orthonormal directions that the pivots span.
        pivots, loadings = drawn[order], (scaled[:, order] @ inverse).astype(np.float32).T @ sample
        loadings[:, pivots] = np.triu(loadings[:, pivots], 1)
        slopes = inverse @ loadings / norms[pivots, None]
        # Features of very different sizes have slopes for which float32 has no room.
        return cls(pivots, slopes.astype(np.float32)) if np.abs(slopes).max() < 1e12 else None

    def residuals(self, frames: NDArray, origin: Floats, kind: type) -> NDArray:
        """Those of frames − origin, computed in `kind`."""
        residuals: NDArray = np.empty(frames.shape, kind)
        chosen: NDArray = np.empty((_STRIP, len(self.pivots)), kind)
        for start in range(0, len(frames), _STRIP):
            strip = residuals[start : start + _STRIP]
            _centre(frames[start : start + _STRIP], origin, self.pivots, strip, chosen)
            add_matmul(strip, -1.0, chosen[: len(strip)], self.slopes)
        return residuals

    def squares(self, products: Floats) -> Floats | None:
        """From the sums of products of the residuals, the squares whose rounding can drown a direction.

        Those of the pivots do not count while they stay nearly uncorrelated. None if they have not.
        """
        chosen = np.append(self.pivots, -1)
        among_pivots = products[np.ix_(chosen, chosen)]
        if scipy.linalg.lapack.dpotrf(among_pivots - _UNCORRELATED * np.diag(np.diag(among_pivots)))[1]:
            return None
        squares = np.diag(products)[:-1].copy()
        squares[self.pivots] = 0.0
        return squares

    def undo(self, matrices: tuple[Floats, ...]) -> None:
        """Turn sums of products of residuals, with the constant last, into those of the frames, in place."""
        inverse = scipy.linalg.lapack.dtrtri(np.eye(len(self.pivots)) - self.slopes[:, self.pivots])[0]
        back = np.pad(inverse @ self.slopes, ((0, 0), (0, 1)))
        for matrix in matrices:
            add_matmul(matrix, 1.0, back.T, matrix[self.pivots])
            add_matmul(matrix, 1.0, matrix.take(self.pivots, axis=1), back)


@kernel
def _centre(frames: NDArray, origin: Floats, pivots: Integers, centred: NDArray, chosen: NDArray) -> None:
    """Fill `centred`, and `chosen` with its pivots while each row is in the cache."""
    for row in range(len(frames)):
        for j in range(len(origin)):
            centred[row, j] = frames[row, j] - origin[j]
        for k in range(len(pivots)):
            chosen[row, k] = centred[row, np.uintp(pivots[k])]
