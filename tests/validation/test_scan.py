import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads

DATA = reference.trajectories([700, 450, 901])
FRAME_WEIGHTS = [np.random.default_rng(i).uniform(0.2, 2, len(x)) for i, x in enumerate(DATA)]


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
@pytest.mark.parametrize(("stride", "block_size"), [(1, None), (3, None), (1, 32), (4, 16)])
@pytest.mark.parametrize("weights", [None, FRAME_WEIGHTS], ids=["plain", "weighted"])
def test_each_lag_is_its_own_fit(method, stride, block_size, weights):
    lags, options = [7, 1, 60, 7, 2], {"method": method, "stride": stride, "weights": weights}
    result = ks.scan(DATA, lags, block_size=block_size, **options)
    assert result.lags.tolist() == lags
    for lag, model, timescales in zip(lags, result.models, result.timescales, strict=True):
        alone = ks.fit(DATA, lag, **options)
        assert_allclose(model.eigenvalues, reference.eigenvalues(DATA, lag, **options), atol=1e-10)
        assert_allclose(timescales, alone.timescales, rtol=1e-8)
        assert_allclose(model.mean, alone.mean, atol=1e-10)
        assert (model.method, model.diagnostics.n_pairs) == (method, alone.diagnostics.n_pairs)


@pytest.mark.parametrize("block_size", [None, 8])
def test_short_trajectories_count_at_the_lags_that_they_reach(block_size):
    data = reference.trajectories([20, 400, 3, 30, 31, 300, 1])
    with pytest.warns(ks.KoopstreamWarning, match="Skipped 4 of 7") as caught:
        result = ks.scan(data, [30, 2], block_size=block_size)
    assert len(caught) == 1
    for model in result.models:
        assert_allclose(model.eigenvalues, reference.eigenvalues(data, model.lag), atol=1e-10)


def test_lags_may_be_times_or_any_iterable():
    data = ks.source(DATA, dt=2.0)
    assert ks.scan(data, ["4 ps", 3, "0.01 ns"]).lags.tolist() == [2, 3, 5]
    assert ks.scan(data, np.arange(1, 3)).lags.tolist() == [1, 2]
    assert repr(ks.scan(data, iter([4]))) == "Scan(method='reversible', lags=[4])"


@pytest.mark.parametrize(("method", "reads"), [("reversible", 2), ("nonreversible", 1), ("symmetrized", 1)])
def test_all_lags_share_the_reads(method, reads):
    assert count_reads(lambda data: ks.scan(data, range(1, 9), method=method, scratch=False), DATA) == reads


def test_only_the_lags_that_break_down_switch_to_robust_weights():
    system = ks.systems.triple_well()
    data = ks.basis.gaussians(20)(system.points)[system.state(system.simulate(1500, 12, seed=1))]
    with pytest.warns(ks.KoopstreamWarning, match=r"At lag=\d+: "):
        result = ks.scan(data, [1, 2, 6, 11])
    with pytest.warns(ks.KoopstreamWarning):
        alone = [ks.fit(data, lag) for lag in result.lags]
    assert {model.weights.robust for model in alone} == {False, True}
    assert [model.weights.robust for model in result.models] == [model.weights.robust for model in alone]
    assert_allclose(result.timescales[:, 0], [model.timescales[0] for model in alone], rtol=1e-5)


@pytest.mark.parametrize(
    ("lags", "options", "message"),
    [
        (5, {}, "list of lags"),
        ([], {}, "list of lags"),
        ("5 ps", {}, "list of lags"),
        ([1, 0], {}, "lag=0"),
        ([1, 901], {}, "lag=901 leaves no pairs"),
        ([1], {"observable": np.square}, "only with errors=True or samples"),
        ([1], {"samples": 1}, "samples=1"),
    ],
)
def test_bad_arguments(lags, options, message):
    with pytest.raises(ks.InputError, match=message):
        ks.scan(DATA, lags, **options)


def test_an_interval_needs_replicates():
    with pytest.raises(ks.InputError, match="samples=100"):
        ks.scan(DATA, [1]).interval()


def test_a_share_of_the_kinetic_variance_has_error_bars():
    result = ks.scan(DATA, [1], dim=0.8, errors=True)
    count = len(ks.fit(DATA, 1, dim=0.8).timescales)
    assert_allclose(result.interval(), ks.scan(DATA, [1], dim=count, errors=True).interval(), rtol=1e-6)
    with pytest.raises(ks.InputError, match="level='95%' is not valid"):
        result.interval("95%")
