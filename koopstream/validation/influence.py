"""Equilibrium averages over pairs, and how much each part of the data moves them, from one read.

Every estimate is a smooth function of some averages ⟨T⟩ = Σ ω·T(x, y) / Σ ω. To first order, a pair moves
such an average directly, by ω·(T − ⟨T⟩), and through the weights ω if these were estimated from the same
pairs. The sums of this influence over trajectories or blocks of time are independent, and their squares
add up to the variance.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ..basis.cells import cells_of
from ..engine.tasks import Block, BlockJob, Cost
from ..errors import EstimationError
from ..estimation.batch import FIRST_PASSES
from ..estimation.observables import Observable
from ..estimation.passes import Passes
from ..estimation.samples import Sample
from ..moments.batches import Rows
from ..moments.counts import OneHot, labels_of
from ..moments.kernel import matrix_bytes
from ..moments.moments import UNIFORM, Moments
from ..moments.thin import centred_sums, centred_values
from ..moments.weights import WeightFunction
from ..runtime.arrays import Floats
from ..solvers.decorrelate import decorrelate
from ..solvers.markov import connected_part, factor_changes
from ..solvers.reweight import stationary_vector
from ..solvers.robust import robust_vector

# More units are taken together in groups of equal size. The errors are then still known to about 5%.
_MOST_UNITS = 200
_WINDOW_PAIRS, _WINDOW_VALUES = 8192, 2**21
_STEP = 1e-3  # Of a numerical derivative, as a share of one unit's influence.


@dataclass(frozen=True, eq=False)
class Window:
    """Some pairs of one unit, from the rows `first` of a block to the rows `second`."""

    block: Block
    first: Rows
    second: Rows
    origin: Floats
    _values: dict[int, tuple[NDArray, NDArray]] = field(default_factory=dict)
    _observed: dict[tuple[int, int], NDArray] = field(default_factory=dict)

    @cached_property
    def _frames(self) -> Any:
        """The rows that the pairs span. Indicator functions are a sparse array, and have the origin 0."""
        frames = self.block.frames[self.first[0] : self.second[-1] + 1]
        return indicators(frames.labels, frames.width) if isinstance(frames, OneHot) else frames

    def sums(self, factors: Any) -> NDArray:
        """Σ (x − origin) · factor over those rows, for each column of factors: (features, columns)."""
        if isinstance(self._frames, np.ndarray) and isinstance(factors, np.ndarray):
            return centred_sums(self._frames, self.origin, factors)
        sums = self._frames.T @ factors
        sums = sums.toarray() if scipy.sparse.issparse(sums) else sums
        return sums - np.outer(self.origin, factors.sum(axis=0)) if self.origin.any() else sums

    @cached_property
    def labels(self) -> tuple[NDArray, NDArray]:
        """The cells in which the pairs begin and end."""
        return labels_of(self.block.frames[self.first]), labels_of(self.block.frames[self.second])

    def values(self, centre: Floats, coefficients: NDArray) -> tuple[NDArray, NDArray]:
        """The functions (x − centre) @ coefficients, at the beginning and at the end of the pairs."""
        if (key := id(coefficients)) not in self._values:
            if isinstance(self._frames, np.ndarray):
                values = centred_values(self._frames, centre, coefficients)
            else:
                values = self._frames @ (coefficients - centre @ coefficients)
            self._values[key] = (
                values.take(self.first - self.first[0], 0),
                values.take(self.second - self.first[0], 0),
            )
        return self._values[key]

    def observed(self, observable: Observable, rows: Rows) -> NDArray:
        """An observable at `first` or at `second`, which is computed once for all terms."""
        if (key := (id(observable), id(rows))) not in self._observed:
            self._observed[key] = observable(self.block, rows)
        return self._observed[key]

    def by_row(self, at_first: Floats, at_second: Floats) -> NDArray:
        """For each row, the sum of the values that the pairs give to their first and their second row."""
        start, size = self.first[0], self.second[-1] + 1 - self.first[0]
        sums = np.bincount(self.first - start, at_first, size)
        return sums + np.bincount(self.second - start, at_second, size)

    def spread(self, at_first: Floats, at_second: Floats) -> Any:
        """The sparse (rows, pairs) array that hands these multiples of each pair's values to its two rows."""
        rows, entries = np.column_stack([self.first, self.second]), np.column_stack([at_first, at_second])
        return scipy.sparse.csc_array(
            (entries.ravel(), rows.ravel() - rows[0, 0], 2 * np.arange(len(rows) + 1))
        )


