import dataclasses
import os

import h5py
import numpy as np
import pytest

import koopstream as ks
from tests.reference import SWARM


@pytest.fixture(scope="module")
def results():
    data = ks.source(SWARM, top=SWARM / "peptide.pdb", features=ks.features.backbone_torsions())
    first = ks.accumulate(data, 5)
    weights = ks.reweight(first, robust=True)
    circle = np.exp(0.3j * np.arange(500)).view(float).reshape(-1, 2) + np.random.default_rng(0).normal(
        size=(500, 2)
    )
    return {
        "first": first,
        "shard": ks.accumulate(data, 5, weights=weights, symmetric=True, shard=(1, 3)),
        "weights": weights,
        "model": ks.fit(data, 5, dim=2),
        "complex": ks.fit(circle, 1, method="nonreversible"),
    }


def assert_same(a, b):
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for left, right in zip(a, b, strict=True):
            assert_same(left, right)
    else:
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("name", ["first", "shard", "weights", "model", "complex"])
def test_results_come_back_whole(results, tmp_path, name):
    ks.save(results[name], tmp_path / "résultat.h5")
    assert_same(ks.load(tmp_path / "résultat.h5"), results[name])
    assert os.listdir(tmp_path) == ["résultat.h5"]


def test_a_newer_version_is_refused(results, tmp_path):
    ks.save(results["model"], tmp_path / "model.h5")
    with h5py.File(tmp_path / "model.h5", "r+") as root:
        root.attrs["version"] = 3
    with pytest.raises(ks.InputError, match="model.h5 has format version 3, from a newer koopstream"):
        ks.load(tmp_path / "model.h5")


def test_other_files_are_refused(tmp_path):
    with h5py.File(tmp_path / "store.h5", "w") as root:
        root["x"] = np.zeros((3, 2))
    (tmp_path / "text.h5").write_text("text")
    (tmp_path / "empty.h5").touch()
    for name in "store.h5", "text.h5", "empty.h5":
        with pytest.raises(ks.InputError, match=f"{name} is not a result saved by koopstream"):
            ks.load(tmp_path / name)
    with pytest.raises(ks.InputError, match="absent.h5 is not a file"):
        ks.load(tmp_path / "absent.h5")


def test_damage_is_an_error_or_harmless(results, tmp_path):
    path, random = tmp_path / "model.h5", np.random.default_rng(0)
    ks.save(results["complex"], path)
    whole, refused = path.read_bytes(), 0
    for trial in range(150):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] ^= 1 << random.integers(8)
        path.write_bytes(damaged if trial % 10 else whole[: random.integers(len(whole))])
        try:
            assert_same(ks.load(path), results["complex"])
        except ks.InputError:
            refused += 1
    assert refused > 30


def test_saving_names_mistakes(results, tmp_path):
    with pytest.raises(ks.InputError, match=r"save\(value, path\)"):
        ks.save(tmp_path / "model.h5", results["model"])
    with pytest.raises(ks.InputError, match="does not exist"):
        ks.save(results["model"], tmp_path / "absent" / "model.h5")


@pytest.mark.parametrize("method", ["reversible", "symmetrized"])
def test_a_result_never_replaces_data(tmp_path, method):
    x = np.random.default_rng(0).normal(size=(50, 2))
    with h5py.File(tmp_path / "store.h5", "w") as root:
        root["x"] = x
    with pytest.raises(ks.InputError, match="is also an input"):
        ks.save(ks.fit(tmp_path / "store.h5", 1, method=method), tmp_path / "store.h5")
    np.testing.assert_array_equal(ks.source(tmp_path / "store.h5").read(0), x)


def test_a_result_replaces_an_earlier_result_but_no_store(results, tmp_path):
    ks.featurize(np.eye(3), tmp_path / "store.h5")
    with pytest.raises(ks.InputError, match="holds data"):
        ks.save(results["model"], tmp_path / "store.h5")
    for name in "first", "model":
        ks.save(results[name], tmp_path / "result.h5")
    assert_same(ks.load(tmp_path / "result.h5"), results["model"])
