"""`find_states` and `assign`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..basis.cells import cells_of, nearest
from ..engine.options import PassOptions
from ..engine.runner import step_options
from ..errors import InputError, check_type, warn, whole_number
from ..estimation.mapping import map_frames
from ..estimation.passes import AnyWeights
from ..moments.counts import Frames, labels_of
from ..moments.weights import Weights
from ..provenance.digest import digest
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, Integers
from ..runtime.atomic import Path
from ..runtime.machine import blas_threads
from ..solvers import pcca
from ..solvers.diagnostics import MOST_SET_ASIDE, RESTART_REMEDY
from ..solvers.model import Model
from ..solvers.passages import Passages
from ..solvers.states import States, describe_fleeting, describe_one_way, traffic
from ..sources.collection import Source
from ..sources.source import Data, source
from .markov import cell_weights, markov_model, sampled_shares, weighted_shares
from .one_way import one_way_states
from .survey import surveyed


def find_states(
    model: Model,
    data: Data,
    n: int | None = None,
    *,
    weights: AnyWeights = None,
    **options: Unpack[PassOptions],
) -> States:
    """Metastable states, with their populations, rates and passage times, from one more read.

    PCCA+ on the model's slowest eigenfunctions divides its cells into states. The rates between these have
    the model's slow timescales, and the populations as their equilibrium. Warns of each state or group of
    states that the data enters or leaves fewer than five times. One that it never leaves or never enters has
    no population, and is described in `States.one_way`.

    Args:
        model: Best a reversible model of a learned basis. For any other, cells are learned and such a model
            is fitted at the same lag first, because a linear basis misses rare states.
        data: The data that the model was fitted to.
        n: The number of states. By default, one more than the processes above the last gap of a factor of 5
            between the timescales, or else above the largest gap. That is at most 12.
        weights: The weights per frame that `fit` was given, if any. The populations are then the weighted
            shares of the frames, from two more reads. The times and rates keep the bias, and so do not have
            quite these populations as their equilibrium.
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
    weights = None if isinstance(weights, Weights) else weights  # The model has those.
    sampled, shares = sampled_shares(model, data, options), _equilibrium(model, data, weights, options)
    with blas_threads(1):
        matrix = pcca.laplacian(model)
        fuzzy = _memberships(model, matrix, sampled, shares, n)
        states, cores = fuzzy.argmax(axis=1), pcca.cores(fuzzy, model.mean)
        passages = Passages.of(model, fuzzy, matrix)
        kinetics = passages.kinetics(passages.averages(model))._replace(populations=shares @ passages.inside)
    survey, typical = surveyed(data, states, cores, cell_weights(model), model.mean, options)
    seen = survey.all_crossings(), typical, survey.frames / survey.frames.sum(), survey.contrasts()
    one_way = one_way_states(data, model.lag, model, options)
    result = States(model, *kinetics, *seen, (), fuzzy, cores, one_way)
    problems = tuple(_problems(result, weights))
    for problem in problems:
        warn(problem)
    return replace(result, problems=problems)


def _equilibrium(model: Model, data: Source, weights: AnyWeights, options: PassOptions) -> Floats:
    """The probability of each cell.

    A model gives both frames of a pair the weight of the first. Under a bias, the second has strayed from the
    distribution that the weights lead to, so the model's own probabilities lean toward the biased ones.
    """
    if weights is None:
        return model.mean
    if model.weights:
        raise InputError(
            "The model was not fitted with weights per frame. Give them to fit too, or to neither."
        )
    return weighted_shares(model, data, weights, step_options(options, "populations"))


def _memberships(model: Model, matrix: Floats, sampled: Floats, shares: Floats, n: int | None) -> Floats:
    """Those of each cell, with the states by the descending sum of their cells' `shares`."""
    kept = np.flatnonzero(model.mean > 0)
    fuzzy = pcca.memberships(model, matrix, sampled, n)[kept]
    fuzzy = fuzzy[:, np.argsort(-np.bincount(fuzzy.argmax(axis=1), shares[kept]), kind="stable")]
    # A cell that is set aside goes with the nearest that is not.
    cells = cells_of(model.space)
    centres = cells.centres if cells else np.arange(model.n_features, dtype=float)[:, None]
    stand_ins = nearest(centres, centres[kept])
    stand_ins[kept] = np.arange(len(kept))
    return fuzzy[stand_ins]


def representatives(states: States, data: Data, options: PassOptions) -> Integers:
    """Those of `states`, found anew, for data whose trajectories may be others or in another order."""
    data, model = source(data, like=states), states.model
    return surveyed(data, states.cell_states, states.cell_cores, cell_weights(model), model.mean, options)[1]


def _problems(states: States, weights: AnyWeights) -> Iterator[str]:
    if weights is None and states.model.weights_were_given:
        yield (
            "The model was fitted with weights that it does not keep. If they remove a bias, the populations "
            "lean toward the biased ones. Give the same as weights= (--weights)."
        )
    yield from describe_one_way(states.one_way)
    if text := describe_fleeting(states):
        yield text
    for group in states.weak_groups() if states.model.timescales[0] >= states.lag else ():
        name, counts = f"group of {len(group)} states" if group[1:] else "state", states.traffic(group)
        doubt = "may be off by a large factor" if min(counts) else "mean nothing"
        yield (
            f"The {name} with {states.frame_shares[group].sum():.2%} of the frames rests on few crossings: "
            f"it is {traffic(*counts)}. Its population and rates {doubt}. {RESTART_REMEDY}"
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
    arrays = map_frames(
        "assign", partial(_look_up, table), data, space, table.dtype, digest(table), out, options
    )
    return arrays and [array[:, 0] for array in arrays]


def _look_up(table: Integers, frames: Frames) -> Integers:
    return table[labels_of(frames), None]
