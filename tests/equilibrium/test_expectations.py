import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference

DATA = reference.trajectories([500, 320, 411])
OTHER = [np.cos(x[:, :2]) for x in DATA]
FRAME_WEIGHTS = [np.random.default_rng(i).uniform(0, 2, len(x)) for i, x in enumerate(DATA)]


@pytest.fixture(params=["none", "per frame", "logarithms", "Koopman", "strided model", "robust"])
def weighting(request):
    """Weights as a call takes them, and the weight of every frame, which is 0 where no pair starts."""
    if request.param == "none":
        return None, [np.ones(len(x)) for x in DATA]
    if request.param == "per frame":
        return FRAME_WEIGHTS, FRAME_WEIGHTS
    if request.param == "logarithms":
        return ks.frame_weights([np.log(w) + 2000 for w in FRAME_WEIGHTS], log=True), FRAME_WEIGHTS
    stride = 3 if request.param == "strided model" else 1
    model = ks.fit(DATA, 4, stride=stride, robust=request.param == "robust")
    dense = [np.zeros(len(x)) for x in DATA]
    for w, x in zip(dense, DATA, strict=True):
        w[:-4:stride] = model.weights(x[:-4:stride])
    return model if stride > 1 else model.weights, dense


@pytest.mark.parametrize("block_size", [None, 17])
def test_expectation(weighting, block_size):
    weights, dense = weighting
    x, w, model = np.concatenate(DATA), np.concatenate(dense), ks.fit(DATA, 1)
    for observable, values in [
        (None, x),
        (OTHER, np.cos(x[:, :2])),
        (model.transform, model.transform(x)),
        (lambda x: x[:, 0] > 0, x[:, 0] > 0),
        (lambda x: x[:, :, None] * x[:, None], x[:, :, None] * x[:, None]),
    ]:
        actual = ks.expectation(weights, DATA, observable, block_size=block_size)
        assert np.shape(actual) == values.shape[1:]
        assert_allclose(actual, np.average(values, 0, w), atol=1e-11)


@pytest.mark.parametrize("block_size", [None, 17])
def test_correlation(weighting, block_size):
    weights, dense = weighting
    lags = [25, 0, 4, 2, 4]
    actual = ks.correlation(weights, DATA, None, OTHER, lag=lags, block_size=block_size)
    for lag, matrix in zip(lags, actual, strict=True):
        x, y, w = reference.pairs(DATA, lag, weights=dense)
        assert_allclose(matrix, (x.T * w) @ np.cos(y[:, :2]) / w.sum(), atol=1e-11)
    single = ks.correlation(weights, DATA, lambda x: x[:, 1], lag=4)
    assert single == pytest.approx(np.average(x[:, 1] * y[:, 1], weights=w))


def test_slow_coordinates_decay_with_their_eigenvalues():
    data = ks.source(DATA, dt=0.5)
    model = ks.fit(data, 4)
    matrix = ks.correlation(model, data, model.transform)
    assert_allclose(np.diag(matrix), model.eigenvalues, atol=1e-10)
    assert_allclose(ks.correlation(model, data, model.transform, lag="2 ps"), matrix)


def test_the_double_well_has_its_exact_populations_and_correlation():
    system = ks.systems.double_well()
    x = system.simulate(3000, 100, seed=0)
    data, left = ks.basis.gaussians(8)(system.points)[system.state(x)], system.well(x) == 0
    model, exact = ks.fit(data, 10), system.well(system.points) == 0
    assert ks.expectation(model, data, left) == pytest.approx(system.populations[0], abs=0.03)
    assert ks.expectation(None, data, left) > 0.7
    staying = (system.equilibrium * exact) @ system.transition_matrix(10) @ exact
    assert ks.correlation(model, data, left).item() == pytest.approx(staying, abs=0.03)


def test_weights_are_flagged_away_from_their_own_pairs():
    model = ks.fit(DATA, 4)
    with pytest.warns(ks.KoopstreamWarning, match="only on their own data"):
        ks.expectation(model, DATA[:2])
    with pytest.warns(ks.KoopstreamWarning, match="correlation is biased"):
        ks.correlation(model, DATA, lag=100)


def test_a_checkpoint_tells_the_observables_apart(tmp_path):
    ks.correlation(None, DATA, np.cos, lag=1, checkpoint=tmp_path / "state.h5")
    with pytest.raises(ks.KoopstreamError, match="observable"):
        ks.correlation(None, DATA, None, np.cos, lag=1, checkpoint=tmp_path / "state.h5")


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (np.sum, "one value or row per frame"),
        (lambda x: x * 1j, "real numbers"),
        (lambda x: np.where(x[:, 0] == DATA[1][7, 0], np.nan, 0), "frame 7 of trajectory 1"),
        (OTHER[:2], "3 trajectories"),
        ([x[1:] for x in OTHER], "500 frames"),
    ],
)
def test_bad_observables(observable, message):
    with pytest.raises(ks.InputError, match=message):
        ks.expectation(None, DATA, observable)


def test_bad_weights_and_lags():
    with pytest.raises(ks.InputError, match="no Koopman weights"):
        ks.expectation(ks.fit(DATA, 1, method="symmetrized"), DATA)
    with pytest.raises(ks.InputError, match="weights come first"):
        ks.expectation(DATA, ks.fit(DATA, 1))
    with pytest.raises(ks.EstimationError, match="positive sum"):
        ks.expectation([0 * w for w in FRAME_WEIGHTS], DATA)
    for lag, message in (None, "no lag of their own"), ([], "empty"), (-1, "lag=-1"), (500, "no pairs"):
        with pytest.raises(ks.InputError, match=message):
            ks.correlation(None, DATA, lag=lag)


@pytest.mark.parametrize("average", [ks.expectation, ks.correlation, ks.histogram])
def test_other_data_of_the_same_size_is_refused(average):
    data = np.array(reference.trajectories([30] * 40, n_features=2, start=1))
    with pytest.raises(ks.InputError, match="is not that of the weights"):
        average(ks.fit(data, 1), data / 2)
