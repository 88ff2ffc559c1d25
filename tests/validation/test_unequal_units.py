"""Error bars where the trajectories differ widely in length or in weight, on a process with exact answers."""

import numpy as np
import pytest
from scipy.signal import lfilter

import koopstream as ks

TIMESCALE = 20


def relaxing(lengths, timescale=TIMESCALE):
    """Ornstein-Uhlenbeck runs at equilibrium, with unit variance."""
    random, decay, runs = np.random.default_rng(0), np.exp(-1 / timescale), []
    for length in lengths:
        kicks = random.normal(size=length)
        kicks[1:] *= np.sqrt(1 - decay**2)
        runs.append(lfilter([1], [1, -decay], kicks)[:, None])
    return runs


@pytest.mark.parametrize("lengths", [[50_000] + [50] * 19, [2500] * 20 + [6] * 1000])
def test_long_runs_among_many_short_ones_set_the_error(lengths):
    runs = relaxing(lengths)
    exact = np.sqrt(2 * TIMESCALE / 50_000)  # That of the mean. The short runs add next to nothing.
    errors = ks.uncertainty(ks.fit(runs, 5), runs)
    # An error from 20 units is itself uncertain by 16%.
    assert errors.standard_errors["expectation"][0] == pytest.approx(exact, rel=0.5)
    assert errors.effective_units == pytest.approx(20, rel=0.15)
    low, high = ks.bootstrap(runs, 5, samples=60).expectation_interval()[:, 0]
    assert (high - low) / 4 == pytest.approx(exact, rel=0.6)


def test_weight_that_lies_in_a_few_blocks_is_named():
    runs, weights = relaxing([50_000]), [np.exp(np.linspace(0, 30, 50_000))]
    with pytest.warns(ks.KoopstreamWarning, match="Most of the weight lies in about 2 of the 20"):
        errors = ks.uncertainty(ks.fit(runs, 1, weights=weights), runs, weights=weights)
    assert errors.effective_units == pytest.approx(1 / np.tanh(30 / 20 / 2), rel=1e-3)
    with pytest.warns(ks.KoopstreamWarning) as caught:
        ks.bootstrap(runs, 1, weights=weights, samples=60)
    assert any("Most of the weight lies in" in str(each.message) for each in caught)


def test_blocks_that_are_short_against_the_slowest_timescale_are_named():
    runs = relaxing([20_000], timescale=100)
    with pytest.warns(ks.KoopstreamWarning, match="blocks of 50 frames, which are not independent at a time"):
        ks.uncertainty(ks.fit(runs, 1), runs, blocks=400)
    runs = relaxing([100] * 60, timescale=100)
    with pytest.warns(ks.KoopstreamWarning, match="blocks of 33 frames, which are not independent at a time"):
        ks.uncertainty(ks.fit(runs, 1, method="symmetrized"), runs, blocks=180)


def test_groups_of_sorted_runs_are_named_as_such():
    runs, weights = (
        relaxing([10] * 4000, timescale=2),
        [np.full(10, 1e4 if i < 40 else 1) for i in range(4000)],
    )
    with pytest.warns(ks.KoopstreamWarning, match="200 consecutive groups.* about 2 of these.* shuffle"):
        ks.uncertainty(ks.fit(runs, 1, weights=weights), runs, weights=weights)
    order = np.random.default_rng(0).permutation(4000)
    runs, weights = [runs[i] for i in order], [weights[i] for i in order]
    assert not ks.uncertainty(ks.fit(runs, 1, weights=weights), runs, weights=weights).problems
