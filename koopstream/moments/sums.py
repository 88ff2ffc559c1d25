"""Weighted sums of products about an origin: the value that tasks give and that merges exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import compiled, kernel


@dataclass(frozen=True)
class WeightTotals:
    """What the weights of some pairs add up to.

    Attributes:
        mass: Σ |w|.
        squares: Σ w².
        linear: The sum of the linear form behind Koopman weights. Over the pairs that they were estimated
            from, it equals their number, which shows whether weights and data belong together.
    """

    n_pairs: int = 0
    n_negative: int = 0
    mass: float = 0.0
    squares: float = 0.0
    linear: float = 0.0
    smallest: float = math.inf
    largest: float = -math.inf

    @classmethod
    def of(cls, n_pairs: int, weights: Floats | None, linear: Floats | None = None) -> WeightTotals:
        if not n_pairs:
            return cls()
        if weights is None:
            return cls(n_pairs, 0, float(n_pairs), float(n_pairs), float(n_pairs), 1.0, 1.0)
        n_negative, mass, squares, signed = _sum_weights(weights)
        total = signed if linear is None or linear is weights else float(linear.sum())
        return cls(n_pairs, n_negative, mass, squares, total, float(weights.min()), float(weights.max()))

    def scaled(self, factor: float) -> WeightTotals:
        if factor == 1 or not self.n_pairs:
            return self
        changed = {name: getattr(self, name) * factor for name in ("mass", "smallest", "largest")}
        return replace(self, squares=self.squares * factor**2, **changed)

    def __add__(self, other: WeightTotals) -> WeightTotals:
        return WeightTotals(
            self.n_pairs + other.n_pairs,
            self.n_negative + other.n_negative,
            self.mass + other.mass,
            self.squares + other.squares,
            self.linear + other.linear,
            min(self.smallest, other.smallest),
            max(self.largest, other.largest),
        )


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over pairs of w·x x', w·x y' and w·y y', where x and y are (frame − origin, 1).

    The constant 1 puts the sums of the frames in the last row and column, and the total weight in the
    corner. Nothing is divided by that weight, which may be zero or negative for a part of the data.

    Attributes:
        origin: A point near the data: (features,).
        matrices: Each (features + 1, features + 1). Those three; or, if symmetric, the sums of
            w·(x x' + y y') and of w·(y − x)(y − x)'.
        rounding: The relative precision of the products.
        log_scale: The true weights are exp(log_scale) times those summed here.
        multiplied_squares: In mixed precision, the mean square of what was multiplied for each feature, if
            it is known: (features,). The rounding is in proportion to it.
    """

    origin: Floats
    matrices: tuple[Floats, ...]
    totals: WeightTotals
    rounding: float = float(np.finfo(np.float64).eps)
    log_scale: float = 0.0
    multiplied_squares: Floats | None = None

    @property
    def symmetric(self) -> bool:
        return len(self.matrices) == 2

    @property
    def weight(self) -> float:
        return float(self.matrices[0][-1, -1]) / (2 if self.symmetric else 1)

    @property
    def effective_samples(self) -> float:
        """Kish's (Σw)² / Σw²."""
        return self.weight**2 / self.totals.squares

    def about_zero(self) -> Sums:
        """The same sums with their origin at zero."""
        matrices = tuple(np.zeros_like(matrix) for matrix in self.matrices)
        for out, matrix in zip(matrices, self.matrices, strict=True):
            _add_moved(out, 0.0, matrix, 1.0, np.append(self.origin, 0.0))
        return replace(self, origin=np.zeros_like(self.origin), matrices=matrices)

    def merge(self, other: Sums, *, overwrite: bool = False) -> Sums:
        """The sums over both sets of pairs. With `overwrite`, the result reuses this value's memory."""
        log_scale = max((part.log_scale for part in (self, other) if part.totals.mass), default=0.0)
        ours, theirs = (math.exp(min(part.log_scale - log_scale, 0.0)) for part in (self, other))
        totals = self.totals.scaled(ours) + other.totals.scaled(theirs)
        # Absolute weights cannot cancel. In this form, a constant column stays exactly on the origin.
        share = theirs * other.totals.mass / totals.mass if totals.mass else 0.0
        origin = other.origin if share == 1 else self.origin + share * (other.origin - self.origin)
        matrices = self.matrices if overwrite else tuple(matrix.copy() for matrix in self.matrices)
        for mine, added in zip(matrices, other.matrices, strict=True):
            _add_moved(mine, 0.0, mine, ours, np.append(self.origin - origin, 0.0))
            _add_moved(mine, 1.0, added, theirs, np.append(other.origin - origin, 0.0))
        squares = other.multiplied_squares if share == 1 else self.multiplied_squares
        if 0 < share < 1 and squares is not None:
            more = other.multiplied_squares
            squares = None if more is None else squares + share * (more - squares)
        return Sums(origin, matrices, totals, max(self.rounding, other.rounding), log_scale, squares)


