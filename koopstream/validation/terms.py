"""The averages over pairs that timescales, observables and states are functions of."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import cells_of
from ..estimation.observables import Observable
from ..estimation.passes import Passes
from ..estimation.samples import Sample
from ..moments.moments import UNIFORM
from ..runtime.arrays import Floats
from ..solvers.model import Model
from ..solvers.passages import Passages
from .influence import Averages, Question, Terms, Window, indicators


def question(
    passes: Passes,
    model: Model,
    terms: dict[str, Terms],
    direct: dict[str, Terms] | None = None,
    *,
    equilibrium: bool = False,
) -> Question:
    """These terms with the weights that the model was fitted with, or with those of its equilibrium."""
    sample = passes.sample(model.lag)
    if passes.weighting == UNIFORM and model.weights and (equilibrium or model.method == "reversible"):
        sample = Sample(model.lag, weights=model.weights.function)
    origin = np.zeros(model.n_features) if passes.data.compact[0].n_labels else model.mean
    return Question(sample, terms, origin, model.mean != 0 if cells_of(model.space) else None, direct or {})


@dataclass(frozen=True, eq=False)
class Decay:
    """For each eigenfunction ψ, terms whose influence is that on ln|λ|.

    For a reversible model that is (ψ(x)ψ(y) − λ(ψ(x)² + ψ(y)²) / 2) / λ. For a nonreversible one it is
    φ(x)(ψ(y) − λψ(x)) / λ, with the left eigenfunction φ, whose mean is known only after the read.
    """

    mean: Floats
    eigenvalues: NDArray
    right: NDArray
    left: NDArray | None

    @classmethod
    def of(cls, model: Model, dim: int) -> "Decay":
        values, right, left = model.eigenvalues[:dim], model.eigenvectors[:, :dim], None
        if model.method == "nonreversible":
            # The encoder makes the features uncorrelated, and the Koopman matrix is this one there.
            own, vectors = np.linalg.eig((model.decoder @ model.encoder).T)
            vectors = vectors[:, np.abs(own[:, None] - values).argmin(axis=0)]
            left = model.encoder @ (vectors * values / np.sum(vectors * (model.decoder @ right), axis=0))
        return cls(model.mean, values, np.ascontiguousarray(right), left)

    def __call__(self, window: Window) -> NDArray:
        now, later = window.values(self.mean, self.right)
        if self.left is None:
            return now * later * (1 / self.eigenvalues - 1) - (later - now) ** 2 / 2
        left, residuals = window.values(self.mean, self.left)[0], later / self.eigenvalues - now
        return np.stack([left * residuals, left, residuals], axis=1)

    def squares(self, window: Window) -> Floats:
        """|ψ(x)|², which shows where in the data each process takes place."""
        now, _ = window.values(self.mean, self.right)
        return (now * now.conj()).real

    def logarithms(self, averages: Averages) -> Averages:
        """ln|λ| on the data less that of the model, which is 0 on its own data."""
        if self.left is None:
            return averages
        values, influences = averages
        first = influences[:, 0] - values[1] * influences[:, 2]
        return Averages((values[0] - values[1] * values[2]).real, first.real)


@dataclass(frozen=True, eq=False)
class Products:
    """The products of the functions (1, f(x), f(y)) with each other, where f(x) = (x − mean) @ functions."""

    mean: Floats
    functions: Floats

    def __call__(self, window: Window) -> Floats:
        values = np.column_stack([np.ones(len(window.first)), *window.values(self.mean, self.functions)])
        return values[:, :, None] * values[:, None]


@dataclass(frozen=True, eq=False)
class Observed:
    """An observable, or with `edges` the indicators of its bins and of all that lies outside them.

    The pairs of learned cells are weighted by both of their frames, and so take it at `both` ends.
    """

    observable: Observable
    edges: tuple[Floats, ...] | None
    both: bool

    def __call__(self, window: Window) -> Any:
        first = self._at(window, window.first)
        return (first + self._at(window, window.second)) / 2 if self.both else first

    def beyond_probability(self, window: Window) -> Floats:
        """1 where the observable lies below 0 or above 1. The average of one that never does is a share."""
        values = window.observed(self.observable, window.first)
        return ((values < 0) | (values > 1)).astype(float)

    def _at(self, window: Window, rows: NDArray) -> Any:
        values = window.observed(self.observable, rows)
        if self.edges is None:
            return values
        columns, shape = values.reshape(len(rows), -1).T, [len(edges) - 1 for edges in self.edges]
        inside = np.all(
            [(e[0] <= x) & (x <= e[-1]) for e, x in zip(self.edges, columns, strict=True)], axis=0
        )
        bins = [np.searchsorted(e[1:-1], x, side="right") for e, x in zip(self.edges, columns, strict=True)]
        return indicators(
            np.where(inside, np.ravel_multi_index(bins, shape), math.prod(shape)), math.prod(shape) + 1
        )


def by_first_frames(asked: Question, observable: Observable) -> Question:
    """The average that `expectation` gives, where the pairs have other weights than their first frames."""
    assert asked.koopman
    sample = replace(asked.sample, weights=replace(asked.koopman, pair_factors=None))
    return replace(
        asked,
        sample=sample,
        terms={"first frames": Observed(observable, None, False)},
        kept=None,
        direct={},
        estimated=False,
    )


def of_states(passages: Passages, window: Window) -> Floats:
    return passages.terms(*window.labels)


def of_first_states(passages: Passages, window: Window) -> Floats:
    return passages.inside[window.labels[0]]
