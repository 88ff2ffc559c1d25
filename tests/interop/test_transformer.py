import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

from koopstream.interop import Koopman

DATA = reference.trajectories([300, 400, 251])


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")  # The checks' data is scarce and sorted.
@estimator_checks.parametrize_with_checks([Koopman(1)])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "check",
    [
        "dataframe_column_names_consistency",
        "get_feature_names_out_error",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "set_output_transform",
        "set_output_transform_pandas",
        "global_output_transform_pandas",
    ],
)
def test_its_checks_of_names_and_tables(check):
    getattr(estimator_checks, f"check_{check}")("Koopman", Koopman(1))


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
def test_trajectories_of_unequal_lengths(method):
    koopman = clone(Koopman(3, 2, method, stride=2, scaling="kinetic_map"))
    slow = koopman.fit_transform(DATA)
    assert_allclose(koopman.model_.eigenvalues, reference.eigenvalues(DATA, 3, method, stride=2))
    expected = ks.project(ks.fit(DATA, 3, method=method, stride=2), DATA, dim=2, scaling="kinetic_map")
    again = pickle.loads(pickle.dumps(koopman)).transform(DATA)
    assert_allclose(np.concatenate(slow), np.concatenate(expected), atol=1e-12)
    assert_allclose(np.concatenate(again), np.concatenate(slow))
    assert [x.shape for x in slow] == [(300, 2), (400, 2), (251, 2)]


def test_every_form_of_the_same_trajectories_gives_the_same_model():
    cut = [x[:250] for x in DATA]
    for form in (
        np.array(cut),
        tuple(cut),
        [x.tolist() for x in cut],
        np.array([*cut, cut[0][:9]], object)[:3],
    ):
        assert_allclose(Koopman(3).fit(form).model_.eigenvalues, reference.eigenvalues(cut, 3))


def test_a_list_of_tables_keeps_names_and_indices():
    pandas = pytest.importorskip("pandas")
    tables = [pandas.DataFrame(x, columns=list("abcd"), index=np.arange(len(x)) / 2) for x in DATA]
    koopman = Koopman(3, 2).set_output(transform="pandas")
    for slow, table in zip(koopman.fit_transform(tables), tables, strict=True):
        assert list(slow.columns) == ["slow1", "slow2"] and slow.index.equals(table.index)
    assert koopman.model_.feature_names == ("a", "b", "c", "d")
    with pytest.raises(ValueError, match="feature names should match"):
        koopman.fit([tables[0], tables[1][list("bacd")]])


def test_the_score_is_vamp2_of_the_coordinates_on_the_data_given():
    koopman = Koopman(3, 2, scaling="commute_map").fit(DATA[:1])
    m = reference.moments(*reference.pairs(koopman.transform(DATA[1:]), 3))
    expected = np.trace(
        np.linalg.solve(m["cov_00"], m["cov_0t"]) @ np.linalg.solve(m["cov_tt"], m["cov_0t"].T)
    )
    assert_allclose(koopman.score(DATA[1:]), 1 + expected)


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")
def test_a_search_over_trajectories_rejects_the_features_that_overfit():
    data = [
        np.column_stack([x, np.random.default_rng(i).normal(size=(len(x), 60))])
        for i, x in enumerate(reference.trajectories([80, 70, 90, 60]))
    ]
    select = FunctionTransformer(lambda X, n: [x[:, :n] for x in X])
    grid = {"functiontransformer__kw_args": [{"n": 64}, {"n": 4}]}
    pipeline = make_pipeline(select, Koopman(2, 1, "symmetrized"))
    search = GridSearchCV(pipeline, grid, cv=2, return_train_score=True, error_score="raise").fit(data)
    assert search.best_index_ == 1 and np.argmax(search.cv_results_["mean_train_score"]) == 0


def test_a_pipeline_over_one_trajectory_scores_the_exact_autocorrelation():
    x = reference.trajectories([40_000])[0]
    pipeline = make_pipeline(StandardScaler(), Koopman(2, 1))
    search = GridSearchCV(pipeline, {"koopman__shrinkage": [None, 0.9]}, cv=TimeSeriesSplit(2)).fit(x)
    assert_allclose(search.best_score_, 1 + 0.9**4, atol=0.02)
    assert list(search.best_estimator_.get_feature_names_out()) == ["slow1"]


@pytest.mark.parametrize(
    ("X", "message"),
    [("runs/*.xtc", "koopstream.fit"), (["a.npy"], "koopstream.fit"), (list(DATA[0].T), "1-D arrays")],
)
def test_other_inputs_are_refused(X, message):
    with pytest.raises(ks.InputError, match=message):
        Koopman(1).fit(X)


def test_a_failed_fit_leaves_it_unfitted():
    koopman = Koopman(1, 2).fit(DATA)
    with pytest.raises(ks.InputError, match="dim=5"):
        koopman.set_params(dim=5).fit(DATA)
    with pytest.raises(NotFittedError):
        koopman.transform(DATA)
