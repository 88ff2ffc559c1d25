"""Indexes, shards, checkpoints and models that release 0.1.0 wrote. Never write them again."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from tests import reference
from tests.storage.version1 import recipes

FOLDER = Path(__file__).parent / "version1"
ARRAYS = recipes.arrays()
SLOW = dict(np.load(FOLDER / "slow.npz"))

same_python = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="holds a digest of 3.11's bytecode")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes.write_inputs()
    with recipes.relative_paths():
        yield


def copied(name, to=None):
    return shutil.copy(FOLDER / name, to or name)


def test_no_file_names_a_folder_of_its_maker():
    for file in FOLDER.iterdir():
        if file.is_file() and file.suffix != ".py":
            assert not [word for word in (b"/tmp/", b"/home/", b"/work/") if word in file.read_bytes()], file


def test_indexes():
    data = ks.source(copied("arrays_index.json"))
    np.testing.assert_array_equal([data.read(i) for i in range(6)], ARRAYS)
    data = ks.source(copied("md_index.json"))
    assert (data.lengths, data.dt) == ((80,) * 6, 0.4)
    # The features are float32 values of order 1, from a few dozen operations each.
    np.testing.assert_allclose(data.read(1), SLOW["md_features"], rtol=0, atol=1e-5)
    reach = recipes.functions()[0]
    data = ks.source(copied("function_index.json"), features=reach)
    np.testing.assert_array_equal(data.read(1), recipes.md_source(reach).read(1))


def test_shards_merge_with_each_other_and_with_new_ones():
    x, y, w = reference.pairs(ARRAYS, 3)
    weights = ks.load(FOLDER / "shard_weights.h5")
    passes = {"first": (w, {}), "second": (reference.koopman_weights(x, y), {"weights": weights})}
    for name, (w, options) in passes.items():
        old = [FOLDER / f"{name}{i}.h5" for i in range(2)]
        new = ks.accumulate("runs", 3, shard=(1, 2), symmetric=bool(options), **options)
        for parts in old, [old[0], new]:
            reference.assert_moments(ks.merge(parts), reference.moments(x, y, w))
        with pytest.raises(ks.InputError, match="missing: 1/2"):
            ks.merge(old[0])
        with pytest.raises(ks.InputError, match="would count twice"):
            ks.merge([*old, new])


def test_moments_are_extended():
    old = ks.load(FOLDER / "four_runs.h5")
    expected = reference.moments(*reference.pairs(ARRAYS, 3))
    reference.assert_moments(ks.accumulate("runs", 3, extend=old), expected)
    np.save("runs/run2.npy", -ARRAYS[2])
    with pytest.raises(ks.InputError, match="run2.npy has changed"):
        ks.accumulate("runs", 3, extend=old)


@pytest.mark.parametrize("name", ["gaussians", "polynomials", "basis_function", "md", "function"])
def test_models_give_the_same_coordinates(name):
    model, (reach, waves) = ks.load(FOLDER / f"{name}_model.h5"), recipes.functions()
    options = {
        "basis_function": {"basis": waves},
        "md": recipes.MD,
        "function": {**recipes.MD, "features": reach},
    }
    is_md = name in ("md", "function")
    data = ks.source("run1.xtc" if is_md else "runs/run1.npy", like=model, **options.get(name, {}))
    # An error in each feature is amplified by the sum of the coefficients.
    tolerance = (1e-6 if is_md else 1e-13) * np.abs(model.eigenvectors).sum(axis=0).max()
    np.testing.assert_allclose(ks.project(model, data)[0][:40], SLOW[name], rtol=0, atol=tolerance)


@same_python
def test_a_changed_function_is_still_noticed():
    reach, waves = recipes.functions(scale="3.0")
    with pytest.raises(ks.InputError, match="has changed"):
        recipes.md_source(reach, like=ks.load(FOLDER / "function_model.h5"))
    with pytest.raises(ks.InputError, match="has changed"):
        ks.source("runs", basis=waves, like=ks.load(FOLDER / "basis_function_model.h5"))
    with pytest.raises(ks.InputError, match="belongs to another run"):
        ks.accumulate(recipes.md_source(reach), 5, checkpoint=copied("function.checkpoint"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=same_python if name in ("function", "average") else ())
        for name in recipes.CALLS
    ],
)
def test_checkpoints_continue(name):
    call, path = recipes.CALLS[name][0], copied(f"{name}.checkpoint")
    with np.load(path) as saved:
        done = sum(int(saved[key]) for key in saved if key.endswith("/done"))
    with recipes.counting_tasks() as whole:
        expected = call(**recipes.SMALL)
    copied("store.draft", ".store.h5.partial")
    with recipes.counting_tasks() as rest:
        actual = call(checkpoint=path, **recipes.SMALL)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5 if name in ("md", "function") else 1e-10)
    assert done and next(rest) == next(whole) - done


def test_a_checkpoint_still_refuses_other_data():
    np.save("runs/run2.npy", -ARRAYS[2])
    with pytest.raises(ks.InputError, match="belongs to another run"):
        ks.fit("runs", 3, checkpoint=copied("pass2.checkpoint"))
