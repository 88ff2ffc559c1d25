import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopstream as ks
from koopstream.estimation.jobs import ResamplingJob
from tests import reference
from tests.estimation.counting import count_reads

DATA = reference.trajectories([60 + 7 * i for i in range(24)])
FRAME_WEIGHTS = [np.random.default_rng(i).uniform(0.2, 2, len(x)) for i, x in enumerate(DATA)]


@pytest.fixture(params=[True, False], ids=["by unit", "by sample"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(ResamplingJob, "_units_pay", lambda *_: request.param)


def draws(n_units, samples, seed=0):
    random = np.random.default_rng(seed)
    return [random.integers(n_units, size=n_units) for _ in range(samples)]


def timescales(data, lag, **options):
    return -lag / np.log(np.abs(reference.eigenvalues(data, lag, **options)))


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
@pytest.mark.parametrize(("stride", "block_size"), [(1, None), (3, 20)])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_replicate_is_the_fit_of_the_drawn_trajectories(method, stride, block_size, weighted, either_way):
    options = {"method": method, "stride": stride}
    weights = FRAME_WEIGHTS if weighted else None
    result = ks.bootstrap(
        DATA, 2, samples=9, seed=5, weights=weights, observable=np.square, block_size=block_size, **options
    )
    assert result.n_units == 24
    assert_allclose(result.model.timescales, timescales(DATA, 2, weights=weights, **options))
    for i, drawn in enumerate(draws(24, 9, seed=5)):
        data, own = [DATA[j] for j in drawn], weights and [weights[j] for j in drawn]
        assert_allclose(result.timescales[i], timescales(data, 2, weights=own, **options), rtol=1e-8)
        x, y, w = reference.pairs(data, 2, stride, own)
        if not weighted and method != "symmetrized":
            w = reference.koopman_weights(x, y)
        assert_allclose(result.expectations[i], w @ x**2 / w.sum(), rtol=1e-9)


def test_replicates_get_their_own_robust_weights():
    result = ks.bootstrap(DATA, 2, samples=3, robust=True)
    for i, drawn in enumerate(draws(24, 3)):
        model = ks.fit([DATA[j] for j in drawn], 2, robust=True)
        assert_allclose(result.timescales[i], model.timescales, rtol=1e-8)
        assert_allclose(result.expectations[i], model.mean, atol=1e-10)


@pytest.mark.parametrize(("blocks", "n_units"), [(None, 20), (8, 8)])
def test_few_trajectories_are_cut_into_blocks_that_lose_no_pair(blocks, n_units, either_way):
    data, size = reference.trajectories([403, 1203]), 1600 // n_units
    pieces = [x[start : start + size + 3] for x in data for start in range(0, len(x) - 3, size)]
    result = ks.bootstrap(data, 3, samples=4, blocks=blocks, block_size=50)
    assert result.n_units == len(pieces) == n_units
    assert_allclose(result.model.timescales, timescales(data, 3))
    assert_allclose(result.timescales, [timescales([pieces[j] for j in d], 3) for d in draws(n_units, 4)])


def test_blocks_shorter_than_the_lag_are_flagged():
    with pytest.warns(ks.KoopstreamWarning, match="not independent at lag=30"):
        ks.bootstrap(reference.trajectories([1000]), 30, samples=2, method="symmetrized")


def test_a_scan_has_the_same_replicates_at_each_lag(either_way):
    result = ks.scan(DATA, [3, 1, 3], samples=12, observable=[x[:, 0] ** 3 for x in DATA], block_size=100)
    assert result.interval().shape == (2, 3, 4)
    for i, lag in enumerate([3, 1, 3]):
        alone = ks.bootstrap(DATA, lag, samples=12, observable=lambda x: x[:, :1] ** 3)
        assert_allclose(result.interval(0.8)[:, i], alone.interval(0.8), rtol=1e-8)
        assert_allclose(result.bootstraps[i].expectation_interval(), alone.expectation_interval(), rtol=1e-8)


def test_all_replicates_share_two_reads():
    assert (
        count_reads(lambda data: ks.scan(data, [1, 2], samples=9, observable=abs, scratch=False), DATA) == 2
    )


def test_workers_change_nothing():
    one, three = (ks.bootstrap(DATA, 2, samples=8, workers=n, block_size=64) for n in (1, 3))
    assert_array_equal(one.timescales, three.timescales)
    assert_array_equal(one.expectations, three.expectations)


def test_a_small_budget_is_kept_by_reading_more_often(either_way):
    data = reference.trajectories([150] * 20, n_features=60)
    ample = ks.bootstrap(data, 1, samples=30, observable=abs)
    tracemalloc.start()
    with pytest.warns(ks.KoopstreamWarning, match="Allow more memory"):
        tight = ks.bootstrap(data, 1, samples=30, observable=abs, memory="6MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6e6
    assert_allclose(tight.timescales[:, :5], ample.timescales[:, :5], rtol=1e-8)
    assert_allclose(tight.expectations, ample.expectations, rtol=1e-8)


def two_states(n_bridges):
    """Runs that stay in one of two states, and a few that pass between them."""
    return [np.full(40, i % 2, float) for i in range(20)] + [np.repeat([0.0, 1, 0, 1], 10)] * n_bridges


@pytest.mark.parametrize("method", ["reversible", "symmetrized"])
def test_replicates_without_a_transition_fail_and_are_reported(method):
    expected = np.array([20 not in drawn for drawn in draws(21, 40)])
    with pytest.warns(ks.KoopstreamWarning, match=f"Of 40 bootstrap replicates, {expected.sum()} failed"):
        result = ks.bootstrap(two_states(1), 1, samples=40, method=method)
    assert_array_equal(result.failed, expected)
    assert np.isnan(result.timescales[expected]).all()
    assert np.isfinite(result.interval()).all()
    assert f"failed={expected.sum()}" in repr(result)


def test_outliers_are_reported_and_left_out():
    # Two runs that flicker dominate the rate, so the replicates that draw neither stand apart.
    data = two_states(4) + [np.arange(3000) // 3 % 2.0] * 2
    expected = np.array([drawn.max() < 24 for drawn in draws(26, 60)])
    with pytest.warns(ks.KoopstreamWarning, match=f"{expected.sum()} were rejected as outliers"):
        result = ks.bootstrap(data, 1, samples=60, blocks=2, method="symmetrized")  # No run is cut.
    assert_array_equal(result.rejected, expected)
    assert result.interval()[1, 0] < result.timescales[expected].min()


def test_an_observable_without_an_equilibrium_is_an_error():
    with pytest.raises(ks.EstimationError, match="does not determine an equilibrium"):
        ks.bootstrap(two_states(0), 1, samples=5, method="nonreversible", observable=np.square)


def test_intervals_hold_the_exact_answers():
    system, hits = ks.systems.double_well(), np.zeros(2)
    table = ks.basis.gaussians(8)(system.points)
    for seed in range(12):
        x = system.simulate(100, 100, seed=seed)
        with warnings.catch_warnings(action="ignore", category=ks.KoopstreamWarning):
            result = ks.bootstrap(table[system.state(x)], 10, samples=60, observable=system.well(x) == 0)
        intervals = result.interval()[:, 0] * system.dt, result.expectation_interval()[:, 0]
        exact = system.timescales[0], system.populations[0]
        hits += [low < value < high < 3 * value for (low, high), value in zip(intervals, exact, strict=True)]
    assert (hits >= 10).all()


def test_a_checkpoint_gives_the_same_result_and_belongs_to_its_seed(tmp_path):
    options = {"samples": 4, "observable": np.square, "checkpoint": tmp_path / "state.h5"}
    first, again = (ks.bootstrap(DATA, 2, **options) for _ in range(2))
    assert_array_equal(first.expectations, again.expectations)
    with pytest.raises(ks.KoopstreamError, match="seed"):
        ks.bootstrap(DATA, 2, seed=1, **options)


def test_bad_arguments():
    for options in {"samples": 1}, {"blocks": 1}, {"seed": -1}:
        with pytest.raises(ks.InputError, match=next(iter(options))):
            ks.bootstrap(DATA, 2, **options)
    with pytest.raises(ks.InputError, match="needs its own"):
        ks.bootstrap(DATA, 2, weights=ks.fit(DATA, 2).weights)
    with pytest.raises(ks.InputError, match="level=95"):
        ks.bootstrap(DATA, 2, samples=2).interval(95)


def test_replicates_that_only_fit_more_noise_draw_a_warning():
    noise = np.random.default_rng(0).normal(size=(20, 40, 60))
    with pytest.warns(ks.KoopstreamWarning, match="Nearly all bootstrap replicates are slower"):
        result = ks.bootstrap(noise, 1, samples=40, method="symmetrized")
    assert result.model.timescales[0] < result.interval()[0, 0]
