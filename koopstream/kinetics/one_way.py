"""States that the runs do not join in both directions, such as a bound pose that is never left."""

from itertools import compress

import numpy as np
import scipy

from ..engine.options import PassOptions
from ..engine.runner import step_options
from ..estimation.accumulate import accumulate
from ..runtime.arrays import Floats, Integers
from ..solvers.diagnostics import MOST_SET_ASIDE
from ..solvers.markov import transition_counts
from ..solvers.model import Model
from ..solvers.states import LETTERS, OneWayState, largest_contrasts
from ..sources.collection import Source
from .survey import surveyed


def one_way_states(
    data: Source, lag: int, model: Model | None, options: PassOptions
) -> tuple[OneWayState, ...]:
    """Those among the cells of `data`, with the ones that are never left first. It takes two reads.

    With a `model`, its own cells count as one if they are a trap. Unless it warns of data that is set aside,
    only a trap among that data is given which would be well populated if it were left just once.
    """
    least, only_traps = MOST_SET_ASIDE, False
    if model:
        set_aside = model.diagnostics.set_aside
        only_traps = not any("set aside" in each for each in model.diagnostics.problems)
        if only_traps and set_aside * len(data) <= MOST_SET_ASIDE:
            return ()  # Each run enters a trap at most once.
        least = max(least / len(data), set_aside / 10) if only_traps else min(least, set_aside / 2)
    counts = transition_counts(accumulate(data, lag, **step_options(options, "one-way-counts")))
    shares = (counts.sum(axis=0) + counts.sum(axis=1)) / (2 * counts.sum())
    sets = _sets(counts, shares, least)
    if sets.max() < 1:
        return ()
    inside = np.where(sets < 0, 0.0, 1.0)
    survey, typical = surveyed(data, sets.clip(0), sets, inside, shares, step_options(options, "one-way"))
    crossings, names = survey.all_crossings(), (data.before_cells or data).feature_names
    found = [
        OneWayState(
            float(survey.frames[i] / sum(data.lengths)),
            int(crossings[:, i].sum()),
            int(crossings[i].sum()),
            largest_contrasts(contrasts, names, 3),
            (int(typical[i, 0]), int(typical[i, 1])),
            np.flatnonzero(sets == i).tolist(),
        )
        for i, contrasts in enumerate(survey.contrasts())
    ]
    # At a lag near the length of the runs, the pairs miss the ways back that the frames show.
    _, circles = scipy.sparse.csgraph.connected_components(crossings, connection="strong")
    found = list(compress(found, np.bincount(circles)[circles] == 1))
    aside = [each for each in found if not (model and model.mean[each.cells].any())]
    if only_traps:
        found = [each for each in aside if each.is_trap and each.entered * each.sampled > MOST_SET_ASIDE]
    else:
        found = [each for each in found if each.is_trap or each in aside]
    return tuple(sorted(found, key=lambda each: (not each.is_trap, -each.sampled))[: len(LETTERS)])


def _sets(counts: Floats, shares: Floats, least: float) -> Integers:
    """The number of each cell's set, or −1 if that has less than the `least` share of the data.

    A set is a group of cells that all lead to each other, or else a path of smaller groups.
    """
    components = scipy.sparse.csgraph.connected_components
    _, sets = components(counts > 0, connection="strong")
    small = np.bincount(sets, shares)[sets] < least
    sets[small] = len(sets) + components(counts[np.ix_(small, small)] > 0, connection="weak")[1]
    large = np.bincount(sets, shares) >= least
    return np.where(large, large.cumsum() - 1, -1)[sets]
