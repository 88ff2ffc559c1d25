import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests import reference
from tests.engine.workload import read_store, write_runs

ARRAYS = reference.trajectories([900, 400, 700])
WITH_SHORT = [ARRAYS[0], ARRAYS[1][:1], ARRAYS[1][:0], ARRAYS[2]]


@pytest.fixture(scope="module")
def model():
    return ks.fit(ARRAYS, 3)


@pytest.mark.parametrize("options", [{}, {"block_size": 37, "workers": 3}])
def test_project(model, tmp_path, options):
    assert ks.project(model, WITH_SHORT, dim=2, out=tmp_path / "slow.h5", **options) is None
    for result in ks.project(model, WITH_SHORT, dim=2, **options), read_store(tmp_path / "slow.h5"):
        for slow, x in zip(result, WITH_SHORT, strict=True):
            np.testing.assert_allclose(slow, (x - model.mean) @ model.eigenvectors[:, :2], rtol=0, atol=1e-11)
    assert ks.source(tmp_path / "slow.h5").feature_names == ("slow1", "slow2")


def test_project_writes_what_other_programs_read(model, tmp_path):
    data = ks.source(ARRAYS, skip=1, dt=0.5)
    expected = ks.project(model, data, dim=2)
    for name in "slow.csv", "COLVAR", "slow.npz":
        ks.project(model, data, dim=2, out=tmp_path / name)
    rows = [np.c_[0.5 * np.arange(len(x)), np.full(len(x), i), x] for i, x in enumerate(expected)]
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "slow.csv", delimiter=",", skiprows=1), np.vstack(rows)
    )
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "COLVAR"), np.vstack(rows))
    assert (tmp_path / "COLVAR").read_text().startswith("#! FIELDS time trajectory slow1 slow2\n")
    np.testing.assert_equal(list(np.load(tmp_path / "slow.npz").values()), expected)
    with pytest.raises(ks.InputError, match="differ in length.*npz"):
        ks.project(model, data, out=tmp_path / "slow.npy")
    assert len(list(tmp_path.iterdir())) == 3

    for given in ARRAYS[0], np.array([x[:400] for x in ARRAYS]):
        ks.project(model, given, dim=2, out=tmp_path / "slow.npy")
        np.testing.assert_array_equal(
            np.load(tmp_path / "slow.npy"), np.squeeze(ks.project(model, given, dim=2))
        )


def test_weigh(model, tmp_path):
    expected = reference.koopman_weights(*reference.pairs(ARRAYS, 3)[:2])
    ks.weigh(model.weights, ARRAYS, out=tmp_path / "weights.h5", block_size=50)
    for result in ks.weigh(model.weights, ARRAYS), [w[:, 0] for w in read_store(tmp_path / "weights.h5")]:
        np.testing.assert_allclose(np.concatenate([w[:-3] for w in result]), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_featurize(tmp_path, dtype):
    arrays = [x.astype(dtype) for x in WITH_SHORT]
    ks.featurize(ks.source(arrays, dt=2.5), tmp_path / "store.h5", block_size=64)
    for stored, x in zip(read_store(tmp_path / "store.h5"), arrays, strict=True):
        np.testing.assert_array_equal(stored, x, strict=True)
    assert ks.source(tmp_path / "store.h5").dt == 2.5


def test_a_store_of_md_features_stands_for_its_files(tmp_path):
    files, top = str(reference.SWARM / "run1?.xtc"), reference.SWARM / "peptide.pdb"
    data = ks.source(files, top=top, features=ks.features.backbone_torsions())
    ks.featurize(data, tmp_path / "store.h5")
    model = ks.fit(tmp_path / "store.h5", 2, method="symmetrized")
    for i, slow in enumerate(ks.project(model, files, top=top)):
        np.testing.assert_allclose(slow, (data.read(i) - model.mean) @ model.eigenvectors, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", ["run1.npy", "index.json", "progress"])
def test_an_output_that_is_an_input_is_refused(model, tmp_path, name):
    index, out = tmp_path / "index.json", tmp_path / name
    ks.write_index(write_runs(tmp_path, ARRAYS), index)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for function, *arguments in (ks.project, model), (ks.weigh, model.weights), (ks.featurize,):
        with pytest.raises(ks.InputError, match="also an input"):
            function(*arguments, index, out=out, checkpoint=tmp_path / "progress")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_result_beyond_the_budget_is_refused(model):
    with pytest.raises(ks.ResourceError, match="out="):
        ks.project(model, ARRAYS, memory=10_000)


def test_project_takes_a_vamp(tmp_path):
    result = ks.vamp(ks.accumulate(ARRAYS, 3))
    np.testing.assert_allclose(
        ks.project(result, ARRAYS, dim=2)[1], result.transform(ARRAYS[1], 2), atol=1e-11
    )
    ks.save(result, tmp_path / "vamp.h5")
    np.save(tmp_path / "x.npy", ARRAYS[1])
    assert main(f"project {tmp_path}/vamp.h5 {tmp_path}/x.npy --dim 2 -o {tmp_path}/slow.npy".split()) == 0
    np.testing.assert_allclose(np.load(tmp_path / "slow.npy"), result.transform(ARRAYS[1], 2), atol=1e-11)


@pytest.mark.parametrize("name", ["slow.csv", "COLVAR"])
@pytest.mark.parametrize("dt", [None, 0.2])
def test_our_own_table_of_several_trajectories_reads_back_without_a_warning(tmp_path, name, dt):
    runs = [np.random.default_rng(n).normal(size=(n, 2)) for n in (150, 1, 40)]
    ks.featurize(ks.source(runs, dt=dt), tmp_path / name)
    data = ks.source(tmp_path / name)
    assert (data.lengths, data.feature_names, data.dt) == ((150, 1, 40), ("x0", "x1"), dt)
    for i, run in enumerate(runs):
        np.testing.assert_array_equal(data.read(i), run)
