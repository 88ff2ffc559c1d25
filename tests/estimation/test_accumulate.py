import warnings

import h5py
import numpy as np
import pytest

import koopstream as ks
from tests import reference


@pytest.mark.parametrize("seed", range(80))
def test_any_block_size_lag_stride_and_worker_count_gives_the_dense_moments(seed):
    random = np.random.default_rng(seed)
    lag, stride = int(random.choice([1, 2, 7, 50, 300])), int(random.choice([1, 1, 2, 3, 7, 60]))
    data = reference.trajectories([700, *random.integers(1, 500, 5)], int(random.integers(1, 15)), seed)
    data = [x.astype(random.choice([np.float32, np.float64])) for x in data]
    weights = [random.normal(1.5, 1, len(x)) for x in data] if seed % 2 else None
    if weights:
        weights[0][:200] = np.resize([1.0, -1.0], 200)
        weights[1][:] = 0
    options = {"block_size": int(random.choice([2, 5, 64, 1000])), "workers": int(random.integers(1, 5))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Skipped")
        moments = ks.accumulate(data, lag, stride=stride, weights=weights, symmetric=seed % 3 == 0, **options)
    pairs = reference.pairs(data, lag, stride, weights)
    assert (moments.lag, moments.n_pairs) == (lag, len(pairs[0]))
    reference.assert_moments(moments, reference.moments(*pairs))


def test_the_number_of_workers_does_not_change_a_bit():
    data = reference.trajectories([3000, 40, 900])
    one, three = (ks.accumulate(data, 5, block_size=50, workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.cov_0t, three.cov_0t)


@pytest.mark.parametrize("symmetric", [False, True])
def test_koopman_weights_are_those_of_the_first_frame(symmetric):
    data = reference.trajectories([15] * 30)
    x, y, _ = reference.pairs(data, 2)
    weights = ks.reweight(ks.accumulate(data, 2))
    assert weights(x).min() < 0
    moments = ks.accumulate(data, 2, weights=weights, symmetric=symmetric)
    reference.assert_moments(moments, reference.moments(x, y, reference.koopman_weights(x, y)))


def test_far_frames_without_weight_cost_no_precision():
    (x,) = reference.trajectories([600])
    weights = np.ones(600)
    x[:300], weights[:300] = x[:300] + 1e9, 1e-30
    moments = ks.accumulate(x, 1, weights=weights, block_size=100)
    reference.assert_moments(moments, reference.moments(*reference.pairs([x], 1, weights=[weights])))


def test_short_trajectories_are_skipped_with_one_warning():
    with pytest.warns(ks.KoopstreamWarning, match="Skipped 2 of 3 .* array 0, array 2") as caught:
        assert ks.accumulate(reference.trajectories([5, 30, 2]), 5).n_pairs == 25
    assert len(caught) == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("options", [{}, {"block_size": 7, "workers": 2}, {"stride": 3}])
def test_nan_and_infinity_are_named_by_file_frame_and_feature(tmp_path, value, options):
    data = reference.trajectories([50, 90])
    data[1][62, 2] = value
    with h5py.File(tmp_path / "store.h5", "w") as store:
        store["a"], store["b"] = data
    with pytest.raises(ks.InputError, match=r"store.h5:/b holds (NaN|-?inf) at frame 62, feature 2"):
        ks.accumulate(ks.source(tmp_path / "store.h5", skip=2), 3, **options)


def test_too_many_features_are_refused_before_reading():
    wide = np.broadcast_to(np.float32(np.nan), (50, 1_000_000))
    with pytest.raises(ks.ResourceError, match=r"1,000,000 features need 64.0 TB"):
        ks.accumulate(wide, 1)
    with pytest.raises(ks.ResourceError, match=r"2,000 features need 260.1 MB .* 100.0 MB"):
        ks.fit(wide[:, :2000], 1, memory="100MB")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 40}, "lag=40 leaves no pairs: the longest trajectory, array 1, has 40 frames"),
        ({"lag": 0}, "lag=0 is not valid"),
        ({"lag": 1.5}, "whole number"),
        ({"lag": "5 ns"}, "does not say how far apart"),
        ({"stride": 0}, "stride=0"),
        ({"workers": 0}, "workers=0"),
        ({"memory": "plenty"}, "such as '2GB'"),
        ({"precision": "single"}, "'float64', 'mixed'"),
        ({"executor": 4}, "cannot run tasks"),
        ({"scratch": "/no/such/folder"}, "is not a folder"),
        ({"worker": 2}, "unexpected keyword argument 'worker'. Did you mean workers"),
        ({"weights": [np.ones(30)]}, "2 trajectories, but the weights have 1"),
        ({"weights": [np.ones(30), np.ones(39)]}, "array 1 has 40 frames"),
        ({"data": [np.ones((9, 2)), np.ones((9, 3))]}, "array 1 has other features than array 0: 3 .* 2"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ks.KoopstreamError, match=message):
        ks.accumulate(**{"data": reference.trajectories([30, 40]), "lag": 1} | options)


def test_weights_belong_to_their_lag_and_data():
    data = reference.trajectories([80, 80])
    weights = ks.reweight(ks.accumulate(data, 2))
    with pytest.raises(ks.InputError, match="estimated at lag=2"):
        ks.accumulate(data, 3, weights=weights)
    with pytest.warns(ks.KoopstreamWarning, match="from 156 pairs, but applied to 78"):
        ks.solve(ks.accumulate(data[:1], 2, weights=weights))
    data[1][40] += 1
    with pytest.raises(ks.InputError, match="changed between the passes"):
        ks.solve(ks.accumulate(data, 2, weights=weights))
