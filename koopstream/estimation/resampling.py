"""The units that resampling draws: whole trajectories, or blocks of time where there are few."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..engine.plan import Plan, divide
from ..errors import InputError, warn, whole_number

_ENOUGH_UNITS = 20


def with_units(plan: Plan, blocks: int | None) -> Plan:
    """The plan with each segment a unit of its own, and trajectories cut into about `blocks` in all.

    By default they are cut only if there are too few. A pair belongs to the block of its first frame.
    """
    if blocks is None and len(plan.segments) >= _ENOUGH_UNITS:
        pieces = list(plan.segments)
    else:
        size = plan.n_starts / (_ENOUGH_UNITS if blocks is None else whole_number("blocks", blocks, least=2))
        pieces = [
            piece
            for segment in plan.segments
            for part in divide(
                [segment], max(1, round(segment.n_starts(plan.stride) / size)), plan.stride, [0]
            )
            for piece in part
        ]
        if len(pieces) > len(plan.segments) and size * plan.stride < 2 * plan.lags[-1]:
            warn(
                f"The data is resampled in blocks of {size * plan.stride:,.0f} frames, which are not "
                f"independent at lag={plan.lags[-1]}, so errors come out too small. Use fewer blocks, or "
                "more data."
            )
    if len(pieces) < 2:
        raise InputError("A single pair cannot be resampled. Give more data, or choose a smaller lag.")
    return replace(plan, segments=tuple(piece._replace(unit=i) for i, piece in enumerate(pieces)))


def draw_counts(n_units: int, samples: int, seed: int) -> NDArray[np.int16]:
    """How often each of `samples` replicates draws each unit, with replacement."""
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    draws = (random.integers(n_units, size=n_units) for _ in range(samples))
    return np.array([np.bincount(drawn, minlength=n_units).astype(np.int16) for drawn in draws], np.int16)