Terms = Callable[[Window], Any]
"""Gives the values to average, as a dense or sparse array of shape (pairs, ...)."""


def indicators(labels: NDArray, width: int) -> Any:
    return scipy.sparse.csr_array(
        (np.ones(len(labels)), labels, np.arange(len(labels) + 1)), (len(labels), width)
    )


class Averages(NamedTuple):
    """Some values, and the influence of each unit on them: (...) and (units, ...)."""

    values: NDArray
    influences: NDArray

    def through(self, function: Callable[[NDArray], NDArray]) -> "Averages":
        """The same for a smooth function of the values."""
        changes = [
            function(self.values + _STEP * each) - function(self.values - _STEP * each)
            for each in self.influences
        ]
        return Averages(function(self.values), np.array(changes) / (2 * _STEP))

    @property
    def standard_errors(self) -> Floats:
        n = len(self.influences)
        return np.sqrt(n / (n - 1) * np.sum(self.influences**2, axis=0))

    @property
    def degrees_of_freedom(self) -> Floats:
        """Those of the standard errors, after Satterthwaite: few if a few units make the variance."""
        with np.errstate(all="ignore"):
            shares = self.influences**2 / np.sum(self.influences**2, axis=0)
            spread = np.sum(shares**2, axis=0) - 1 / len(shares)
            return np.where(spread > 0, 2 / spread, np.inf)


