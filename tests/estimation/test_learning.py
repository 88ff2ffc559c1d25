import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads

TORSIONS = ks.systems.four_torsions()


@pytest.fixture(scope="module")
def runs():
    return TORSIONS.simulate(100, 199, seed=3, start="wells")


@pytest.fixture(scope="module")
def basis(runs):
    return ks.learn_basis(runs, 5, n=40)


@pytest.fixture(scope="module")
def cells(runs, basis):
    return ks.source(runs, basis=basis)


def one_hot(cells):
    return [cells.read(i) for i in range(len(cells))]


def test_cells_find_the_timescale_that_a_linear_model_misses():
    runs = TORSIONS.simulate(25, 4999, seed=0)
    learned = ks.fit(ks.source(runs, basis=ks.learn_basis(runs, 5, n=100)), 5)
    # About 50 visits to each well leave an error of 15% in its timescale.
    assert learned.timescales[:3] == pytest.approx(TORSIONS.timescales[:3], rel=0.45)
    assert ks.fit(runs, 5).timescales[0] < TORSIONS.timescales[0] / 3


def test_the_model_is_deeptimes_reversible_markov_model(runs, cells):
    labels = [frames.argmax(axis=1) for frames in one_hot(cells)]
    counts = TransitionCountEstimator(5, "sliding").fit(labels).fetch_model().submodel_largest()
    theirs = MaximumLikelihoodMSM(maxerr=1e-13).fit(counts).fetch_model()
    model = ks.fit(cells, 5)
    np.testing.assert_allclose(model.timescales[:4], theirs.timescales(4), rtol=1e-7)
    np.testing.assert_allclose(model.mean[counts.state_symbols], theirs.stationary_distribution, rtol=1e-7)
    np.testing.assert_allclose(ks.expectation(model, cells), model.mean, atol=1e-12)
    assert min(each.min() for each in ks.weigh(model.weights, runs)) >= 0


def test_counting_labels_gives_the_moments_of_the_indicators(cells):
    x, y, w = reference.pairs(one_hot(cells), 5, stride=2)
    reference.assert_moments(ks.accumulate(cells, 5, stride=2, block_size=300), reference.moments(x, y, w))


def test_a_store_of_the_indicators_gives_the_same_model(cells, tmp_path):
    ks.featurize(cells, tmp_path / "cells.h5")
    stored = ks.fit(tmp_path / "cells.h5", 5)
    np.testing.assert_allclose(stored.eigenvalues[:5], ks.fit(cells, 5).eigenvalues[:5], rtol=1e-9)


def test_labels_are_still_counted_after_skip(runs, basis):
    skipped = ks.source(ks.source(runs, basis=basis), skip=3, every=2)
    assert skipped.compact[0].n_labels == basis.size
    np.testing.assert_array_equal(skipped.before_cells.read(1), runs[1, 3::2])


def test_shards_and_saved_parts_give_the_same_model(runs, basis, cells, tmp_path):
    ks.save(basis, tmp_path / "basis.h5")
    again = ks.source(runs, basis=ks.load(tmp_path / "basis.h5"))
    ks.save(
        ks.reweight(ks.merge([ks.accumulate(again, 5, shard=(i, 3)) for i in range(3)])), tmp_path / "w.h5"
    )
    second = [ks.accumulate(runs, 5, weights=ks.load(tmp_path / "w.h5"), shard=(i, 2)) for i in range(2)]
    ks.save(ks.solve(ks.merge(second)), tmp_path / "model.h5")
    model, expected = ks.load(tmp_path / "model.h5"), ks.fit(cells, 5)
    np.testing.assert_allclose(model.eigenvalues, expected.eigenvalues, atol=1e-10)
    np.testing.assert_allclose(
        ks.project(model, runs, dim=1)[0], expected.transform(cells.read(0), 1), atol=1e-7
    )


