import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from deeptime.decomposition import VAMP
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads

DATA = reference.trajectories([100 + 5 * i for i in range(21)])


def splits(folds):
    dealt = np.random.default_rng(0).permutation(len(DATA)) % folds
    for fold in range(folds):
        yield [[DATA[i] for i in np.flatnonzero(chosen)] for chosen in (dealt != fold, dealt == fold)]


def slow_in_noise(runs, frames, n_noise):
    """Three slow features, followed by white noise."""
    x = np.random.default_rng(0).normal(size=(runs, frames, 3 + n_noise))
    for j, memory in enumerate([0.9, 0.8, 0.7]):
        x[..., j] = scipy.signal.lfilter([1], [1, -memory], x[..., j])
    return x


@pytest.mark.parametrize(("kind", "r"), [("vamp2", 2), ("vampe", "E")])
def test_vamp_scores_are_those_of_deeptime(kind, r):
    result = ks.cross_validate(DATA, 3, kind=kind, dim=[3, 1], folds=3, block_size=90)
    for scores, split in zip(result.scores, splits(3), strict=True):
        for value, dim in zip(scores[0], [3, 1], strict=True):
            train, test = (VAMP(lagtime=3, dim=dim).fit_fetch(part) for part in split)
            assert value == pytest.approx(train.score(r, test), abs=1e-9)
    assert_allclose(result.error, result.scores.std(axis=0, ddof=1) / 3**0.5)


def test_the_rayleigh_trace_uses_the_weights_of_all_the_data():
    result, weights = ks.cross_validate(DATA, 3, kind="rayleigh", folds=3), ks.fit(DATA, 3).weights
    for scores, split in zip(result.scores, splits(3), strict=True):
        train, test = (reference.moments(*reference.pairs(d, 3, 1, list(map(weights, d)))) for d in split)
        v = scipy.linalg.eigh(train["cov_0t_sym"], train["cov_00_sym"])[1][:, -2:]
        trace = np.trace(np.linalg.solve(v.T @ test["cov_00_sym"] @ v, v.T @ test["cov_0t_sym"] @ v))
        assert scores.item() == pytest.approx(1 + trace, abs=1e-10)
    for given in weights, list(map(weights, DATA)):
        assert_allclose(
            ks.cross_validate(DATA, 3, kind="rayleigh", folds=3, weights=given).scores, result.scores
        )


@pytest.mark.parametrize(("kind", "reads"), [("vamp2", 1), ("rayleigh", 2)])
def test_the_folds_share_the_reads(kind, reads):
    assert count_reads(lambda data: ks.cross_validate(data, 1, kind=kind, scratch=False), DATA) == reads


def test_it_finds_the_number_of_slow_processes():
    result = ks.cross_validate(slow_in_noise(20, 200, 20), 1, kind="vampe", dim=range(1, 9))
    assert result.best == {"shrinkage": None, "dim": 3}
    assert result.mean.max() == pytest.approx(1 + 0.9**2 + 0.8**2 + 0.7**2, abs=0.1)


@pytest.mark.parametrize("kind", ["vamp2", "vampe", "rayleigh"])
def test_it_prefers_the_slow_features_to_fewer_and_to_more(kind):
    data = slow_in_noise(20, 100, 60)
    fewer, right, more = (
        ks.cross_validate(data[..., columns], 1, kind=kind, dim=3).mean.item()
        for columns in (slice(1, 4), slice(3), slice(None))
    )
    assert right > max(fewer, more) + 0.02


def test_it_shrinks_only_where_data_is_scarce():
    def best(data):
        return ks.cross_validate(data, 1, dim=3, shrinkage=[None, 0.5]).best["shrinkage"]

    assert best(slow_in_noise(20, 30, 200)) == 0.5
    # Shrinkage toward the diagonal hides slow processes that are small differences of the features.
    ample = slow_in_noise(20, 500, 1)
    assert best(ample + 30 * ample[..., 3:]) is None


def test_the_best_is_the_simplest_within_the_error():
    def best(means):
        scores = np.array(means) + np.array([-0.01, 0.01])[:, None, None]  # The error is 0.01.
        return tuple(ks.CrossValidation("vampe", (10, 2, 1), (0.1, None), scores).best.values())

    assert best([[2.0001, 2.0, 1.5], [1.9, 1.995, 1.5]]) == (None, 2)
    assert best([[2.0001, 2.0, 1.5], [1.9, 1.98, np.nan]]) == (0.1, 2)
    assert best([[2.02, 2.0, 1.5], [1.9, 1.995, 1.5]]) == (0.1, 10)


def test_a_score_that_always_grows_does_not_choose_dim():
    result = ks.cross_validate(DATA, 1, dim=[1, 2])
    assert "vamp2" in repr(result)
    with pytest.warns(ks.KoopstreamWarning, match="cannot choose dim"):
        assert result.best["dim"] == 2


@pytest.mark.parametrize(
    "options", [{"kind": "vamp1"}, {"dim": []}, {"dim": 0}, {"shrinkage": [2]}, {"folds": 1}, {"folds": 22}]
)
def test_bad_arguments(options):
    with pytest.raises(ks.InputError, match=next(iter(options))):
        ks.cross_validate(DATA, 1, **options)


@pytest.mark.parametrize("kind", ["vamp2", "rayleigh"])
def test_cells_are_learned_again_for_each_fold(kind, tmp_path):
    # Among many features of noise, cells that have seen the held-out data find a process that is not there.
    noise = ks.source(np.random.default_rng(0).normal(size=(20, 100, 150)))
    cells = ks.source(noise, basis=ks.learn_basis(noise, 1, n=10, dim=1))
    options = {"kind": kind, "dim": 1, "folds": 3}
    honest = ks.cross_validate(cells, 1, **options, checkpoint=tmp_path / "progress")
    chance = 3 / np.sqrt(20 * 99)  # Three standard errors of a correlation.
    assert honest.mean.item() == pytest.approx(1, abs=chance)
    ks.featurize(cells, tmp_path / "cells.h5")
    with pytest.warns(ks.KoopstreamWarning, match="cannot be learned again"):
        assert ks.cross_validate(tmp_path / "cells.h5", 1, **options).mean.item() > 1 + chance


def test_cells_that_each_fold_learns_alike_score_as_their_indicators_do():
    states = np.random.default_rng(0).integers(4, size=(5, 100, 1)).repeat(4, axis=1).astype(float)
    cells = ks.source(states, basis=ks.learn_basis(states, 1, n=4))
    learned, given = (
        ks.cross_validate(ks.source(data, skip=3), 2, stride=2, folds=3).scores
        for data in (cells, ks.source(states, basis="indicators:4"))
    )
    assert_allclose(learned, given)