def weight_scale(log_peak: float) -> float:
    """The `log_scale` for weights up to exp(log_peak). Ordinary ones stay exactly as they are."""
    return log_peak if 50 < abs(log_peak) < math.inf else 0.0


def resampled(parts: Sequence[Sums], counts: NDArray[np.integer]) -> list[Sums]:
    """For each row of `counts`, the sums over data that holds part j `counts[i, j]` times."""
    origin = np.median([part.origin for part in parts if part.totals.mass] or [parts[0].origin], axis=0)
    moved = np.zeros((len(parts), len(parts[0].matrices), len(origin) + 1, len(origin) + 1))
    for part, matrices in zip(parts, moved, strict=True):
        for matrix, out in zip(part.matrices, matrices, strict=True):
            _add_moved(out, 0.0, matrix, 1.0, np.append(part.origin - origin, 0.0))
    table = np.array([astuple(part.totals) for part in parts])
    rounding = max(part.rounding for part in parts)
    results = []
    for row, matrices in zip(counts, np.tensordot(counts.astype(float), moved, 1), strict=True):
        n_pairs, n_negative, *summed = (row @ table[:, :5]).tolist()
        extremes = table[row > 0, 5].min(initial=math.inf), table[row > 0, 6].max(initial=-math.inf)
        totals = WeightTotals(round(n_pairs), round(n_negative), *summed, *map(float, extremes))
        results.append(Sums(origin, tuple(matrices), totals, rounding))
    return results


@compiled(fastmath={"reassoc"})
def _sum_weights(weights: Floats) -> tuple[int, float, float, float]:
    n_negative, mass, squares, signed = 0, 0.0, 0.0, 0.0
    for k in range(len(weights)):
        n_negative += weights[k] < 0
        mass += abs(weights[k])
        squares += weights[k] * weights[k]
        signed += weights[k]
    return n_negative, mass, squares, signed


def _add_moved(out: Floats, keep: float, matrix: Floats, factor: float, shift: Floats) -> None:
    """out = keep · out + factor · (`matrix` with `shift` added to every frame). `out` may be `matrix`."""
    # Splitting the term in shift · shift' between both sides keeps a symmetric matrix exactly symmetric.
    half = matrix[-1, -1] * shift / 2
    _add_rows(out, keep, matrix, factor, shift, matrix[:, -1] + half, matrix[-1] + half, half)


@kernel
def _add_rows(
    out: Floats,
    keep: float,
    matrix: Floats,
    factor: float,
    shift: Floats,
    left: Floats,
    right: Floats,
    row: Floats,
) -> None:
    """`row` is scratch space."""
    for i in range(len(shift)):
        for j in range(len(shift)):
            row[j] = factor * (matrix[i, j] + (shift[i] * right[j] + left[i] * shift[j]))
        for j in range(len(shift)):
            out[i, j] = keep * out[i, j] + row[j]
