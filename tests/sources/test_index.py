import json
import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

import koopstream as ks
from koopstream.sources.opener import Opener
from tests import reference
from tests.engine.workload import write_runs

ARRAYS = reference.trajectories([100] * 8)
MD = {"top": reference.SWARM / "peptide.pdb", "features": ks.features.backbone_torsions()}


@pytest.fixture
def opened(monkeypatch):
    """The files that readers have scanned."""
    paths, scan = [], Opener._file
    monkeypatch.setattr(Opener, "_file", lambda opener, path: paths.append(path) or scan(opener, path))
    return paths


def eight_files(kind, folder):
    if kind == "MD":
        return [str(reference.SWARM / f"run{i}.xtc") for i in range(8)]
    files = [str(folder / f"run{i}.{'npy' if kind == 'parts' else kind}") for i in range(8)]
    for file, x in zip(files, ARRAYS, strict=True):
        if kind == "h5":
            with h5py.File(file, "w") as root:
                root.update({"x1": x[:50], "x2": x[50:], "other": np.zeros(3)})
        else:
            (np.savetxt if kind == "txt" else np.save)(file, x)
    return files


@pytest.mark.parametrize(
    ("kind", "options"), [("MD", MD), ("txt", {"columns": [2, 0]}), ("h5", {"datasets": "x*"}), ("parts", {})]
)
def test_a_shard_opens_only_its_own_files(tmp_path, opened, kind, options):
    files, index = eight_files(kind, tmp_path), tmp_path / "index.json"
    inputs = [ks.parts(files[i : i + 2]) for i in range(0, 8, 2)] if kind == "parts" else files
    direct = ks.source(inputs, **options)
    expected = reference.moments(*reference.pairs([direct.read(i) for i in range(len(direct))], 3))
    assert ks.write_index(inputs, index, **options).space == direct.space
    parts = []
    for i in range(4):
        opened.clear()
        parts.append(ks.accumulate(index, 3, shard=(i, 4)))
        assert sorted(opened) == files[2 * i : 2 * i + 2]
    reference.assert_moments(ks.merge(parts), expected)
    weights = ks.reweight(ks.merge(parts))
    opened.clear()
    ks.accumulate(index, 3, shard=(3, 4), weights=weights)
    assert sorted(opened) == files[6:]


@pytest.fixture
def index(tmp_path):
    ks.write_index(write_runs(tmp_path, ARRAYS), tmp_path / "index.json")
    return tmp_path / "index.json"


def test_a_shard_does_not_even_look_at_other_files(index, tmp_path, monkeypatch):
    options = {"shard": "0/4", "checkpoint": tmp_path / "progress"}
    ks.accumulate(index, 3, **options)
    asked, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **more: asked.append(str(path)) or stat(path, **more))
    ks.accumulate(index, 3, **options)
    assert not [path for path in asked if path.endswith("run7.npy")]


def test_a_worker_scans_a_file_once_for_all_its_tasks(index, opened):
    sent = pickle.dumps(ks.source(index))
    opened.clear()
    for _ in range(3):
        np.testing.assert_array_equal(pickle.loads(sent).read(2), ARRAYS[2])
    assert len(opened) == 1


def test_a_function_is_given_again(tmp_path):
    def first_atom(frames):
        return frames.xyz[:, 0]

    index, file = tmp_path / "index.json", reference.SWARM / "run0.xtc"
    ks.write_index(file, index, top=MD["top"], features=first_atom)
    expected = ks.source(file, top=MD["top"], features=first_atom).read(0)
    np.testing.assert_array_equal(ks.source(index, features=first_atom).read(0), expected)
    for features in None, lambda frames: frames.xyz[:, 1]:
        with pytest.raises(ks.InputError):
            ks.source(index, features=features).read(0)


@pytest.mark.parametrize("change", [Path.unlink, lambda path: np.save(path, -ARRAYS[1])])
def test_a_changed_file_is_refused(index, tmp_path, change):
    change(tmp_path / "run1.npy")
    with pytest.raises(ks.InputError, match=r"run1\.npy"):
        ks.accumulate(index, 3)


def test_unusable_indexes(index):
    sound = index.read_text()
    newer = json.dumps(json.loads(sound) | {"version": 99})
    for text, message in (sound[:-9], "damaged"), ("[]", "not a koopstream index"), (newer, "newer"):
        index.write_text(text)
        with pytest.raises(ks.InputError, match=message):
            ks.source(index)


def test_what_cannot_be_indexed(index, tmp_path):
    file = tmp_path / "run0.npy"
    for inputs, path, message in (
        (ARRAYS, index, "not data in memory"),
        ([file, file], index, "more than once"),
        (file, tmp_path / "index.txt", "must end in"),
    ):
        with pytest.raises(ks.InputError, match=message):
            ks.write_index(inputs, path)
