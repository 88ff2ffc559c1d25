"""Files of format version 1, which every later release must open. Never write them again."""

from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from tests import reference

FOLDER = Path(__file__).parent / "version1"
TOP = reference.SWARM / "peptide.pdb"


@pytest.fixture(scope="module")
def data():
    """What the files were made from, at lag 5: the backbone torsions of ten runs of the swarm."""
    store = ks.source(FOLDER / "features.h5")
    assert (store.lengths, store.dt, store.feature_names[0]) == ((80,) * 10, 0.4, "cos(phi ALA2)")
    return [store.read(i) for i in range(10)]


def test_moments(data):
    first, second = ks.load(FOLDER / "moments.h5"), ks.load(FOLDER / "weighted_moments.h5")
    x, y, w = reference.pairs(data, 5)
    reference.assert_moments(first, reference.moments(x, y, w))
    reference.assert_moments(second, reference.moments(x, y, reference.koopman_weights(x, y)))
    assert (first.lag, first.n_pairs, first.dt, second.symmetric) == (5, 750, 0.4, True)
    np.testing.assert_allclose(ks.solve(second).eigenvalues, reference.eigenvalues(data, 5))
    with pytest.raises(ks.InputError, match="run0.xtc would count twice"):
        ks.merge([first, first])


def test_weights(data):
    x, y, _ = reference.pairs(data, 5)
    weights = ks.load(FOLDER / "weights.h5")
    np.testing.assert_allclose(weights(x), reference.koopman_weights(x, y), atol=1e-10)
    np.testing.assert_allclose(ks.expectation(weights, data), weights(x) @ x / len(x))


@pytest.mark.parametrize(
    ("name", "method"), [("model", "reversible"), ("nonreversible_model", "nonreversible")]
)
def test_models(data, name, method):
    model, fresh = ks.load(FOLDER / f"{name}.h5"), ks.fit(data, 5, method=method)
    np.testing.assert_allclose(model.eigenvalues, reference.eigenvalues(data, 5, method))
    np.testing.assert_allclose(model.predict(data[0]), fresh.predict(data[0]), atol=1e-10)
    (slow,) = ks.project(model, reference.SWARM / "run3.xtc", top=TOP)
    np.testing.assert_allclose(slow, fresh.transform(data[3]), atol=1e-4)
    assert (model.method, model.rank, model.diagnostics.n_pairs) == (method, 4, 750)
    assert "TORSION ATOMS=" in ks.interop.export(model, "plumed")
