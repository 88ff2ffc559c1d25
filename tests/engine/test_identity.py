"""Earlier work is reused if, and only if, the code and the data that made it are the same."""

import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
import pytest

import koopstream as ks
from koopstream.engine.runner import step_options
from koopstream.estimation import learning
from koopstream.sources import identity
from tests import reference
from tests.engine.workload import write_runs

ARRAYS = reference.trajectories([3000, 2000, 2500])
EXPECTED = reference.moments(*reference.pairs(ARRAYS, 3))
MD = {"inputs": reference.SWARM / "run[0-2].xtc", "top": reference.SWARM / "peptide.pdb"}
CODE = """
import argparse, pathlib
import mdtraj as md, numpy as np

args = argparse.Namespace(shard=0, cutoff=0.5)
calls = []

class Pairs:
    atoms = [[0, 20], [4, 16]]

def f(frames):
    calls.append(len(frames))
    scale = float(pathlib.Path(__file__).with_name("scale.txt").read_text())
    d = md.compute_distances(frames, Pairs.atoms)
    return np.hstack([scale * d, d < args.cutoff])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_runs(tmp_path / "runs", ARRAYS)
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "scale.txt").write_text("2")
    return tmp_path


def replace(name, old, new):
    with open(name) as file:
        text = file.read()
    assert old in text
    with open(name, "w") as file:
        file.write(text.replace(old, new))


# Each route does some work now, and gives a function that reuses it with the data as it is later.
def checkpoint(data):
    ks.accumulate(data, 3, checkpoint="progress")
    return lambda later: ks.accumulate(later, 3, checkpoint="progress")


def shards(data):
    first = ks.accumulate(data, 3, shard=(0, 2))
    return lambda later: ks.merge([first, ks.accumulate(later, 3, shard=(1, 2))])


def extend(data):
    ks.save(ks.accumulate(data, 3), "old.h5")
    return lambda later: ks.accumulate(later, 3, extend=ks.load("old.h5"))


def like(data):
    moments = ks.accumulate(data, 3)
    return lambda later: ks.accumulate(ks.source(later, like=moments), 3)


HARMLESS_CODE = {
    "another argument": ("mine.py", "shard=0", "shard=1"),
    "a rewrite": ("mine.py", "scale * d", "d / (1 / scale)"),
}
HARMFUL_CODE = {
    "a class attribute": ("mine.py", "[4, 16]", "[4, 18]"),
    "a cutoff": ("mine.py", "0.5", "0.501"),
    "a file that it reads": ("scale.txt", "2", "3"),
}


@pytest.mark.parametrize("route", [checkpoint, shards, extend, like])
@pytest.mark.parametrize("edit", [*HARMLESS_CODE, *HARMFUL_CODE])
def test_edits_to_a_function(route, edit):
    indexed = edit in ("a rewrite", "a class attribute")

    def opened():
        return ks.source(**({"inputs": "index.json"} if indexed else MD), features="mine.py:f")

    if indexed:
        ks.write_index(path="index.json", **MD, features="mine.py:f")
    reuse = route(opened())
    replace(*(HARMLESS_CODE | HARMFUL_CODE)[edit])
    if edit in HARMLESS_CODE:
        reference.assert_moments(reuse(opened()), ks.accumulate(opened(), 3))
    else:
        with pytest.raises(ks.InputError, match="function|features have changed"):
            reuse(opened())


@pytest.mark.parametrize("route", [checkpoint, shards, extend, like])
def test_a_version_label_vouches_for_a_function(route):
    reuse = route(ks.source(**MD, features="function:mine.py:f:version=1"))
    replace("mine.py", "0.5", "0.501")
    reuse(ks.source(**MD, features=ks.features.function("mine.py:f", version=1)))
    for other in "function:mine.py:f:version=2", "mine.py:f":
        with pytest.raises(ks.InputError, match="function|features"):
            reuse(ks.source(**MD, features=other))


@pytest.mark.parametrize("role", ["basis", "observable"])
def test_a_basis_and_an_observable_are_known_by_their_values(role):
    class Settings:
        power, verbose = 2, False

    def f(x, settings=Settings):
        return x**settings.power

    def call():
        if role == "basis":
            return ks.expectation(None, ks.source("runs", basis=f), checkpoint="progress")
        return ks.expectation(None, "runs", f, checkpoint="progress")

    call()
    Settings.verbose = True
    np.testing.assert_allclose(call(), np.mean(np.concatenate(ARRAYS) ** 2, axis=0))
    Settings.power = 3
    with pytest.raises(ks.InputError, match="differs in its (function|observable)"):
        call()


@pytest.mark.parametrize("route", [checkpoint, shards, extend])
@pytest.mark.parametrize("changed", ["function", "file"])
def test_a_change_after_the_data_was_opened_is_noticed(route, changed):
    power = [2]
    data = ks.source("runs", basis=lambda x: x ** power[0])
    reuse = route(data)
    if changed == "function":
        power[0] = 3
    else:
        np.save("runs/run0.npy", -ARRAYS[0])
    with pytest.raises(ks.InputError, match="has changed since"):
        reuse(data)


def test_workers_check_the_function(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import mine

    del sys.modules["mine"]
    monkeypatch.setitem(sys.modules, "mine", mine)
    sources = [ks.source(**MD, features=given) for given in ("mine.py:f", "mine.py:f", mine.f)]
    expected = ks.accumulate(sources[0], 3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        replace(*HARMLESS_CODE["another argument"])
        reference.assert_moments(ks.accumulate(sources[0], 3, executor=pool), expected)
        replace(*HARMFUL_CODE["a cutoff"])
        # The worker keeps the function that it has checked.
        reference.assert_moments(ks.accumulate(sources[0], 3, executor=pool), expected)
        for data in sources[1:]:
            with pytest.raises(ks.InputError, match="differs on a worker"):
                ks.accumulate(data, 3, executor=pool)


def move():
    os.rename("runs", "elsewhere")
    return "elsewhere"


def copy():
    return shutil.copytree("runs", "copied", copy_function=shutil.copyfile)


def touch():
    os.utime("runs/run1.npy", (0, 0))
    return "runs"


def rename():
    for i in range(3):
        os.rename(f"runs/run{i}.npy", f"runs/replica{i}.npy")
    return "runs"


def edit_one_value(path, keep_time=False):
    before, values = os.stat(path), np.load(path, "r+")
    values[1234, 2] += 1
    values.flush()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns + (not keep_time)))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("route", [checkpoint, shards, extend])
@pytest.mark.parametrize("change", [move, copy, touch, rename])
def test_data_may_move(route, change, large, monkeypatch):
    monkeypatch.setattr(identity, "_SMALL_PROJECT", 0 if large else 1e9)
    reuse, later = route("runs"), change()
    if large and change in (copy, touch):  # Without a checksum, this looks like an edit.
        with pytest.raises(ks.InputError, match="cp -a"):
            reuse(later)
        return
    reference.assert_moments(moments := reuse(later), EXPECTED)
    assert len(moments.coverage.stretches) == 3
    edit_one_value(os.path.join(later, min(os.listdir(later))), keep_time=not large)
    with pytest.raises(ks.InputError, match="differs in its inputs|different data|has changed|lacks"):
        reuse(later)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("change", [move, copy, rename])
def test_moved_data_does_not_count_twice(change, large, monkeypatch):
    monkeypatch.setattr(identity, "_SMALL_PROJECT", 0 if large else 1e9)
    old = ks.accumulate("runs", 3)
    with pytest.raises(ks.InputError, match="would count twice|different versions"):
        ks.merge([old, ks.accumulate(change(), 3)])


def test_equal_and_nearly_equal_files_are_told_apart(folder):
    arrays = [ARRAYS[0]] * 3 + [ARRAYS[0].copy()]
    arrays[3][1234, 2] += 1
    write_runs(folder / "runs", arrays)
    expected = reference.moments(*reference.pairs(arrays, 3))
    reference.assert_moments(ks.merge(ks.accumulate("runs", 3, shard=(i, 4)) for i in range(4)), expected)
    reference.assert_moments(
        ks.accumulate("runs/run[0-2].npy", 3) + ks.accumulate("runs/run3.npy", 3), expected
    )
    reference.assert_moments(ks.accumulate("runs", 3, extend=ks.accumulate("runs/run1.npy", 3)), expected)


def test_a_store_may_move_and_grow():
    with h5py.File("runs/store.h5", "w") as file:
        file["a"], file["b"] = ARRAYS[:2]
    old = ks.accumulate("runs/store.h5", 3)
    with h5py.File(f"{move()}/store.h5", "a") as file:
        file["c"] = ARRAYS[2]
    reference.assert_moments(ks.accumulate("elsewhere/store.h5", 3, extend=old), EXPECTED)


@pytest.mark.parametrize("index", ["project/index.json", "project/fit/index.json"])
def test_an_index_moves_with_its_project(index):
    os.makedirs("project/fit")
    shutil.copytree(reference.SWARM, "project/md", ignore=shutil.ignore_patterns("run??.xtc", "run[3-9].xtc"))
    data = ks.write_index("project/md/*.xtc", index, top="project/md/peptide.pdb", features="mine.py:f")
    expected, reuse = ks.accumulate(data, 3), shards(data)
    shutil.copytree("project", "mounted", copy_function=shutil.copyfile)
    shutil.rmtree("project")
    moved = ks.source(index.replace("project", "mounted"), features="mine.py:f")
    reference.assert_moments(reuse(moved), expected)


@pytest.mark.parametrize("route", [checkpoint, extend])
def test_an_index_does_not_hide_an_edit(route):
    reuse = route(ks.write_index("runs", "index.json"))
    edit_one_value("runs/run1.npy", keep_time=True)
    with pytest.raises(ks.InputError, match="run1.npy has changed"):
        reuse("index.json")


def test_learned_cells_outlast_the_rounding_of_another_processor(monkeypatch):
    cells, k_means = ks.learn_basis("runs", 3, n=5, checkpoint="progress"), learning.k_means
    monkeypatch.setattr(learning, "k_means", lambda *arguments: np.nextafter(k_means(*arguments), 9))
    assert ks.learn_basis("runs", 3, n=5, checkpoint="progress") == cells != ks.learn_basis("runs", 3, n=5)


def test_a_later_step_starts_again_if_its_model_differs():
    options = step_options({"checkpoint": "progress"}, "average")
    for data in ARRAYS, [x + 1e-12 for x in ARRAYS]:
        model = ks.fit(data, 3)
        np.testing.assert_array_equal(ks.expectation(model, "runs", **options), ks.expectation(model, "runs"))
    with pytest.raises(ks.InputError, match="differs in its weights"):
        ks.expectation(ks.fit("runs", 3), "runs", checkpoint="progress.average")
