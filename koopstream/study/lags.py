"""The lags that a study tries, and the one that it takes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.options import PassOptions
from ..estimation.fit import fit
from ..solvers.model import Model
from ..solvers.pcca import count_states
from ..sources.collection import Source
from ..validation.scan import Scan

_LAGS = np.outer(10 ** np.arange(9), [1, 2, 5]).ravel()
_MOST_LAGS = 9
_JUDGED_PROCESSES = 3
# Where the lag doubles, a timescale still has about as far to go as it has just risen. It has levelled off
# if it rose by less than this share, and a longer lag is no gain if by less than this part of its error.
LEVEL, _NEGLIGIBLE = 0.05, 0.25
_BEYOND_NOISE = 3  # In standard errors.
_FEWEST_FRAMES = 12  # Shorter runs leave no room to compare lags.


class Rise(NamedTuple):
    """How a timescale changes from one lag of a scan to a longer one. `share` is per doubling of the lag."""

    process: int
    lags: tuple[int, int]
    timescales: tuple[float, float]
    share: float
    error: float

    @property
    def levelled(self) -> bool:
        # A timescale collapses if a process rests on a few pairs that the longer lag does not have.
        return -np.log(2) < self.share <= max(LEVEL, self.error / 2)


def _typical_length(lengths: Sequence[int]) -> int:
    """Half of all frames lie in runs that are at least so long."""
    ordered = np.sort(lengths)
    return int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def judging_length(data: Source) -> int:
    """The typical length of the runs that can compare lags, unless these hold hardly any of the data."""
    longer = [length for length in data.lengths if length >= _FEWEST_FRAMES]
    return _typical_length(longer if sum(longer) >= sum(data.lengths) / 10 else data.lengths)


def learning_lag(data: Source, options: PassOptions) -> int:
    """A lag at which fast motions have decayed and the slowest has not, judged by one linear model."""
    longest = max(1, _typical_length(data.lengths) // 6)
    slowest = fit(data, min(5, longest), method="symmetrized", dim=1, **options).timescales[0]
    return int(_LAGS[np.clip(max(slowest / 10, min(slowest, 5)), 1, longest) >= _LAGS][-1])


def scanned_lags(data: Source, learned: int, given: int | None) -> list[int]:
    """Lags around that of the cells. A given lag is among them, with twice itself to compare it with."""
    longest = max(1, judging_length(data) // 2)
    lags = _LAGS[min(longest, 20 * learned) >= _LAGS][-_MOST_LAGS:].tolist()
    if given is None:
        return lags
    later = [2 * given] if 2 * given <= longest else []
    return sorted({lag for lag in lags if not given < lag < 2 * given} | {given, *later})


def rise_after(scan: Scan, k: int) -> Rise | None:
    """The rise of the slow timescale that is furthest from level at lag number k, or before the last lag.

    If all are level there, it is any clear rise that follows at a longer lag.
    """
    if (k := min(k, len(scan.models) - 2)) < 0:
        return None
    lags, times = scan.lags[k : k + 2].tolist(), scan.timescales[k : k + 2, :_JUDGED_PROCESSES]
    rises = []
    for i, (now, later) in enumerate(times.T.tolist()):
        # A process that is over within a lag or two is not resolved, and its timescale follows the lag.
        if i == 0 or now > max(2 * lags[1], times[0, 0] / 10):
            share = np.log(later / now) / np.log2(lags[1] / lags[0]) if 0 < now < np.inf else np.inf
            error = np.nan_to_num(scan.uncertainties[k].timescale_errors[i] / now)
            rises.append(Rise(i, (lags[0], lags[1]), (now, later), float(share), float(error)))
    rise = max(rises, key=lambda rise: (not rise.levelled, rise.share / max(rise.error, 1e-3)))
    return (
        max(_later_rises(scan, k), key=lambda each: each.timescales, default=rise) if rise.levelled else rise
    )


def _later_rises(scan: Scan, k: int) -> Iterator[Rise]:
    """Clear rises of the slowest timescale beyond the next lag.

    A slow process that the features see only through noise has a small eigenvalue. At short lags it lies
    below faster processes, whose timescales are level.
    """
    lag, now = int(scan.lags[k]), float(scan.timescales[k, 0])
    for each in scan.uncertainties[k + 2 :]:
        later, doublings = float(each.timescales[0]), np.log2(each.model.lag / lag)
        # Noise gives eigenvalues of both signs, so the most negative one shows how far it reaches.
        above_noise = later > each.model.lag or each.model.eigenvalues[0] > -2 * each.model.eigenvalues.min()
        if 0 < now < later < np.inf and above_noise:
            share, error = np.log(later / now) / doublings, each.timescale_errors[0] / later / doublings
            if share > LEVEL + _BEYOND_NOISE * error:
                yield Rise(0, (lag, each.model.lag), (now, later), float(share), float(error))


def level_lag(scan: Scan) -> int:
    """The number of the first lag after which the timescales gain nothing, or else gain least."""
    rises = {k: rise for k in range(len(scan.models) - 1) if (rise := rise_after(scan, k))}
    # Once the lag is as long as the slowest timescale, any flatness is chance.
    rises = {k: rise for k, rise in rises.items() if k == 0 or scan.timescales[k, 0] > 1.5 * scan.lags[k]}
    # A lag that most runs are too short for would lose the states that only they have seen.
    pairs = [model.diagnostics.n_pairs for model in scan.models]
    rises = {k: rise for k, rise in rises.items() if pairs[k] >= pairs[0] / 3}
    # A plateau that ends in a rise lacks the slowest process altogether, up to its last lag.
    end = max((k + 1 for k, rise in rises.items() if rise.lags[1] > scan.lags[k + 1]), default=-1)
    rises = {k: rise for k, rise in rises.items() if k > end} or rises
    if levelled := [k for k, rise in rises.items() if rise.levelled]:
        # As the lag nears the timescale of a faster process, the gap that sets its state apart closes.
        counts = {k: _count_states(scan.models[k]) for k in levelled}
        rises = {k: rises[k] for k in levelled if counts[k] >= counts[levelled[0]]}
    level = [k for k, rise in rises.items() if rise.share <= min(LEVEL, _NEGLIGIBLE * rise.error)]
    return level[0] if level else min(rises, key=lambda k: rises[k].share, default=0)


def _count_states(model: Model) -> int:
    times = model.timescales[model.eigenvalues > 0]
    return count_states(times, model.lag) if len(times) else 1
