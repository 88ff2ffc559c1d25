import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import koopstream as ks
from koopstream.sources.md.featurized import FeaturizedRun
from koopstream.study.decoding import decoded_for_workers
from tests.kinetics import chains
from tests.reference import SWARM

TOP = SWARM / "peptide.pdb"


def failed(study):
    return [verdict.topic for verdict in study.verdicts if not verdict.passed]


def test_a_markov_chain_is_found_exactly():
    study = ks.analyze(chains.features(chains.simulate(90, 2000)), dt="1 ns")
    values, vectors = np.linalg.eig(chains.transition_matrix().T)
    stationary = vectors[:, values.argmax()] / vectors[:, values.argmax()].sum()
    (low, high), limits = study.errors.interval(0.999, of="populations"), study.errors.interval(0.999)
    assert np.all((low < (exact := np.bincount(chains.SETS, stationary))) & (exact < high))
    assert limits[0, 0] < -1 / np.log(np.sort(values)[-2]) < limits[1, 0]
    assert study.trusted and study.warnings == ()
    summary = json.loads(json.dumps(study.summary(), allow_nan=False))
    assert summary["timescales_ps"][0] == pytest.approx(1000 * study.model.timescales[0])
    assert np.shape(summary["mfpt_interval"]) == (2, 3, 3)


@pytest.fixture
def decoded(monkeypatch):
    """How many frames each read of an MD file has decoded."""
    decoded, read = [], FeaturizedRun.read
    monkeypatch.setattr(
        FeaturizedRun, "read", lambda self, a, b, files: decoded.append(b - a) or read(self, a, b, files)
    )
    return decoded


def test_md_files_are_decoded_once_and_the_arguments_repeat_the_study(decoded):
    study = ks.analyze(SWARM, top=TOP, workers=1)
    assert sum(study.data.lengths) <= sum(decoded) < 1.1 * sum(study.data.lengths)
    assert [(each.name, each.n_features) for each in study.scores] == [
        ("backbone torsions", 4),
        ("distances between heavy atoms", 45),
    ]
    assert study.model.smooth.space.recipe == study.data.space.recipe
    assert "far from equilibrium" in next(each.text for each in study.verdicts if each.topic == "equilibrium")
    again = ks.analyze(SWARM, **study.arguments)
    np.testing.assert_allclose(again.states.mfpt, study.states.mfpt, rtol=1e-7)
    assert [choice.reason for choice in again.choices[1:]] == ["It was given."] * 2


def test_the_workers_of_an_executor_decode_once_too(decoded, tmp_path):
    data = ks.source(SWARM, top=TOP, features="backbone-torsions", skip=1)
    with ThreadPoolExecutor(1) as executor:
        study = ks.analyze(data, 2, executor=executor, scratch=tmp_path)
    assert sum(decoded) < 1.1 * sum(data.lengths) and not os.listdir(tmp_path)
    alone = ks.analyze(data, 2)
    np.testing.assert_allclose(study.states.mfpt, alone.states.mfpt, rtol=1e-7)
    assert study.model.coverage == alone.model.coverage


def test_workers_that_do_not_see_the_scratch_folder_decode_the_files(tmp_path):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(function, *(["/absent"] if function is os.path.isdir else arguments))

    data = ks.source(SWARM / "run0.xtc", top=TOP, features="backbone-torsions")
    with (
        Elsewhere(1) as executor,
        pytest.warns(ks.KoopstreamWarning, match="is not shared with the workers"),
        decoded_for_workers(data, {"executor": executor, "scratch": tmp_path}) as (opened, _),
    ):
        assert opened is data
    with (
        ThreadPoolExecutor(1) as executor,
        decoded_for_workers(data, {"executor": executor, "scratch": tmp_path}) as (opened, _),
    ):
        shutil.rmtree(next(tmp_path.iterdir()))  # As on a node that was not asked.
        np.testing.assert_array_equal(opened.read(0), data.read(0))


@pytest.mark.parametrize(("offset", "cause"), [(0, "no state lasts"), (20, "disconnected")])
def test_data_without_a_model_says_so_and_shows_its_frames(offset, cause):
    runs = np.random.default_rng(0).normal(size=(2, 1000, 3)) + np.array([0, offset])[:, None, None]
    with pytest.warns(
        ks.KoopstreamWarning, match=f"supports no model.*{cause}|State [AB].*never entered or left"
    ):
        study = ks.analyze(runs)
    assert (study.model, study.summary()["populations"], failed(study)[-1]) == (None, None, "model")
    assert cause in study.warnings[-1]
    assert [each.sampled for each in study.one_way] == ([0.5, 0.5] if offset else [])
    assert study.surface.probabilities.sum() == pytest.approx(1)


def test_few_crossings_fail_their_verdict():
    x = 10 * (np.arange(8000) // 2000 % 2) + np.random.default_rng(0).normal(size=8000)
    with pytest.warns(ks.KoopstreamWarning):
        study = ks.analyze(x)
    assert "crossings" in failed(study) and any("left 1 time" in text for text in study.warnings)


def with_one_visit(timescales):
    """The chain, with one visit elsewhere for so many of its slowest timescale; and that timescale."""
    runs = chains.features(chains.simulate(90, 2000))
    slowest = -1 / np.log(np.sort(np.linalg.eigvals(chains.transition_matrix()))[-2])
    runs[0, 500 : 500 + int(timescales * slowest)] = [0.0, -3.0]
    return runs, slowest


def test_one_visit_that_is_long_by_chance_is_not_the_slowest_process():
    runs, slowest = with_one_visit(2)
    study = ks.analyze(runs)
    low, high = study.errors.interval(0.999)[:, 0]
    assert study.trusted and len(study.states) == 3 and low < slowest < high < 1.5 * slowest
    assert "joined with their neighbours" in study.choices[-1].reason


def test_one_visit_that_is_too_long_for_chance_raises_an_alarm():
    with pytest.warns(ks.KoopstreamWarning):
        assert "crossings" in failed(ks.analyze(with_one_visit(6)[0]))


def test_a_hidden_slow_process_fails_the_verdicts_at_a_short_lag():
    noisy = chains.SETS[chains.simulate(90, 1000)] + np.random.default_rng(0).normal(0, 0.5, (90, 1000))
    with pytest.warns(ks.KoopstreamWarning):
        assert {"timescales", "Chapman-Kolmogorov test"} <= set(
            failed(ks.analyze(noisy[..., None], 1, states=2))
        )


def test_weights_per_frame_reach_the_populations():
    labels = chains.simulate(90, 500)
    weights = np.array([1.0, 1.0, 0.1])[chains.SETS[labels]]
    with pytest.warns(ks.KoopstreamWarning, match="Your weights correct the populations"):
        study = ks.analyze(chains.features(labels), 1, weights=list(weights), states=3)
    np.testing.assert_allclose(
        study.states.populations,
        np.sort(np.bincount(chains.SETS[labels].ravel(), weights.ravel()))[::-1] / weights.sum(),
        atol=0.005,
    )
