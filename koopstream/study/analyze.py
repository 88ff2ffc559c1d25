"""`analyze`: from trajectories to states, with each choice made and judged."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..engine.plan import Plan
from ..engine.runner import decoded_once, step_options
from ..equilibrium.histogram import histogram
from ..errors import EstimationError, InputError, collecting_warnings, warn, whole_number
from ..estimation.fit import fit
from ..estimation.learning import learn_basis
from ..estimation.passes import AnyWeights, Lag
from ..kinetics.markov import sampled_shares
from ..kinetics.one_way import one_way_states
from ..kinetics.picking import drawn_frames, pick
from ..kinetics.states import find_states
from ..moments.weights import Weights
from ..solvers.diagnostics import MOST_SET_ASIDE
from ..solvers.model import Model
from ..solvers.pcca import chance_cells
from ..solvers.states import LETTERS, OneWayState, States
from ..sources.collection import Source
from ..sources.source import Data, source
from ..sources.trajectory import Columns
from ..units import duration, lag_in_frames
from ..validation.chapman_kolmogorov import chapman_kolmogorov
from ..validation.scan import Scan, scan
from ..validation.uncertainty import LARGEST_ERROR, uncertainty
from . import lags, verdicts
from .decoding import decoded_for_workers
from .features import compared, within
from .sets import feature_sets, structure_behind
from .study import Choice, Study, Verdict

_RESTARTS = 10
_TESTED_STEPS = 5
_MERGES = 2  # The neighbour that takes over stray frames may be so rare that it then seems slow itself.


def analyze(
    data: Data,
    lag: Lag | None = None,
    *,
    top: Any = None,
    features: Any = None,
    ligand: str | None = None,
    states: int | None = None,
    weights: AnyWeights = None,
    datasets: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    skip: int = 0,
    every: int = 1,
    dt: float | str | None = None,
    seed: int = 0,
    **options: Unpack[PassOptions],
) -> Study:
    """A whole study: features, learned cells, a lag, states, error bars and tests, from one decoding.

    It only composes `cross_validate`, `learn_basis`, `scan`, `find_states`, `uncertainty`,
    `chapman_kolmogorov`, `histogram` and `pick`. Each verdict that does not pass is also a warning.

    Args:
        data: A `Source`, or whatever `source` takes, with `top`, `datasets`, `columns`, `skip`, `every` and
            `dt` as there.
        lag: In frames or as a time. By default, the first at which the timescales level off.
        features: Those of MD input. By default, a few sets that suit the molecule and the memory are
            compared on held-out data.
        ligand: A selection. The sets that are compared then describe its binding.
        states: How many; by default from a gap between the timescales.
        weights: One per frame, for biased runs, as in `fit`.
        seed: Of the cells, the folds and the restart frames.
        options: See `PassOptions`. With an executor, `scratch` should be a folder that its workers share.
            Otherwise they decode the files again in every pass.

    Returns:
        A `Study`, with times in frames. If the data supports no model, its verdict says so.

    Examples:
        >>> import koopstream as ks
        >>> study = ks.analyze(ks.systems.double_well().simulate(500, 500, seed=0))
        >>> len(study.states), study.trusted
        (2, True)
    """
    given: dict[str, Any] = {
        "top": top,
        "datasets": datasets,
        "columns": columns,
        "skip": skip,
        "every": every,
        "dt": dt,
    }
    n_states = None if states is None else whole_number("states", states, least=2)
    if isinstance(weights, Weights):
        raise InputError("analyze estimates Koopman weights of its own. Give weights only for a biased run.")
    notes: list[str] = []
    with collecting_warnings(notes):
        structure = structure_behind(data, top) if features is None else None
        if ligand is not None and structure is None:
            raise InputError(
                "ligand chooses the features of MD input. Give that with top, and without features."
            )
        sets, scope = feature_sets(structure, ligand, options) if structure else ({"as given": features}, [])
        # Parsing a solvated topology can take longer than the study, so it is done once.
        opening = given | {"top": structure} if structure and top is not None else given
    sources, own_notes = {}, defaultdict[str, list[str]](list)
    for name, specs in sets.items():
        with collecting_warnings(own_notes[name]):
            sources[name] = source(data, features=specs, **opening)
    first = next(iter(sources.values()))
    lag = None if lag is None else lag_in_frames(lag, first.dt)

    # The calls warn of lags and sets that are only tried. What concerns the result is in the verdicts.
    with ExitStack() as exits, collecting_warnings([]):
        if len(sets) > 1:
            specs = list(dict.fromkeys(spec for own in sets.values() for spec in own))
            first = source(data, features=specs, **opening)
        with collecting_warnings(notes):
            decoded, options = exits.enter_context(decoded_for_workers(first, options))
        cached = {name: within(decoded, own) if len(sets) > 1 else decoded for name, own in sources.items()}
        work = _Work(exits, weights, whole_number("seed", seed, least=0), options)
        try:
            work.run(cached, lag, n_states)
        except EstimationError as error:
            work.without_model(error)

    work.verdicts += [Verdict("scope", True, text) for text in scope]
    name = work.choices[0].value if work.choices else next(iter(sets))
    found = work.found.get("states")
    fixed = {
        "features": sets[name],
        "lag": found.lag if found else lag,
        "states": len(found) if found else states,
    }
    with collecting_warnings(notes):
        Plan.of(
            sources[name], [found.lag if found else 0]
        )  # It warns of runs that are too short for the lag.
    failed = [verdict.text for verdict in work.verdicts if not verdict.passed]
    for text in (warnings := tuple(dict.fromkeys([*own_notes[name], *notes, *failed]))):
        warn(text)
    arguments = given | fixed | {"weights": weights, "seed": seed}
    work.found["inputs"] = data
    return Study(
        sources[name], arguments, tuple(work.choices), tuple(work.verdicts), warnings=warnings, **work.found
    )


@dataclass
class _Work:
    """The steps of a study. What they have found stays if a later one fails."""

    exits: ExitStack
    weights: AnyWeights
    seed: int
    options: PassOptions
    choices: list[Choice] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    found: dict[str, Any] = field(default_factory=lambda: {"scores": ()})
    features: Source | None = None
    cells: Source | None = None
    lag: int = 1
    merged: float = 0.0

    def step(self, name: str) -> PassOptions:
        return step_options(self.options, name)

    def run(self, candidates: dict[str, Source], lag: int | None, n_states: int | None) -> None:
        self.features = data = next(iter(candidates.values()))
        learned = lag or lags.learning_lag(data, self.step("linear"))
        if len(candidates) > 1:
            choice, self.found["scores"] = compared(
                candidates, learned, self.weights, self.seed, self.options
            )
            self.features = data = candidates[choice.value]
        else:
            choice = Choice(
                "features", next(iter(candidates)), "There was no other set to compare.", "--features"
            )
        self.choices.append(choice)
        if not data.compact[0].n_labels:
            learned = lags.learning_lag(data, self.step("chosen")) if lag or len(candidates) > 1 else learned
            data = self._cells(data, learned)
        self.cells, self.lag = data, lag or learned
        self._study_states(self._model(data, learned, lag), data, n_states)

    def _cells(self, features: Source, lag: int) -> Source:
        """Learned cells. Those that only seem slow by chance are given up, and their neighbours grow."""
        basis = learn_basis(features, lag, seed=self.seed, **self.step("basis"))
        for attempt in range(_MERGES + 1):
            with ExitStack() as exits:
                cells, options = exits.enter_context(
                    decoded_once(source(features, basis=basis), self.options)
                )
                chance = np.zeros(basis.size, bool)
                with suppress(EstimationError):  # A shorter lag may still give a model.
                    model = fit(cells, lag, weights=self.weights, **step_options(options, f"cells{attempt}"))
                    if attempt < _MERGES and model.timescales[0] > lag:
                        sampled = sampled_shares(model, cells, step_options(options, f"cells{attempt}"))
                        chance = chance_cells(model, sampled)
                if not chance.any():
                    self.exits.enter_context(exits.pop_all())
                    break
            self.merged += sampled[chance].sum()
            basis = replace(basis, centres=basis.centres[~chance])
        self.options = options
        return cells

    def _model(self, cells: Source, learned: int, lag: int | None) -> Model:
        result = self.found["scan"] = self._scan(cells, lags.scanned_lags(cells, learned, lag), lag or 1)
        k = lags.level_lag(result) if lag is None else result.lags.tolist().index(lag)
        model, rise = result.models[k], lags.rise_after(result, k)
        self.found["smooth"], slowest = model.smooth, duration(model.timescales[0], cells.dt)
        if model.timescales[0] < model.lag:
            if model.diagnostics.set_aside > MOST_SET_ASIDE:
                raise EstimationError("It holds no slow process that the runs cross in both directions.")
            remedy = (
                f"Try other features, or {'a shorter lag' if model.lag > 1 else 'write frames more often'}."
            )
            if model.weights_were_given:
                remedy = (
                    "Weights that differ widely between states cause that. Leave them out to find the states "
                    "of the biased runs, and give them to ks.expectation or ks.histogram for the populations."
                )
            raise EstimationError(
                f"The slowest process is over in {slowest}, which is less than the lag, so no state lasts. "
                + remedy
            )
        reason = "It was given."
        if lag is None and rise is None:
            reason = "The runs are too short for a longer one."
        elif lag is None and rise:
            finding = "are flattest here" if rise.levelled else "do not level off, and no lag serves better"
            reason = f"The timescales {finding}: {verdicts.change(rise, cells.dt)}."
        self.choices.append(Choice("lag", duration(model.lag, cells.dt), reason, "--lag"))
        self.verdicts.append(verdicts.on_timescales(rise, cells.dt))
        return model

    def _scan(self, cells: Source, tried: list[int], needed: int) -> Scan:
        """Long lags leave fewer pairs, which may not connect the cells. Those are given up."""
        while True:
            try:
                return scan(cells, tried, errors=True, weights=self.weights, **self.step(f"scan{len(tried)}"))
            except EstimationError:
                if tried[-1] <= max(needed, tried[0]):
                    raise
                tried = tried[:-1]

    def _study_states(self, model: Model, cells: Source, n: int | None) -> None:
        states = find_states(model, cells, n, weights=self.weights, **self.step("states"))
        model, weights, count = states.model, self.weights, len(states)
        reason = "It was given." if n else verdicts.gap(states)
        if self.merged:
            reason += (
                f" Rare cells with {100 * self.merged:.2g}% of the frames were joined with their neighbours: "
                "they are visited too seldom to show a process of their own."
            )
        if aside := model.diagnostics.set_aside:
            reason += (
                f" Cells that are never entered or never left hold {100 * aside:.2g}%, and are set aside."
            )
        self.choices.append(Choice("states", str(count), reason, "--states"))
        errors = uncertainty(states, cells, weights=weights, **self.step("errors"))
        errors = replace(errors, together=count)  # The slowest timescale, and the populations but one.
        # A process that the data hardly holds cannot be tested. The verdict on crossings is about those.
        certain = (errors.timescale_errors < LARGEST_ERROR * errors.timescales)[: count - 1]
        dim = max(1, int(np.argmin(np.append(certain, False))))
        self.verdicts[:0] = verdicts.on_states(states, errors)
        self.verdicts += [self._test(model, cells, dim), verdicts.on_crossings(states, errors)]
        self.verdicts.append(verdicts.on_equilibrium(states, errors))
        self._places(cells, states, states.one_way)
        self.found |= {"model": model, "states": states, "errors": errors}

    def _places(self, cells: Source, states: States | None, one_way: tuple[OneWayState, ...]) -> None:
        """The restart frames, and the surface with a typical frame of each state."""
        names, stuck = np.full(cells.n_features, "", object), np.zeros(cells.n_features)
        restarts, typical = np.empty((0, 2), np.int64), [each.representative for each in one_way]
        if states:
            restarts = pick(states, cells, _RESTARTS, restarts=True, seed=self.seed, **self.step("pick"))
            names[:], typical = (states.cell_states + 1).astype(str), [*states.representatives, *typical]
            for i in np.flatnonzero(~states.known("lifetimes")):
                stuck[states.cell_cores == i] = 1 / states.sampled[i]
        for letter, each in zip(LETTERS, one_way, strict=False):
            names[each.cells], stuck[each.cells] = letter, (each.left == 0) / each.sampled
        if stuck.any():  # Only runs from a state that is hardly ever left can find the way out.
            drawn = drawn_frames(
                cells, stuck, _RESTARTS // (2 if states else 1), self.seed, self.step("stuck")
            )
            both = dict.fromkeys(map(tuple, [*drawn, *restarts]))
            restarts = np.array(list(both)[:_RESTARTS])
        self.verdicts[:0] = verdicts.on_one_way(one_way)
        if len(restarts):
            self.verdicts.append(
                verdicts.on_restarts(names[_frames(cells, restarts).argmax(axis=1)].tolist())
            )
            self.found["restarts"] = restarts
        weights, features = None, cells.before_cells or cells
        if states:  # Weights would hide a one-way state, and make up a depth for one without a population.
            unknown = states.frame_shares @ ~states.known("populations") + sum(
                each.sampled for each in one_way
            )
            if unknown <= MOST_SET_ASIDE:
                weights = states.model.weights if self.weights is None else self.weights
                self.found["reweighted"] = True
        dim = self._surface(weights, cells, features)
        positions = self.found["smooth"].transform(_frames(features, np.array(typical)), dim)
        self.found |= {"one_way": one_way, "positions": positions}

    def _test(self, model: Model, cells: Source, dim: int) -> Verdict:
        steps = min(_TESTED_STEPS, 3 * lags.judging_length(cells) // (4 * model.lag))
        for tried in range(steps, 1, -1):
            with suppress(EstimationError):
                options = self.step(f"test{tried}")
                test = chapman_kolmogorov(
                    cells, model.lag, steps=tried, dim=dim, errors=True, weights=self.weights, **options
                )
                self.found["test"] = test
                return Verdict("Chapman-Kolmogorov test", test.passed, test.verdict)
        text = (
            "The Chapman-Kolmogorov test needs runs of several lags. Add longer ones, or choose a shorter "
            "lag."
        )
        return Verdict("Chapman-Kolmogorov test", False, text)

    def _surface(self, weights: AnyWeights, data: Source, features: Source) -> int:
        """Keep the histogram of the slowest smooth coordinates, and give their number."""
        smooth = self.found["smooth"]
        dim = min(2, len(smooth.eigenvalues))
        coordinates = source(features, basis=smooth.projection(dim, None))
        self.found["surface"] = histogram(weights, data, coordinates, **self.step("surface"))
        return dim

    def without_model(self, error: EstimationError) -> None:
        """Say why, and still show where the frames lie, and the states that the runs pass one way."""
        self.verdicts = [verdicts.no_model(error)]
        self.found.pop("test", None)
        assert self.features
        with suppress(EstimationError):
            features = self.features.before_cells or self.features
            if "smooth" not in self.found:
                self.found["smooth"] = fit(features, 1, method="symmetrized", **self.step("smooth"))
            if self.cells and (one_way := one_way_states(self.cells, self.lag, None, self.options)):
                self._places(self.cells, None, one_way)
            else:
                self._surface(self.weights, features, features)
                self.found["reweighted"] = self.weights is not None


def _frames(data: Source, places: np.ndarray) -> np.ndarray:
    return np.concatenate([data.read(trajectory, frame, frame + 1) for trajectory, frame in places.tolist()])
