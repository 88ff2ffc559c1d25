import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads

DATA = reference.trajectories([500, 320, 411])
FRAME_WEIGHTS = [np.random.default_rng(i).uniform(0, 2, len(x)) for i, x in enumerate(DATA)]
EDGES = np.array([-3, -1, 0, 0.5, 4])


def first(dims):
    return lambda x: x[:, :dims]


@pytest.mark.parametrize(
    ("dims", "bins", "limits", "numpy_form"),
    [
        (1, 7, None, (7, None)),
        (1, 7, (-1, 2), (7, [(-1, 2)])),
        (1, np.int64(7), [(-1, 2)], (7, [(-1, 2)])),
        (1, EDGES, None, ([EDGES], None)),
        (1, [0.0, 1.0], None, ([[0, 1]], None)),
        (1, range(-2, 3), None, ([np.arange(-2, 3)], None)),
        (2, 5, None, (5, None)),
        (2, 5, (-1, 2), (5, [(-1, 2)] * 2)),
        (2, (3, 6), None, ((3, 6), None)),
        (2, np.array([3, 6]), np.array([(-1, 2), (0, 1)]), ((3, 6), [(-1, 2), (0, 1)])),
        (2, 4, [None, (0, 1)], (4, [None, (0, 1)])),
        (2, EDGES, None, ([EDGES] * 2, None)),
        (2, (EDGES, EDGES[1:]), None, ((EDGES, EDGES[1:]), None)),
        (2, (EDGES, 3), None, ((EDGES, 3), None)),
        (2, (3, EDGES), [(0, 1), None], ((3, EDGES), [(0, 1), None])),
    ],
)
def test_every_form_of_bins_and_range_matches_numpy(dims, bins, limits, numpy_form):
    x, y, _ = reference.pairs(DATA, 3)
    frames = np.concatenate(DATA)
    for weights, values, w in [
        (ks.fit(DATA, 3), x, reference.koopman_weights(x, y)),
        (FRAME_WEIGHTS, frames, np.concatenate(FRAME_WEIGHTS)),
        (None, frames, np.ones(len(frames))),
    ]:
        result = ks.histogram(weights, DATA, first(dims), bins=bins, range=limits, block_size=200)
        expected, edges = np.histogramdd(values[:, :dims], *numpy_form, weights=w / w.sum())
        assert_allclose(result.probabilities, expected, atol=1e-12)
        assert_allclose(np.concatenate(result.edges), np.concatenate(edges))


def test_density_and_free_energy_allow_for_the_width_of_a_bin():
    result = ks.histogram(None, np.array([0.5, 1.5, 2.5, 2.6, 2.7, 9.0]), bins=[0, 2, 3, 4])
    assert_allclose(result.centers[0], [1, 2.5, 3.5])
    assert_allclose(result.density, [1 / 6, 1 / 2, 0])
    assert_allclose(result.free_energy, [np.log(3), 0, np.inf])


def test_the_triple_well_has_its_exact_free_energy():
    system = ks.systems.triple_well()
    x = system.simulate(8000, 25, seed=0)
    data = ks.basis.gaussians(40)(system.points)[system.state(x)]
    result = ks.histogram(ks.fit(data, 1), data, x, bins=system.edges)
    exact = system.beta * (system.energies - system.energies.min()).reshape(system.shape)
    assert np.abs(result.free_energy - exact)[exact < 2].mean() < 0.1
    assert result.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize("values", [[2.0, 2.0], [1e20, 1e20], [1.0, 1 + 2e-16]])
def test_a_constant_gets_bins_of_some_width(values):
    assert_allclose(ks.histogram(None, np.array(values), bins=3).probabilities, [0, 1, 0])


@pytest.mark.parametrize(("limits", "reads"), [(None, 2), ((0, 1), 1)])
def test_a_range_saves_a_read(limits, reads):
    assert count_reads(lambda x: ks.histogram(None, x, first(1), range=limits, scratch=False), DATA) == reads


def test_a_checkpoint_belongs_to_its_bins(tmp_path):
    ks.histogram(None, DATA, first(1), bins=EDGES, checkpoint=tmp_path / "state.h5")
    with pytest.raises(ks.KoopstreamError, match="bins"):
        ks.histogram(None, DATA, first(1), bins=EDGES + 1, checkpoint=tmp_path / "state.h5")


@pytest.mark.parametrize(
    ("dims", "options", "message"),
    [
        (3, {}, "one or two values per frame"),
        (1, {"bins": (3, 4)}, "describe two"),
        (2, {"range": [(0, 1)] * 3}, "3 dimensions"),
        (1, {"bins": EDGES, "range": (0, 1)}, "range has no use"),
        *[(1, {"bins": bins}, "bins=") for bins in (0, 2.5, "auto", None, [], EDGES[::-1], ["a", "b"])],
        *[(1, {"range": ends}, "range=") for ends in (3, (1, 0), (0, np.inf), (0, np.nan), (0, 1, 2), "x")],
    ],
)
def test_bad_arguments(dims, options, message):
    with pytest.raises(ks.InputError, match=message):
        ks.histogram(None, DATA, first(dims), **options)
