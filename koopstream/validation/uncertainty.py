"""`uncertainty`: error bars from one more read of the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np

from ..basis.cells import cells_of
from ..engine.options import PassOptions
from ..engine.plan import Plan
from ..engine.runner import step_options
from ..equilibrium.histogram import Histogram, histogram
from ..errors import InputError, check_type, warn, whole_number
from ..estimation.observables import AnyObservable, Observable
from ..estimation.passes import AnyWeights, Passes
from ..provenance.digest import digest
from ..runtime.arrays import Floats
from ..solvers.decorrelate import EPSILON, check_epsilon
from ..solvers.diagnostics import NEVER_LEFT
from ..solvers.model import Model
from ..solvers.passages import Passages
from ..solvers.states import States
from ..sources.source import Data, source
from .influence import Averages, Question, Terms, answers
from .intervals import Uncertainty
from .resampling import effective_count, too_narrow, with_units
from .terms import Decay, Observed, by_first_frames, of_first_states, of_states, question

DIM = 10
# An error of ln t above this goes with about five crossings each way, or fewer.
LARGEST_ERROR = 0.33
# Equal timescales are estimated less than so many standard errors apart in 95% of all trials.
_LEAST_GAP = 2.5
# A process is confined to one unit if that holds this much more of its variance than of the data.
_LARGEST_SHARE = 0.45


def uncertainty(
    model: Model | States,
    data: Data,
    observable: AnyObservable = None,
    *,
    bins: Any = None,
    range: Any = None,
    dim: int = DIM,
    blocks: int | None = None,
    weights: AnyWeights = None,
    stride: int | None = None,
    epsilon: float = EPSILON,
    **options: Unpack[PassOptions],
) -> Uncertainty:
    """Error bars for timescales, averages, free energies and `States`, from one more read.

    To first order, each pair moves an estimate by its influence, which includes its effect on the Koopman
    weights. The variance is the sum of the squares of these influences, each summed over a trajectory or a
    block of time. Warns, and names `bootstrap`, where first order is not enough.

    Args:
        model: A `Model` of any method, or `States`.
        data: The data that it was fitted to.
        observable: What to average, as in `expectation`; by default the features.
        bins: With these, as in `histogram`, the errors are those of the observable's distribution and free
            energy. The histogram itself takes a read, and another without `range`.
        dim: How many of the slowest processes get error bars.
        blocks: As in `bootstrap`.
        weights: Those that `fit` was given, if any. So too `stride` and `epsilon`.
        options: See `PassOptions`.

    Returns:
        An `Uncertainty`, whose `interval()` has the 95% limits of the timescales in frames: (2, dim).

    Examples:
        >>> import koopstream as ks
        >>> system = ks.systems.double_well()
        >>> data = ks.source(system.simulate(500, 500, seed=0), basis="gaussians:30")
        >>> model = ks.fit(data, lag=10)
        >>> low, high = ks.uncertainty(model, data).interval()[:, 0]
        >>> bool(low < model.timescales[0] < high)
        True
    """
    states, model = (model, model.model) if isinstance(model, States) else (None, model)
    check_type(model, Model, "uncertainty takes a Model or States first", "Give the data second.")
    if weights is None and model.weights_were_given:
        raise InputError(
            "The model was fitted with weights that it does not keep. Give the same as weights= (--weights)."
        )
    check_epsilon(epsilon)
    data, distribution = source(data, like=model), None
    if bins is not None or range is not None:
        own, bins = model.weights if weights is None else weights, 50 if bins is None else bins
        distribution = histogram(
            own, data, observable, bins=bins, range=range, **step_options(options, "bins")
        )
    if stride is None:
        stride = model.weights.stride if model.weights else 1
    key = digest(model.eigenvectors, states and states.cell_memberships, distribution and distribution.edges)
    settings = {"command": "uncertainty", "model": key, "dim": whole_number("dim", dim), "blocks": blocks}
    passes = Passes(data, [model.lag], weights, stride, options, settings)
    if passes.plan.n_starts != model.diagnostics.n_pairs:
        raise InputError(
            f"The model was fitted to {model.diagnostics.n_pairs:,} pairs, but this data has "
            f"{passes.plan.n_starts:,}. Give the same data, and the same stride."
        )
    function = None if observable is None and not distribution else Observable.of(observable, passes)
    passes.plan = with_units(passes.plan, blocks)
    with passes:
        (result,) = uncertainties(passes, [model], epsilon, dim, function, distribution, states)
    for problem in result.problems:
        warn(problem)
    return result


def uncertainties(
    passes: Passes,
    models: Sequence[Model],
    epsilon: float,
    dim: int = DIM,
    observable: Observable | None = None,
    distribution: Histogram | None = None,
    states: States | None = None,
) -> Iterator[Uncertainty]:
    """One for each model, from the same read. The plan's segments must be divided into units."""
    inquiries = [_Inquiry(model, Decay.of(model, dim), observable, distribution, states) for model in models]
    asked = [inquiry.questions(passes) for inquiry in inquiries]
    stream = answers(passes, [each for group in asked for each in group], epsilon)
    for inquiry, group in zip(inquiries, asked, strict=True):
        found = {name: averages for _ in group for name, averages in next(stream).items()}
        yield inquiry.result(passes.plan, found)