def test_the_cells_depend_on_the_seed_alone(runs, basis, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        for options in {"block_size": 700}, {"executor": executor}, {"checkpoint": tmp_path / "progress"}:
            np.testing.assert_allclose(
                ks.learn_basis(runs, 5, n=40, **options).centres, basis.centres, atol=1e-7
            )
    assert ks.learn_basis(runs, 5, n=40, seed=1) != basis == pickle.loads(pickle.dumps(basis))


def test_learning_reads_twice():
    assert count_reads(lambda data: ks.learn_basis(data, 2), reference.trajectories([500] * 3)) == 2


def test_a_state_that_a_uniform_sample_would_miss_gets_a_cell():
    x = np.random.default_rng(0).normal(size=(1_000_000, 1)).astype(np.float32)
    x[500_000:500_008] += 30
    labels = ks.learn_basis(x, 1, n=10).labels(x)[:, 0]
    assert set(labels[500_000:500_008]).isdisjoint(labels[:500_000])


def test_the_smooth_model_is_tica(runs, cells):
    smooth, tica = ks.fit(cells, 5).smooth, ks.fit(runs, 5, method="symmetrized")
    np.testing.assert_allclose(smooth.correlations, tica.correlations, atol=1e-9)
    np.testing.assert_allclose(ks.project(smooth, cells, dim=2)[0], tica.transform(runs[0], 2), atol=1e-9)
    assert ks.interop.export(ks.fit(cells, 5), "csv") == ks.interop.export(smooth, "csv")
    assert tica.smooth is tica


def test_a_smooth_model_of_a_few_processes_does_not_pass_for_a_whole_one(runs):
    smooth = ks.fit(ks.source(runs, basis=ks.learn_basis(runs, 5, dim=2)), 5).smooth
    assert smooth.rank == ks.fit(runs, 5, method="symmetrized").rank > 2
    with pytest.raises(ks.InputError, match="needs all"):
        smooth.transform(runs[0], dim=0.9)
    with pytest.warns(ks.KoopstreamWarning, match="solved for 2 of its"):
        smooth.predict(runs[0])


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
def test_a_run_that_never_comes_back_is_set_aside(method):
    runs = reference.trajectories([1000] * 10, n_features=1, start=0)
    runs[0][700:] += 50
    cells = ks.source(runs, basis=ks.learn_basis(runs, 2, n=15))
    if method == "symmetrized":  # Its counts lead both ways, so the far cells stay as a process seen once.
        model = ks.fit(cells, 2, method=method)
        assert model.diagnostics.set_aside == pytest.approx(0) and model.timescales[0] > 300
        return
    with pytest.warns(ks.KoopstreamWarning, match="3.0% of the pairs were set aside"):
        model = ks.fit(cells, 2, method=method)
    assert model.diagnostics.set_aside == pytest.approx(300 / 9980)
    # 10,000 frames leave an error of 5%, and so few cells make the timescale somewhat short.
    assert model.timescales[0] == pytest.approx(-1 / np.log(0.9), rel=0.3)
    assert not ks.weigh(model.weights, runs)[0][700:].any()


def test_disconnected_runs_are_refused():
    runs = [x + 50 * i for i, x in enumerate(reference.trajectories([500] * 2, start=0))]
    with pytest.raises(ks.EstimationError, match="disconnected. 50% of the pairs"):
        ks.fit(ks.source(runs, basis=ks.learn_basis(runs, 2)), 2)


def test_data_with_few_distinct_frames_gets_as_many_cells():
    states = np.repeat(np.random.default_rng(0).integers(3, size=300), 5).astype(float)
    assert ks.learn_basis(states, 1, n=50).size == 3


def test_mistakes_are_named(runs, basis, cells):
    with pytest.raises(ks.InputError, match="other features than the cells were learned from: 3 features"):
        ks.source(runs[..., :3], basis=basis)
    with pytest.raises(ks.InputError, match="already consists of cells"):
        ks.learn_basis(cells, 5)
    with pytest.raises(ks.InputError, match=r"give learn_basis\(data, lag\)"):
        ks.source(runs, basis="learned")


def two_switches(together):
    """Two rare events of 30 frames, and one stretch in which both have happened for so many frames."""
    x = np.random.default_rng(0).normal(scale=0.1, size=(60_000, 2))
    phase = np.arange(len(x)) % 1000
    x[(phase >= 100) & (phase < 130), 0] += 1
    x[(phase >= 500) & (phase < 530), 1] += 1
    x[30_700 : 30_700 + together] += 1
    return x


def test_one_long_visit_to_two_rare_events_at_once_is_no_process_of_its_own():
    x = two_switches(together=70)
    model = ks.fit(ks.source(x, basis=ks.learn_basis(x, 5, n=30)), 5)
    # A cell of its own would keep 65 of its 70 pairs, which is a timescale of 67 frames.
    assert model.timescales[:2] == pytest.approx([-5 / np.log(25 / 30)] * 2, rel=0.15)


def test_a_visit_too_long_for_chance_keeps_its_cell():
    x = two_switches(together=200)
    model = ks.fit(ks.source(x, basis=ks.learn_basis(x, 5, n=30)), 5)
    assert model.timescales[0] == pytest.approx(-5 / np.log(195 / 200), rel=0.15)


def test_scarce_data_keeps_its_cells():
    x = reference.trajectories([300], n_features=2, start=0)
    assert ks.learn_basis(x, 10, n=25).size == 25
