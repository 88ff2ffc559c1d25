"""`find_states` and `assign`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..basis.cells import cells_of, nearest
from ..engine.options import Options, PassOptions
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..errors import InputError, check_type, warn, whole_number
from ..estimation.mapping import map_frames
from ..estimation.selection import Candidates
from ..moments.counts import Frames, labels_of
from ..provenance.digest import digest
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, Integers
from ..runtime.atomic import Path
from ..runtime.machine import blas_threads
from ..solvers import pcca
from ..solvers.diagnostics import MOST_SET_ASIDE, RESTART_REMEDY
from ..solvers.model import Model
from ..solvers.passages import Passages
from ..solvers.states import FEWEST_CROSSINGS, States
from ..sources.collection import Source
from ..sources.source import Data, source
from ..units import plural
from .markov import cell_weights, markov_model, sampled_shares
from .survey import Survey, SurveyJob


def find_states(model: Model, data: Data, n: int | None = None, **options: Unpack[PassOptions]) -> States:
    """Metastable states, with their populations, rates and passage times, from one more read.

    PCCA+ on the model's slowest eigenfunctions divides its cells into states. The rates between these have
    the model's slow timescales, and the populations as their equilibrium. Warns of each state
    that the data enters or leaves fewer than five times.

    Args:
        model: Best a reversible model of a learned basis. For any other, cells are learned and such a model
            is fitted at the same lag first, because a linear basis misses rare states.
        data: The data that the model was fitted to.
        n: The number of states. By default, one more than the processes above the last gap of a factor of 5
            between the timescales, or else above the largest gap. That is at most 12.
        options: See `PassOptions`.

    Returns:
        `States`, by descending population, with times in frames.

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source("examples/swarm", top="examples/swarm/peptide.pdb", features="backbone-torsions")
        >>> cells = ks.source(data, basis=ks.learn_basis(data, lag=5))
        >>> states = ks.find_states(ks.fit(cells, lag=5), cells)
        >>> states.populations.round(1).tolist()
        [0.5, 0.5]
    """
    n = None if n is None else whole_number("n", n, least=2)
    model, data = markov_model(model, data, options)
    with blas_threads(1):
        matrix = pcca.laplacian(model)
        fuzzy = _memberships(model, matrix, n)
        states, cores = fuzzy.argmax(axis=1), pcca.cores(fuzzy, model.mean)
        passages = Passages.of(model, fuzzy, matrix)
        kinetics = passages.kinetics(passages.averages(model))
    survey, typical = _surveyed(model, data, states, cores, options)
    sampled, contrasts = survey.frames[:-1] / survey.frames[:-1].sum(), survey.contrasts()
    result = States(
        model, *kinetics, survey.all_crossings(), typical, sampled, contrasts[:-1], (), fuzzy, cores
    )
    problems = tuple(_problems(result, contrasts[-1]))
    for problem in problems:
        warn(problem)
    return replace(result, problems=problems)


def _memberships(model: Model, matrix: Floats, n: int | None) -> Floats:
    """Those of each cell, with the states by descending population."""
    kept = np.flatnonzero(model.mean > 0)
    fuzzy = pcca.memberships(model, matrix, sampled_shares(model), n)[kept]
    fuzzy = fuzzy[:, np.argsort(-np.bincount(fuzzy.argmax(axis=1), model.mean[kept]), kind="stable")]
    # A cell that is set aside goes with the nearest that is not.
    cells = cells_of(model.space)
    centres = cells.centres if cells else np.arange(model.n_features, dtype=float)[:, None]
    stand_ins = nearest(centres, centres[kept])
    stand_ins[kept] = np.arange(len(kept))
    return fuzzy[stand_ins]


def _surveyed(
    model: Model, data: Source, states: Integers, cores: Integers, options: PassOptions
) -> tuple[Survey, Integers]:
    typical = np.array([np.argmax(model.mean * (cores == state)) for state in range(cores.max() + 1)])
    features = data.before_cells
    job = SurveyJob(cells_of(model.space) if features else None, states, cores, cell_weights(model), typical)
    data, key = features or data, digest(states, cores, job.weights)
    with Runner(Options.of(options), [data], {"command": "find_states", "model": key}) as runner:
        value = runner.run("states", job, replace(Plan.of(data, [0]), lags=(0, 1)))
    if len(places := Candidates(*value[4:]).places) < len(typical):
        raise InputError(
            "The data has no frame in the middle of some of the model's states. Give the data that the model "
            "was fitted to."
        )
    return Survey(*value[:4]), places


def representatives(states: States, data: Data, options: PassOptions) -> Integers:
    """Those of `states`, found anew, for data whose trajectories may be others or in another order."""
    data = source(data, like=states)
    return _surveyed(states.model, data, states.cell_states, states.cell_cores, options)[1]


def _problems(states: States, contrasts_aside: Floats) -> Iterator[str]:
    for state in np.flatnonzero(states.fewest_crossings < FEWEST_CROSSINGS):
        entered, left = states.crossings[:, state].sum(), states.crossings[state].sum()
        yield (
            f"The state with {states.populations[state]:.2%} of the population rests on few crossings: the "
            f"data enters it {plural(entered, 'time')} and leaves it {plural(left, 'time')}. Its population "
            f"and rates may be off by a large factor. {RESTART_REMEDY}"
        )
    if (share := states.model.diagnostics.set_aside) > MOST_SET_ASIDE:
        names, order = states.model.smooth.feature_names, np.argsort(-np.abs(contrasts_aside))[:3]
        marks = ", ".join(f"{'high' if contrasts_aside[i] > 0 else 'low'} {names[i]}" for i in order)
        marks = marks and f" ({marks})"
        yield (
            f"A state may be missing: the {share:.1%} of the data that is set aside{marks} "
            "is never left or never entered, and so may be more stable than all these states. "
            f"{RESTART_REMEDY}"
        )


def assign(
    states: States, data: Data, *, top: Any = None, out: Path | None = None, **options: Unpack[PassOptions]
) -> Any:
    """The state of every frame, counted from 0.

    Args:
        data: The features and cells of the states are computed where it still lacks them.
        top: The topology, if `data` is MD files.
        out: Write a feature store to this path, and return nothing.
        options: See `PassOptions`.

    Returns:
        One integer array of shape (frames,) per trajectory.

    Examples:
        >>> import koopstream as ks
        >>> runs = ks.systems.double_well().simulate(500, 500, seed=0)
        >>> states = ks.find_states(ks.fit(runs, lag=10), runs, n=2)
        >>> ks.assign(states, runs)[0].shape
        (501,)
    """
    check_type(states, States, "assign(states, data) takes States first", "Give the result of find_states.")
    data, table = source(data, top=top, like=states), states.cell_states
    if (share := states.model.diagnostics.set_aside) > MOST_SET_ASIDE:
        warn(
            f"{share:.1%} of the model's data is set aside, and belongs to none of these states. Such frames "
            "get the nearest state. To find them, look for the weight 0 in weigh(states.model.weights, data)."
        )
    space = FeatureSpace(1, ("state",), dt=data.dt)
    arrays = map_frames("assign", _Lookup(table), data, space, table.dtype, digest(table), out, options)
    return arrays and [array[:, 0] for array in arrays]


@dataclass(frozen=True, eq=False)
class _Lookup:
    table: Integers

    def __call__(self, frames: Frames) -> Integers:
        return self.table[labels_of(frames), None]