@dataclass(frozen=True, eq=False)
class _Inquiry:
    """The averages that one model's errors need, and what is made of them."""

    model: Model
    decay: Decay
    observable: Observable | None
    distribution: Histogram | None
    states: States | None

    @cached_property
    def passages(self) -> Passages | None:
        states = self.states
        return Passages.of(states.model, states.cell_memberships) if states else None

    def questions(self, passes: Passes) -> list[Question]:
        """Each answers for the "features" too, so that with the weights of the equilibrium comes last."""
        model, edges = self.model, self.distribution.edges if self.distribution else None
        both = bool(model.weights and model.weights.function.pair_factors is not None)
        own: dict[str, Terms] = {"decay": self.decay}
        if self.passages:
            own["states"] = partial(of_states, self.passages)
            if model.weights_were_given:
                own["shares"] = partial(of_first_states, self.passages)
        averaged: dict[str, Terms] = {}
        direct: dict[str, Terms] = {"squares": self.decay.squares}
        bounds: dict[str, Terms] = {}
        if self.observable:
            averaged["observable"] = observed = Observed(self.observable, edges, both)
            if not edges:  # The probabilities of bins are shares anyway.
                bounds["beyond"] = observed.beyond_probability
        if model.method == "nonreversible":  # It is fitted without the weights that its averages have.
            return [
                question(passes, model, own, direct),
                question(passes, model, averaged, bounds, equilibrium=True),
            ]
        asked = question(passes, model, own | averaged, direct | bounds)
        return (
            [by_first_frames(asked, self.observable), asked]
            if self.observable and both and not edges
            else [asked]
        )

    def result(self, plan: Plan, found: Mapping[str, Averages]) -> Uncertainty:
        model, logarithms = self.model, self.decay.logarithms(found["decay"])
        _check_own_data(model, logarithms.values * self.decay.eigenvalues)
        times = model.timescales[: len(logarithms.values)]
        with np.errstate(invalid="ignore"):
            results = {"timescales": Averages(times, logarithms.influences * times**2 / model.lag)}
        is_share = bool(self.distribution or cells_of(model.space))
        if self.distribution:
            results |= _of_distribution(self.distribution, found["observable"].influences)
        elif self.observable:
            average = found.get("first frames", found["observable"]).values
            results["expectation"] = Averages(average, found["observable"].influences)
            is_share = found["beyond"].values == 0
        else:
            results["expectation"] = Averages(model.mean, found["features"].influences)
        if self.passages:
            results |= _of_states(
                self.passages, Averages(self.passages.averages(model), found["states"].influences)
            )
        if self.states and "shares" in found:
            shares = results["populations"] = Averages(self.states.populations, found["shares"].influences)
            results["free_energies"] = shares.through(lambda values: np.log(values[0] / values))

        errors = {name: each.standard_errors for name, each in results.items()}
        errors["timescales"] = _timescale_errors(results["timescales"], found["squares"])
        repulsion = _repulsion(results["timescales"], errors["timescales"])
        effective = effective_count(found["weight"].influences)
        problems = _problems(times, errors["timescales"], len(repulsion), self.states)
        return Uncertainty(
            model,
            estimates={name: each.values[()] for name, each in results.items()},
            standard_errors=errors,
            n_units=len(logarithms.influences),
            effective_units=effective,
            degrees_of_freedom={
                name: np.minimum(each.degrees_of_freedom, effective - 1) for name, each in results.items()
            },
            problems=(*_on_trap(model, found["features"]), *problems, *too_narrow(plan, times[0], effective)),
            repulsion=np.pad(repulsion, (0, len(times) - len(repulsion))),
            histogram=self.distribution,
            is_share=is_share,
            states=self.states,
            n_steps=sum(max(length - 1, 0) for length in plan.sources[0].lengths) if self.states else 0,
        )


