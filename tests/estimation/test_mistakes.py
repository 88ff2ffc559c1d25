import numpy as np
import pytest

import koopstream as ks

X = np.random.default_rng(0).normal(size=(400, 2))


def test_two_states_that_never_exchange_are_reported(alanine):
    torsions = ks.features.backbone_torsions()
    data = ks.source(alanine / "state*.xtc", top=alanine / "alanine.pdb", features=torsions)
    with pytest.warns(ks.KoopstreamWarning, match=r"no run joins \S*stateA.xtc with \S*stateB.xtc"):
        model = ks.fit(data, 5)
    assert "disconnected" in model.diagnostics.problems[0]


@pytest.mark.parametrize("block_size", [None, 37])
def test_one_brief_crossing_connects_the_states(block_size):
    runs = [x + 20 * (i % 2) for i, x in enumerate(np.random.default_rng(1).normal(size=(4, 1000, 1)))]
    with pytest.warns(ks.KoopstreamWarning, match="array 0, array 2 with array 1, array 3"):
        ks.fit(runs, 1, block_size=block_size)
    with pytest.warns(ks.KoopstreamWarning, match="no run joins"):
        ks.scan(runs, [2, 1], block_size=block_size)
    runs[2][100:110] += 20
    assert ks.fit(runs, 1, block_size=block_size).diagnostics.problems == ()


@pytest.mark.parametrize(("log", "use"), [(False, "the weight itself"), (True, "a log-weight")])
def test_a_bias_needs_its_temperature(alanine, log, use):
    with pytest.warns(ks.KoopstreamWarning, match=f"'opes.bias' seems to be an energy, but is used as {use}"):
        assert ks.frame_weights(alanine / "biased.COLVAR", columns="opes.bias", log=log).scale == 1
    ks.frame_weights(alanine / "biased.COLVAR", columns="opes.bias", log=True, scale=1)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: ks.fit(X, 1, top="a.pdb"), "Give it to source"),
        (lambda: ks.fit(X, 1, n_jobs=2), "called workers"),
        (lambda: ks.fit(X, 1, kinetic_map=True), "with scaling="),
        (lambda: ks.fit(X, 1, metod="reversible"), "Did you mean method"),
        (lambda: ks.fit(X, 5.0), r"Write 5, not 5\.0"),
        (lambda: ks.fit(X, 0.5), "a time needs its unit"),
        (lambda: ks.fit(5, X), "The data comes first"),
        (lambda: ks.fit(ks.fit(X, 1), 1), r"The data is a result \(Model\)"),
    ],
)
def test_a_wrong_argument_gets_its_remedy(call, remedy):
    with pytest.raises(ks.KoopstreamError, match=remedy):
        call()


def test_a_transposed_array_is_noticed_before_any_work():
    with pytest.warns(ks.KoopstreamWarning, match="2 frames of 400 features. If it is transposed"):
        ks.source(X.T)


def test_attributes_of_other_libraries_point_to_ours():
    with pytest.raises(AttributeError, match=r"Use koopstream\.project"):
        ks.fit(X, 1).get_output()
    with pytest.raises(AttributeError, match=r"Use data\.n_features"):
        ks.source(X).dimension()