@dataclass(frozen=True, eq=False)
class Question:
    """What to average with the weights of a sample.

    Attributes:
        origin: Is subtracted from the features, so that their sums do not cancel.
        kept: For a model of cells, those that it has not set aside.
        estimated: Whether Koopman weights count as estimated from the same pairs.
        direct: More terms, whose influences leave out the effect through the weights.
    """

    sample: Sample
    terms: Mapping[str, Terms]
    origin: Floats
    kept: NDArray[np.bool_] | None
    direct: Mapping[str, Terms]
    estimated: bool = True

    @property
    def koopman(self) -> WeightFunction | None:
        weights = self.sample.weights
        return weights if self.estimated and isinstance(weights, WeightFunction) else None

    def sums(self, block: Block, n_units: int) -> list[list[NDArray]]:
        """The two lists of `_window_sums`, the first kept apart by unit. Both are empty without pairs."""
        (first, second, _), units = block.pairs(self.sample.lag), block.units(self.sample.lag)
        step = min(_WINDOW_PAIRS, max(256, _WINDOW_VALUES // len(self.origin)))
        cuts = {*(np.flatnonzero(np.diff(units)) + 1).tolist(), *range(0, len(units), step), len(units)}
        totals: list[NDArray] = []
        slopes: list[NDArray] = []
        for start, stop in pairwise(sorted(cuts)):
            own, own_slopes = self._window_sums(
                Window(block, first[start:stop], second[start:stop], self.origin)
            )
            totals = totals or [np.zeros((n_units, *each.shape), each.dtype) for each in own]
            for total, each in zip(totals, own, strict=True):
                total[units[start]] += each
            slopes = _added(slopes, own_slopes)
        return [totals, slopes]

    def _window_sums(self, window: Window) -> tuple[list[NDArray], list[NDArray]]:
        """Totals, and their slopes: their derivatives by the coefficients of the weights and by the constant.

        The totals are the imbalance that Koopman weights make zero, then Σ ω·features, Σ ω, and Σ ω·T for
        each of the terms. The last two kinds have slopes if there are such weights.
        """
        weights, linear = self.sample.weights_of(window.block, window.first, window.second)
        weights = np.ones(len(window.first)) if weights is None else weights
        kept = 1.0 if self.kept is None else self.kept[window.labels[0]] * self.kept[window.labels[1]]
        weights, function, zeros = weights * kept, self.koopman, np.zeros(len(weights))
        # Each pair enters the weights' equations with a `balance`, and its weight has these two derivatives.
        balance, slopes, ends = zeros, (zeros, zeros), (weights, zeros)
        if function and function.pair_factors is not None:
            before, after = (function.pair_factors[labels] for labels in window.labels)
            balance = np.divide(before, before + after, out=zeros.copy(), where=weights > 0)
            slopes, ends = (weights * (1 - balance), weights * balance), (weights / 2, weights / 2)
        elif function and linear is not None:
            signs = np.sign(linear) if function.absolute else np.ones(len(linear))
            balance, slopes = linear * kept, (function.scale * signs * kept, zeros)

        by_row = np.array([window.by_row(*each) for each in ((-balance, balance), ends, slopes)])
        imbalance, features, slope = window.sums(by_row.T).T
        terms = [each(window) for each in (*self.terms.values(), *self.direct.values())]
        flat = [each if each.ndim == 2 else each.reshape(len(weights), -1) for each in terms]
        totals = [(weights @ each).reshape(own.shape[1:]) for each, own in zip(flat, terms, strict=True)]
        totals = [imbalance, features, np.array(weights.sum()), *totals]
        if not function:
            return totals, []
        spread = window.spread(*slopes)
        return totals, [
            np.append(slope, by_row[2].sum()),
            *(
                np.vstack([window.sums(spread @ each), sum(slopes) @ each])
                for each in flat[: len(self.terms)]
            ),
        ]

    def answer(
        self, sums: list[list[NDArray]], moments: Moments | None, epsilon: float
    ) -> dict[str, Averages]:
        """The averages of the "features" and of all the terms, by name. `moments` are those of pass 1.

        The influences of "weight" are the shares of the units in it.
        """
        (imbalances, features, weights, *totals), slopes = sums
        weight, occupied = weights.sum(), np.any(features, axis=1) | (weights != 0)
        answers = []
        for total in (features, *totals):
            values = total.sum(axis=0) / weight
            answers.append(Averages(values, (total - np.multiply.outer(weights, values)) / weight))
        if moments and self.koopman:
            changes, feature_slopes = self._weight_changes(self.koopman, moments, imbalances, epsilon)
            answers[0].influences[...] += changes[:, :-1] @ feature_slopes / weight
            for (values, influences), slope in zip(answers[1:], slopes[1:], strict=False):
                centred = slope - np.outer(slopes[0], values)
                influences += (changes @ centred).reshape(influences.shape) / weight
        answers[0].values[...] += self.origin
        if occupied.sum() < 2:
            raise EstimationError("All pairs lie in one trajectory or block, so there are no error bars.")
        # A heavy unit pulls the average toward itself, which hides part of its deviation. Equal units get 1.
        shares = np.abs(weights[occupied]) / np.abs(weights).sum()
        factors = np.sqrt((1 - 1 / len(shares)) / (1 - shares).clip(1e-12))
        named = zip(("features", *self.terms, *self.direct), answers, strict=True)
        found = {name: Averages(values, (own[occupied].T * factors).T) for name, (values, own) in named}
        return found | {"weight": Averages(np.array(1.0), shares)}

    def _weight_changes(
        self, function: WeightFunction, moments: Moments, imbalances: Floats, epsilon: float
    ) -> tuple[Floats, Floats]:
        """How each unit moves the parameters of the weights, and the slopes of Σ ω·(x − ⟨x⟩)."""
        if function.pair_factors is not None:
            changes, slopes = factor_changes(moments, function.pair_factors, imbalances)
            return np.pad(changes, ((0, 0), (0, 1))), slopes
        moments = connected_part(moments)[0] if cells_of(moments.space) else moments
        basis, n = decorrelate(moments.cov_00, moments, epsilon, x_only=True), moments.n_pairs
        koopman, drifts = basis.both_sides(moments.cov_0t), (imbalances @ basis.matrix).T / n
        vectors = (
            robust_vector(moments, basis, koopman, drifts)
            if function.absolute
            else stationary_vector(koopman, drifts)
        )
        if vectors is None:
            raise EstimationError("The data does not determine an equilibrium. Give the model's own data.")
        changes = (basis.matrix @ vectors).T
        constants = changes @ (self.origin - moments.mean_0)
        return np.column_stack([changes, constants]), function.scale * n * moments.cov_00


def _added(old: Any, new: Any) -> Any:
    """The sums of arrays in nested lists, of which an empty one stands for zeros."""
    if not isinstance(old, list):
        return old + new
    return [_added(*both) for both in zip(old, new, strict=True)] if old and new else old or new


@dataclass(frozen=True, eq=False)
class _InfluenceJob(BlockJob[list[Any]]):
    questions: Sequence[Question]
    n_units: int
    labels: bool

    @property
    def cost(self) -> Cost:
        n, width = len(self.questions), len(self.questions[0].origin)
        value = 32 * n * self.n_units * (width + 100)
        per_start = n * (200 + (0 if self.labels else 2 * width))
        return Cost(per_start, n * 5e5, 2 * value + 1000 * _WINDOW_PAIRS, value, labels=self.labels)

    def value(self, block: Block) -> list[Any]:
        return [question.sums(block, self.n_units) for question in self.questions]

    def merge(self, total: list[Any], value: list[Any]) -> list[Any]:
        return _added(total, value)


def answers(passes: Passes, questions: Sequence[Question], epsilon: float) -> Iterator[dict[str, Averages]]:
    """`Question.answer` for each, from one read if the moments of all their lags fit in memory together.

    The plan's segments must be divided into units.
    """
    if not questions:
        return
    plan, labels = passes.plan, bool(passes.data.compact[0].n_labels)
    if (n_units := int(plan.segments.unit.max()) + 1) > _MOST_UNITS:
        sizes, n_units = plan.segments.n_pairs(plan.stride), _MOST_UNITS
        groups = (np.cumsum(sizes) - sizes) * n_units // sizes.sum()
        passes.plan = replace(plan, segments=replace(plan.segments, unit=groups))
    size = max(
        1, passes.options.budget // (16 * passes.options.threads * matrix_bytes(passes.data.n_features))
    )
    size = passes.runner.batch_size(size, len(questions))
    for start in range(0, len(questions), size):
        group, title = questions[start : start + size], f"errors {start + 1}" if start else "errors"
        job = _InfluenceJob(group, n_units, labels)
        # A checkpoint must hold the same pass whatever this process remembers.
        known: Mapping[Any, Moments] = FIRST_PASSES if passes.options.checkpoint is None else {}
        first = {each.sample.lag: known.get(each.koopman) for each in group if each.koopman}
        if lags := sorted(lag for lag, moments in first.items() if moments is None):
            moments, sums = passes.moments(title, [Sample(lag) for lag in lags], symmetric=False, side=job)
        else:
            moments, sums = [], passes.runner.run(title, job, passes.plan)
        first |= {each.lag: replace(each, weights=None, weighting=UNIFORM) for each in moments}
        for question, own in zip(group, sums, strict=True):
            with passes.runner.solving():
                answer = question.answer(own, first.get(question.sample.lag), epsilon)
            yield answer