def _check_own_data(model: Model, changes: Floats) -> None:
    """On other pairs, or with other weights, the eigenfunctions have other eigenvalues."""
    # Float32 products leave errors of up to 1e-4 in an eigenvalue, and shrinkage moves it on purpose.
    if abs(changes[0]) > 1e-3 and not model.diagnostics.shrinkage:
        raise InputError(
            f"On this data the slowest eigenvalue is off by {abs(changes[0]):.2g}, so the model was "
            "fitted to other data or with other weights. Give the same."
        )


def _of_distribution(distribution: Histogram, influences: Floats) -> dict[str, Averages]:
    probabilities, energies = distribution.probabilities, distribution.free_energy
    influences = influences[:, :-1]  # The last is that of the frames outside the bins.
    relative = influences / np.where(probabilities > 0, probabilities, np.nan).ravel()
    shape, differences = (-1, *probabilities.shape), relative[:, [energies.argmin()]] - relative
    return {
        "expectation": Averages(probabilities, influences.reshape(shape)),
        "free_energy": Averages(energies, differences.reshape(shape)),
    }


def _of_states(passages: Passages, averages: Averages) -> dict[str, Averages]:
    def quantities(values: Floats) -> Floats:
        populations, *matrices = passages.kinetics(values)
        lifetimes = -1 / np.diag(matrices[1])
        return np.vstack([populations, np.log(populations[0] / populations), lifetimes, *matrices])

    (values, influences), n = averages.through(quantities), len(passages.inside.T)
    places: dict[str, int | slice] = {"populations": 0, "free_energies": 1, "lifetimes": 2}
    for i, name in enumerate(("transition_matrix", "rates", "mfpt")):
        places[name] = slice(3 + i * n, 3 + (i + 1) * n)
    return {name: Averages(values[place], influences[:, place]) for name, place in places.items()}


def _timescale_errors(timescales: Averages, squares: Averages) -> Floats:
    """Their standard errors.

    A process that takes place within one unit has no spread between units, however uncertain it is. Its
    relative error is then that of its share in the data, which is about 1 for a single visit.
    """
    confined = squares.influences.max(axis=0) > _LARGEST_SHARE
    return np.fmax(
        timescales.standard_errors, np.where(confined, timescales.values * squares.standard_errors, np.nan)
    )


def _repulsion(timescales: Averages, errors: Floats) -> Floats:
    """How far noise may have pushed apart the slowest timescales that cannot be told apart, in ln t."""
    with np.errstate(all="ignore"):
        times = timescales.values
        relative, gaps = timescales.influences / times, np.log(times[0] / times)
        # A process with a far larger error than the slowest is a rare event, and does not move that.
        noise = np.minimum(
            Averages(gaps, relative - relative[:, :1]).standard_errors, 2 * errors[0] / times[0]
        )
        # The two halves of a complex pair are equal, and have no error between them.
        close = 1 + int(np.argmin(np.append(gaps[1:] + 1e-9 < _LEAST_GAP * noise[1:], False)))
        limits = errors[:close] / times[:close]
    return np.nan_to_num(np.clip(gaps[:close].mean() - gaps[:close], -limits, limits))


def _on_trap(model: Model, features: Averages) -> Iterator[str]:
    """A state that is never left has the whole equilibrium in each unit, which leaves no spread at all."""
    spread = np.linalg.norm(features.influences @ model.coordinates[:, 0])
    # One frame more or less would move the mean of the slowest coordinate by about 1 / pairs.
    is_fixed = model.weights and not cells_of(model.space) and spread * model.diagnostics.n_pairs < 0.1
    if is_fixed or NEVER_LEFT in model.diagnostics.problems:
        yield f"{NEVER_LEFT} Until then, bootstrap does no better."


def _problems(times: Floats, errors: Floats, close: int, states: States | None) -> Iterator[str]:
    remedy = "Check the timescales with bootstrap, and add data if you can."
    if not np.isfinite(times[0]):
        yield f"The slowest timescale is infinite, so it has no error bar. {remedy}"
    elif errors[0] > LARGEST_ERROR * times[0]:
        yield (
            f"The slowest timescale has a standard error of {errors[0] / times[0]:.0%}, so it rests on a "
            f"handful of crossings, for which first-order error bars fail. {remedy}"
        )
    elif states and states.weak_groups():
        yield f"Some rates rest on a handful of crossings, for which first-order error bars fail. {remedy}"
    elif close > 1:
        yield (
            f"The {close} slowest timescales, from {times[0]:.4g} to {times[close - 1]:.4g} frames, cannot "
            f"be told apart. First order is not enough there, so their intervals were widened. {remedy}"
        )
