import numpy as np
import pytest

from koopstream.moments import few_features
from koopstream.moments import kernel as kernel_module
from koopstream.moments.batches import Pairs
from koopstream.moments.dense import NARROW, Multiplier
from koopstream.moments.frames import as_block
from koopstream.moments.kernel import Kernel
from koopstream.moments.sums import resampled
from koopstream.runtime.machine import blas_threads


@pytest.fixture(params=[1, 2])
def threads(request):
    """Wide frames go to the tiles with one thread, and to BLAS with more."""
    with blas_threads(request.param):
        yield


@pytest.fixture(params=[0, 19])
def most_features(request, monkeypatch):
    """The processor decides whether few features go to the tiles. Both ways are tested on any."""
    monkeypatch.setattr(few_features, "MOST_FEATURES", request.param)


def summed(frames, first, lag, weights, symmetric, mixed=False):
    first = first.astype(np.int32)
    kernel = Kernel(frames.shape[1], Multiplier(frames.shape[1]), symmetric, mixed)
    kernel.add(as_block(frames), Pairs(first, first + np.int32(lag), weights))
    return kernel.finish()


def dense(sums, frames, first, lag, weights):
    z = np.column_stack([frames - sums.origin, np.ones(len(frames))])
    x, y, w = z[first], z[first + lag], np.ones(len(first)) if weights is None else weights
    xx, xy, yy, dd = ((a.T * w) @ b for a, b in [(x, x), (x, y), (y, y), (y - x, y - x)])
    return [xx + yy, dd] if sums.symmetric else [xx, xy, yy]


def assert_sums(sums, frames, first, lag, weights, tolerance=1e-13):
    mass = len(first) if weights is None else np.abs(weights).sum()
    error = tolerance * mass * (1 + (frames - sums.origin).var())
    for actual, expected in zip(sums.matrices, dense(sums, frames, first, lag, weights), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=error)


@pytest.mark.parametrize("n_features", [*range(1, 21), 23, 24, 47, NARROW - 1, NARROW, NARROW + 5])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.usefixtures("threads", "most_features")
def test_every_width_matches_dense_products(n_features, symmetric, weighted):
    random = np.random.default_rng(n_features)
    lag = int(random.integers(1, 30))
    frames = random.normal(3, 1, (1900, n_features)).astype([np.float32, np.float64][n_features % 2])
    first = np.flatnonzero(random.random(1900 - lag) < 0.9)
    weights = random.normal(0.5, 1, len(first)) * (random.random(len(first)) < 0.9) if weighted else None
    assert_sums(summed(frames, first, lag, weights, symmetric), frames, first, lag, weights)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.usefixtures("most_features")
def test_pairs_need_not_fill_a_vector(symmetric, weighted):
    random = np.random.default_rng(0)
    frames = random.normal(3, 1, (50, 5))
    for count in range(1, 40):
        first, weights = np.arange(count), random.random(count) if weighted else None
        assert_sums(summed(frames, first, 2, weights, symmetric), frames, first, 2, weights)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_sparse_frames_are_recognised_and_match(symmetric, weighted, binary, monkeypatch):
    random = np.random.default_rng(1)
    frames = (random.random((700, 70)) < 0.05) * (1.0 if binary else random.normal(size=(700, 70)))
    frames[:, :10] = 1 - frames[:, :10]  # Contacts that are mostly formed.
    frames[:, 10] = 0.1
    first, weights = np.arange(697), random.normal(1, 1, 697) if weighted else None
    monkeypatch.setattr(kernel_module, "batches", None)
    exact = binary and not weighted
    assert_sums(
        summed(frames, first, 3, weights, symmetric), frames, first, 3, weights, 0 if exact else 1e-13
    )


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.usefixtures("threads")
def test_mixed_precision_is_as_accurate_as_float32_after_centring(symmetric):
    random = np.random.default_rng(2)
    frames, first = random.normal(1e6, 1, (2000, 200)), np.arange(1995)
    weights = random.random(1995) if symmetric else None
    sums = summed(frames, first, 5, weights, symmetric, mixed=True)
    assert sums.rounding == np.finfo(np.float32).eps
    assert_sums(sums, frames, first, 5, weights, 1e-6)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_mixed_precision_rounds_only_what_features_do_not_share(symmetric, kind):
    random = np.random.default_rng(5)
    frames = random.normal(size=(2000, 6)) @ random.normal(size=(6, 200)) + 0.01 * random.normal(
        size=(2000, 200)
    )
    frames[:, 3], frames[:, 4] = 0.1, frames[:, 5]
    frames, first = (frames * np.logspace(-3, 3, 200)).astype(kind), np.arange(1995)
    weights = random.random(1995) if symmetric else None
    sums, sizes = summed(frames, first, 5, weights, symmetric, mixed=True), np.ptp(frames, axis=0)
    assert np.median(sums.multiplied_squares[sizes > 0] / frames.var(axis=0)[sizes > 0]) < 1e-3
    # The size 0 asks that the constant feature stays exactly on its origin.
    sizes = np.append(sizes, 1.0)
    for actual, expected in zip(sums.matrices, dense(sums, frames, first, 5, weights), strict=True):
        assert np.all(np.abs(actual - expected) <= 1e-6 * len(first) * np.outer(sizes, sizes))


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_mixed_precision_gives_way_where_float32_has_no_room(scale):
    frames = np.random.default_rng(3).normal(size=(500, 200))
    frames[:, 7] *= scale
    sums = summed(frames, np.arange(499), 1, None, False, mixed=True)
    assert sums.matrices[0][7, 7] == pytest.approx(np.sum((frames[:-1, 7] - sums.origin[7]) ** 2), rel=1e-12)


def test_the_least_weights_do_no_harm():
    frames, first = np.random.default_rng(6).normal(size=(9, 2)), np.arange(8)
    weights = np.array([1.0, 0, 5e-324, 0, 5e-324, 5e-324, 1e-200, 1.0])
    assert_sums(summed(frames, first, 1, weights, True), frames, first, 1, weights)


def test_resampled_sums_are_those_of_repeated_data():
    frames = np.random.default_rng(4).normal(5, 1, (90, 3))
    starts = np.arange(0, 30), np.arange(30, 50), np.arange(50, 88)
    counts = np.array([[2, 0, 1], [0, 3, 0]])
    parts = [summed(frames, first, 2, None, False) for first in starts]
    for row, sums in zip(counts, resampled(parts, counts), strict=True):
        first = np.concatenate([np.tile(each, count) for each, count in zip(starts, row, strict=True)])
        assert sums.totals.n_pairs == len(first)
        assert_sums(sums, frames, first, 2, None)
