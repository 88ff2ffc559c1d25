"""The units that resampling draws: whole trajectories, or blocks of time where there are few."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan, Segments, divide
from ..errors import InputError, check_choice, warn, whole_number
from ..estimation.batch import Estimate, Estimator
from ..estimation.fit import estimates
from ..estimation.observables import Observable
from ..estimation.passes import Passes

_ENOUGH_UNITS, _FEWEST_UNITS = 20, 5


def draw_replicates(
    passes: Passes, samples: int, seed: int, blocks: int | None, errors: bool
) -> list[NDArray[np.int16]]:
    """Divide the plan into units, and give for each replicate how often it draws each, with replacement.

    First-order `errors` need the units, but no replicates.
    """
    check_choice("errors", errors, (False, True))
    if whole_number("samples", samples, least=0) and errors:
        raise InputError("errors=True and samples are two ways to error bars. Give one of them.")
    if not samples:
        passes.plan = with_units(passes.plan, blocks) if errors else passes.plan
        return []
    if passes.koopman:
        raise InputError(
            "Koopman weights hold only for the data that they were estimated from, so each bootstrap "
            "replicate needs its own. Leave out weights=."
        )
    passes.plan = with_units(passes.plan, blocks)
    n_units, random = len(passes.plan.segments), np.random.default_rng(whole_number("seed", seed, least=0))
    return [
        np.bincount(random.integers(n_units, size=n_units), minlength=n_units).astype(np.int16)
        for _ in range(whole_number("samples", samples, least=2))
    ]


def estimates_by_lag(
    passes: Passes, estimator: Estimator, draws: Sequence[NDArray], observable: Observable | None = None
) -> Iterator[tuple[int, Estimate, Iterator[Estimate]]]:
    """Each lag, its estimate from all the data, and one for each of `draws`.

    Those come one at a time, since they may not fit in memory together. Use them up before going on.
    """
    samples = [passes.sample(lag, counts) for lag in passes.lags for counts in [None, *draws]]
    stream = estimates(passes, estimator, samples, observable)
    for lag, estimate in zip(passes.lags, stream, strict=True):
        yield lag, estimate, islice(stream, len(draws))


def deal_folds(passes: Passes, folds: int, seed: int, blocks: int | None) -> list[NDArray[np.int16]]:
    """Divide the plan into units, and give for each fold a 1 for the units that it holds."""
    passes.plan = with_units(passes.plan, blocks)
    n_units = len(passes.plan.segments)
    if whole_number("folds", folds, least=2) > n_units:
        raise InputError(
            f"folds={folds} is more than the {n_units} trajectories or blocks. Give more blocks."
        )
    dealt = np.random.default_rng(whole_number("seed", seed, least=0)).permutation(n_units) % folds
    return [(dealt == fold).astype(np.int16) for fold in range(folds)]


def with_units(plan: Plan, blocks: int | None) -> Plan:
    """The plan with each segment a unit of its own, and trajectories cut into about `blocks` in all.

    By default they are cut only if there are too few, or if a few hold most of the data. A pair belongs to
    the block of its first frame.
    """
    pieces = plan.segments
    if blocks is not None:
        pieces = _cut(plan, whole_number("blocks", blocks, least=2))
    elif len(pieces) < _ENOUGH_UNITS or effective_count(pieces.n_pairs(plan.stride)) < _ENOUGH_UNITS / 2:
        pieces = _cut(plan, _ENOUGH_UNITS)
    if len(pieces) < 2:
        raise InputError("A single pair cannot be resampled. Give more data, or choose a smaller lag.")
    return replace(plan, segments=replace(pieces, unit=np.arange(len(pieces))))


def effective_count(sizes: NDArray) -> float:
    """How many equal units would give an average as precise as units of these sizes do."""
    return float(np.abs(sizes).sum()) ** 2 / float(np.sum(np.square(sizes, dtype=float)))


def too_narrow(plan: Plan, slowest: float, effective: float) -> Iterator[str]:
    """Why the spread between the units of a plan understates the errors.

    Args:
        slowest: The slowest timescale, in frames.
        effective: The `effective_count` of the units by their total weights.
    """
    pieces = plan.segments
    if (n_units := int(pieces.unit.max()) + 1) < len(pieces) and effective < _FEWEST_UNITS:
        yield (
            f"The trajectories are taken in {n_units} consecutive groups, and most of the weight lies in "
            f"about {effective:.0f} of these, so the intervals may be too wide or too narrow. If the runs "
            "are sorted by where they start, shuffle them. Otherwise add data where the weights are large."
        )
    elif effective < min(_FEWEST_UNITS, len(pieces) / 2):
        yield (
            f"Most of the weight lies in about {effective:.0f} of the {len(pieces):,} trajectories or "
            "blocks, so the results rest on little data, and their intervals may be too narrow. If the "
            "weights come from a bias that changes in time, remove its offset c(t), as PLUMED's rbias does. "
            "Otherwise add data where the weights are large."
        )
    counts = np.bincount(pieces.trajectory)[pieces.trajectory]
    # A run that is only cut in two or three has few neighbouring blocks, so these may be shorter.
    lengths, shortest = (pieces.stop - pieces.start)[counts > 1], 1.5 if counts.max() > 3 else 1.0
    if lengths.size and lengths.max() < shortest * slowest < np.inf:
        yield (
            f"The errors come from blocks of {lengths.max():,} frames, which are not independent at a "
            f"timescale of {slowest:,.0f} frames, so the intervals may be too narrow. Add data, or use fewer "
            "blocks if you have chosen their number."
        )


def _cut(plan: Plan, blocks: int) -> Segments:
    starts = max(1.0, plan.n_starts / blocks)
    counts = np.round(plan.segments.n_pairs(plan.stride) / starts).astype(int)
    parts, done = [], 0
    for k in np.flatnonzero(counts > 1).tolist():
        parts += [plan.segments[done:k], *divide(plan.segments[k : k + 1], int(counts[k]), plan.stride, [0])]
        done = k + 1
    pieces = Segments.joined([*parts, plan.segments[done:]])
    if len(pieces) > len(plan.segments) and starts * plan.stride < 2 * plan.lags[-1]:
        warn(
            f"The data is resampled in blocks of {starts * plan.stride:,.0f} frames, which are not "
            f"independent at lag={plan.lags[-1]}, so errors come out too small. Use fewer blocks, or more "
            "data."
        )
    return pieces
