import numpy as np
import pytest

import koopstream as ks
from koopstream.moments import accumulator as accumulator_module
from tests import reference


@pytest.mark.parametrize("seed", range(40))
def test_any_chunking_gives_the_dense_moments(seed, monkeypatch):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 60))
    monkeypatch.setattr(accumulator_module, "block_frames", lambda n_features, lag: size)
    lag, stride = int(random.integers(1, 40)), int(random.integers(1, 4))
    data = reference.trajectories([150, *random.integers(1, 120, 4)], seed=seed)
    weights = [random.normal(1, 1, len(x)) for x in data] if seed % 2 else None
    accumulator = ks.Accumulator(lag, stride=stride, symmetric=seed % 3 == 0)
    for i, x in enumerate(data):
        for chunk in np.split(np.arange(len(x)), np.sort(random.integers(0, len(x) + 1, 8))):
            accumulator.add(x[chunk], weights[i][chunk] if weights else None)
        if seed % 4 == 0:
            accumulator.moments()
        accumulator.end_trajectory()
    pairs = reference.pairs(data, lag, stride, weights)
    assert accumulator.moments().n_pairs == len(pairs[0])
    reference.assert_moments(accumulator.moments(), reference.moments(*pairs))


def test_two_loops_give_the_model_of_fit():
    data = reference.trajectories([60] * 20)

    def loop(weights):
        accumulator, buffer = ks.Accumulator("4 ps", dt=2), np.empty((20, 4))
        for x in data:
            for chunk in np.split(x, 3):
                buffer[:] = chunk
                accumulator.add(buffer, weights)
            accumulator.end_trajectory()
        return accumulator.moments()

    model = ks.solve(loop(ks.reweight(loop(None))))
    np.testing.assert_allclose(model.eigenvalues, reference.eigenvalues(data, 2), atol=1e-11)
    assert (model.dt, model.weights.lag) == (2, 2)


@pytest.mark.parametrize(
    ("frames", "weights", "message"),
    [
        (np.zeros((5, 3)), None, "4 features per frame"),
        (np.array([[0, 0, 0, 0], [0, np.nan, 0, 0]]), None, "Trajectory 0 holds NaN at frame 21, feature 1"),
        (np.zeros((5, 4)), np.ones(5), "other weights"),
        (np.zeros((5, 4)), np.ones(4), "4 weights for 5 frames"),
        (np.zeros((2, 5, 4)), None, "one trajectory at a time"),
        ("run.xtc", None, "real numbers"),
    ],
)
def test_a_refused_chunk_loses_nothing(frames, weights, message):
    (x,) = reference.trajectories([40])
    accumulator = ks.Accumulator(3)
    accumulator.add(x[:20])
    with pytest.raises(ks.InputError, match=message):
        accumulator.add(frames, weights)
    accumulator.add(x[20:])
    reference.assert_moments(accumulator.moments(), reference.moments(*reference.pairs([x], 3)))


def test_no_pairs_is_an_error():
    accumulator = ks.Accumulator(5)
    accumulator.add(np.zeros((5, 2)))
    with pytest.raises(ks.InputError, match="lag=5 leaves no pairs.* 5 frames"):
        accumulator.moments()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_weights_does_not_matter(scale):
    (x,) = reference.trajectories([300])
    accumulator, weights = ks.Accumulator(1), np.linspace(1, 2, 300)
    accumulator.add(x, scale * weights)
    expected = reference.eigenvalues([x], 1, weights=[weights])
    np.testing.assert_allclose(ks.solve(accumulator.moments()).eigenvalues, expected)


def test_finite_frames_whose_sum_overflows_are_accepted():
    frames = np.random.default_rng(0).uniform(1e37, 1e38, size=(200, 2)).astype(np.float32)
    accumulator = ks.Accumulator(1)
    accumulator.add(frames)
    np.testing.assert_allclose(
        accumulator.moments().mean_0, frames[:-1].mean(axis=0, dtype=float), rtol=1e-12
    )
