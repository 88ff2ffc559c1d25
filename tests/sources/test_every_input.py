"""Every kind of input, through the public interface, against dense arrays."""

from itertools import product

import numpy as np
import pytest

import koopstream as ks
from tests import reference
from tests.sources.writers import KINDS, MD_KINDS, assert_frames, write

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def written(kind, tmp_path_factory):
    return write(kind, tmp_path_factory.mktemp("input"))


@pytest.fixture
def tolerance(kind):
    return 3e-5 if kind in MD_KINDS else 1e-11


def test_any_skip_stride_lag_and_block_size(written, tolerance, capfd):
    for skip in 0, 5:
        data = ks.source(written.inputs, **written.options, skip=skip)
        frames = [x[skip:] for x in written.frames]
        for stride, lag, block_size in product((1, 3), (1, 7), (5, None)):
            moments = ks.accumulate(data, lag, stride=stride, block_size=block_size)
            x, y, w = reference.pairs(frames, lag, stride)
            assert moments.n_pairs == len(x)
            reference.assert_moments(moments, reference.moments(x, y, w), tolerance)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("columns", "basis"),
    [(None, None), ([3, 2, 1, 0], None), (None, "gaussians:4"), ([3, 0], "polynomials:2")],
)
def test_a_saved_model_makes_its_features_again(written, tolerance, columns, basis, tmp_path):
    data = ks.source(written.inputs, **written.options)
    data = ks.source(data, columns=columns, basis=basis)
    expected = [x if columns is None else x[:, columns] for x in written.frames]
    expected = [ks.basis.as_basis(basis)(x) if basis else x for x in expected]
    assert_frames(data, expected, 10 * tolerance)

    ks.save(ks.fit(data, 1, method="symmetrized"), tmp_path / "model.h5")
    model = ks.load(tmp_path / "model.h5")
    assert_frames(
        ks.source(written.inputs, top=written.options.get("top"), like=model), expected, 10 * tolerance
    )
    assert ks.source(data, like=model) is data


def test_a_featurized_store_gives_the_same_fit(written, tmp_path):
    data = ks.source(written.inputs, **written.options, skip=2)
    ks.featurize(data, tmp_path / "features.h5")
    stored = ks.source(tmp_path / "features.h5")
    assert (stored.lengths, stored.feature_names, stored.dt) == (data.lengths, data.feature_names, data.dt)
    model = ks.fit(stored, 1, method="nonreversible")
    np.testing.assert_allclose(
        model.eigenvalues, ks.fit(data, 1, method="nonreversible").eigenvalues, atol=1e-10
    )
    symmetric = ks.fit(stored, 1, method="symmetrized")
    slow = ks.project(symmetric, written.inputs, top=written.options.get("top"))
    assert_frames([x[2:] for x in slow], ks.project(symmetric, stored), 1e-9)
