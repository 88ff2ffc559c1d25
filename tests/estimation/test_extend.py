import h5py
import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from koopstream.engine.tasks import Task
from tests import reference
from tests.engine.workload import write_runs

ARRAYS = reference.trajectories([500] * 5)


@pytest.fixture
def read(monkeypatch):
    """The numbers of the trajectories that passes have read."""
    numbers, run = set(), Task.run

    def watched(task, *arguments):
        numbers.update(task.sources[0])
        return run(task, *arguments)

    monkeypatch.setattr(Task, "run", watched)
    return numbers


def add_to_store(folder, arrays, first=0):
    with h5py.File(folder / "store.h5", "a") as root:
        for i, x in enumerate(arrays, first):
            root.require_dataset(f"run{i}", x.shape, x.dtype)[:] = x
    return str(folder / "store.h5")


@pytest.mark.parametrize("stride", [1, 7])
@pytest.mark.parametrize("add", [write_runs, add_to_store])
def test_only_new_runs_are_read(tmp_path, read, add, stride):
    data = add(tmp_path, ARRAYS[:2])
    first = ks.merge(ks.accumulate(data, 3, stride=stride, shard=(i, 3)) for i in range(3))
    for start, stop in (2, 4), (4, 5), (5, 5):
        if start < stop:
            add(tmp_path, ARRAYS[start:stop], start)
        read.clear()
        first = ks.accumulate(data, 3, stride=stride, extend=first)
        assert read == set(range(start, stop))
        reference.assert_moments(first, reference.moments(*reference.pairs(ARRAYS[:stop], 3, stride)))
    model = ks.solve(ks.accumulate(data, 3, stride=stride, weights=ks.reweight(first)))
    np.testing.assert_allclose(
        model.eigenvalues, reference.eigenvalues(ARRAYS, 3, stride=stride), rtol=0, atol=1e-11
    )


def test_the_command_line(tmp_path):
    runs, old, new = write_runs(tmp_path, ARRAYS[:2]), str(tmp_path / "old.h5"), str(tmp_path / "new.h5")
    assert main(["accumulate", runs, "--lag", "3", "-o", old]) == 0
    write_runs(tmp_path, ARRAYS[2:], 2)
    assert main(["accumulate", runs, "--lag", "3", "--extend", old, "-o", new]) == 0
    reference.assert_moments(ks.load(new), reference.moments(*reference.pairs(ARRAYS, 3)))


def test_refusals_come_before_the_pass(tmp_path, read):
    runs = write_runs(tmp_path, ARRAYS[:2])
    first = ks.accumulate(runs, 3)
    refused = [
        ({"lag": 4}, "have lag=3"),
        ({"stride": 2}, "have stride=1"),
        ({"shard": "0/2"}, "combined with shard"),
        ({"data": tmp_path / "run2.npy"}, "the input lacks"),
        ({"extend": ks.accumulate(ARRAYS, 3)}, "in memory"),
        ({"extend": ks.accumulate(runs, 3, shard="0/2")}, "missing"),
        ({"extend": ks.accumulate(runs, 3, weights=ks.reweight(first))}, "Extend pass 1"),
    ]
    write_runs(tmp_path, ARRAYS[2:], 2)
    read.clear()
    for change, message in refused:
        with pytest.raises(ks.InputError, match=message):
            ks.accumulate(**{"data": runs, "lag": 3, "extend": first} | change)
    np.save(tmp_path / "run1.npy", -ARRAYS[1])
    with pytest.raises(ks.InputError, match=r"run1\.npy has changed"):
        ks.accumulate(runs, 3, extend=first)
    assert not read


@pytest.mark.filterwarnings("ignore:Skipped")
def test_a_skipped_run_does_not_excuse_a_changed_store(tmp_path):
    first = ks.accumulate(add_to_store(tmp_path, [ARRAYS[0], ARRAYS[1][:2]]), 3)
    with pytest.raises(ks.InputError, match="has changed"):
        ks.accumulate(add_to_store(tmp_path, [ARRAYS[2]]), 3, extend=first)


def test_pass_2_notices_a_store_whose_old_runs_were_edited_inside(tmp_path):
    first = ks.accumulate(add_to_store(tmp_path, ARRAYS[:2]), 3)
    data = add_to_store(tmp_path, ARRAYS[2:], first=2)
    with h5py.File(data, "r+") as store:
        store["run0"][10] += 1
    weights = ks.reweight(ks.accumulate(data, 3, extend=first))
    with pytest.raises(ks.InputError, match="changed between the passes"):
        ks.solve(ks.accumulate(data, 3, weights=weights, symmetric=True))


def test_a_grown_store_whose_old_runs_were_replaced_is_refused(tmp_path):
    old, other, new = reference.trajectories([60, 60, 60])
    with h5py.File(tmp_path / "store.h5", "w") as store:
        store["a"] = old
    ks.save(ks.accumulate(tmp_path / "store.h5", 2), tmp_path / "first.h5")
    with h5py.File(tmp_path / "store.h5", "w") as store:
        store["a"], store["b"] = other, new
    with pytest.raises(ks.InputError, match="store.h5:/a has changed"):
        ks.accumulate(tmp_path / "store.h5", 2, extend=ks.load(tmp_path / "first.h5"))
