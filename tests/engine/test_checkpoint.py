import itertools
import math
import multiprocessing
import os
import resource
import shutil
import signal
import threading
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from koopstream.engine import checkpoint
from koopstream.engine.tasks import Task
from koopstream.runtime.atomic import draft_path
from koopstream.runtime.termination import exit_on_sigterm
from tests import reference
from tests.engine.workload import PASSES, read_store, write_runs

ARRAYS = reference.trajectories([900, 400, 700, 500] * 3)
EIGENVALUES = reference.eigenvalues(ARRAYS, 3)
SMALL = {"block_size": 100}
N_TASKS = 18
KILLS = int(os.environ.get("KOOPSTREAM_KILLS", "4"))

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture
def runs(tmp_path):
    return write_runs(tmp_path / "runs", ARRAYS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "progress"


@pytest.fixture
def eager(monkeypatch):
    """Save after every task, so that kills often land in a save."""
    monkeypatch.setattr(checkpoint, "_INTERVAL", 0.0)
    monkeypatch.setattr(checkpoint, "_SHARE", math.inf)


@contextmanager
def tasks(at=None, action=None):
    """Record the tasks that start, and call `action` as number `at` does."""
    started, numbers, run = [], itertools.count(), Task.run

    def watched(task, *arguments):
        started.append(task)
        if next(numbers) == at:
            action()
        return run(task, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Task, "run", watched)
        yield started


def interrupt(call, at):
    def action():
        raise KeyboardInterrupt

    with tasks(at, action), pytest.raises(KeyboardInterrupt):
        call()


def in_child(call, at, action):
    """The exit code of a process that runs `call`, and `action` at a task."""

    def target():
        with tasks(at, action):
            call()

    child = multiprocessing.get_context("fork").Process(target=target)
    child.start()
    child.join(120)
    child.kill()
    return child.exitcode


def kill_after(seconds):
    # A thread cannot be started in a child process if it was made before the fork.
    return lambda: threading.Timer(seconds, lambda: os.kill(os.getpid(), signal.SIGKILL)).start()


def saved_tasks(path):
    with np.load(path) as archive:
        return [int(archive[name]) for name in archive.files if name.endswith("/done")]


@contextmanager
def disk_full_at(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def fit(runs, path, **options):
    model = ks.fit(runs, 3, checkpoint=path, **SMALL | {"workers": 1} | options)
    np.testing.assert_allclose(model.eigenvalues, EIGENVALUES, rtol=0, atol=1e-11)


def featurize(runs, out, path):
    ks.featurize(runs, out, checkpoint=path, workers=1, **SMALL)
    np.testing.assert_array_equal(np.concatenate(read_store(out)), np.concatenate(ARRAYS))


@pytest.mark.parametrize("at", [0, 5, N_TASKS, N_TASKS + 7])
@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 3}, {"block_size": 777}])
def test_only_unfinished_tasks_run_again(runs, path, at, options):
    interrupt(lambda: fit(runs, path), at)
    with tasks() as started:
        fit(runs, path, **options)
    assert len(started) == 2 * N_TASKS - at or "block_size" in options
    with tasks() as started:
        fit(runs, path)
    assert not started


@pytest.mark.parametrize("kind", PASSES)
def test_every_pass_continues(runs, path, kind):
    with tasks() as whole:
        expected = PASSES[kind](runs, workers=1, **SMALL)
    interrupt(lambda: PASSES[kind](runs, checkpoint=path, workers=1, **SMALL), len(whole) - 4)
    with tasks() as started:
        actual = PASSES[kind](runs, checkpoint=path, workers=2, **SMALL)
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-11)
    assert len(started) < 8 or kind == "project"  # Arrays in memory end with their process.


def test_sigkill_at_random_moments(runs, path, eager):
    fit(runs, None)
    random, passes = np.random.default_rng(0), []
    for number in range(KILLS):
        at = number % 2 * N_TASKS + random.integers(1, N_TASKS - 2)
        action, workers = kill_after(random.uniform(0, 0.01)), 1 + number // 2 % 2
        if number < 2:  # However the machine delays the timers, each pass is hit.
            action = lambda: os.kill(os.getpid(), signal.SIGKILL)  # noqa: E731
        status = in_child(lambda n=workers: fit(runs, path, workers=n), at, action)
        assert status == -signal.SIGKILL or (status == 0 and number >= 2)  # It may outrun its timer.
        passes.append(saved_tasks(path))
        fit(runs, path, workers=3 - workers)
        assert sorted(os.listdir(path.parent)) == ["progress", "runs"]
        path.unlink()
    print("Tasks saved at each kill:", passes)
    assert {len(done) for done in passes if done and done[-1] < N_TASKS} == {1, 2}


def test_sigkill_while_a_store_is_written(runs, path, tmp_path, eager):
    out, random = tmp_path / "out.h5", np.random.default_rng(1)
    featurize(runs, out, None)
    for _ in range(KILLS):
        action = kill_after(random.uniform(0, 0.01))
        in_child(lambda: featurize(runs, out, path), random.integers(N_TASKS - 1), action)
        np.testing.assert_array_equal(np.concatenate(read_store(out)), np.concatenate(ARRAYS))
        featurize(runs, out, path)
        assert sorted(os.listdir(tmp_path)) == ["out.h5", "progress", "runs"]


class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("action", [lambda: signal.raise_signal(signal.SIGTERM), Finalized])
def test_sigterm_saves_and_exits(runs, path, action):
    assert in_child(lambda: fit(runs, path), N_TASKS + 5, action) == 143
    assert saved_tasks(path) in ([N_TASKS, 5], [N_TASKS, 6])
    fit(runs, path)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_forked_worker_simply_ends_on_sigterm():
    with exit_on_sigterm():
        assert in_child(lambda: signal.raise_signal(signal.SIGTERM), None, None) == -signal.SIGTERM


@pytest.fixture
def keyboard():
    """A background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_the_workers(runs, path, keyboard):
    with tasks(3, lambda: os.kill(os.getpid(), signal.SIGINT)) as started, pytest.raises(KeyboardInterrupt):
        fit(runs, path, workers=2)
    assert len(started) <= N_TASKS
    assert not any(thread.name.startswith("koopstream") for thread in threading.enumerate())
    fit(runs, path)


@pytest.mark.parametrize("fate", ["kept", "older", "newer", "deleted", "cut short", "of other data"])
def test_a_draft_counts_only_for_what_it_holds(runs, path, tmp_path, fate):
    out = tmp_path / "out.h5"
    draft, call = draft_path(out), lambda: featurize(runs, out, path)
    interrupt(call, 4)
    shutil.copy(draft, tmp_path / "early draft")
    shutil.copy(path, tmp_path / "early checkpoint")
    interrupt(call, 6)
    if fate == "older":
        shutil.copy(tmp_path / "early draft", draft)
    elif fate == "newer":
        shutil.copy(tmp_path / "early checkpoint", path)
    elif fate == "deleted":
        os.unlink(draft)
        in_child(call, 2, lambda: os.kill(os.getpid(), signal.SIGKILL))  # Before the new draft's first save.
    elif fate == "cut short":
        os.truncate(draft, os.path.getsize(draft) // 2)
    elif fate == "of other data":
        interrupt(lambda: featurize([-x for x in ARRAYS], out, tmp_path / "other"), 12)
    with tasks() as started:
        call()
    assert len(started) == N_TASKS - {"kept": 10, "older": 4, "newer": 4}.get(fate, 0) or fate == "deleted"
    assert not os.path.exists(draft)


def test_damage_is_refused_or_harmless(runs, path):
    interrupt(lambda: fit(runs, path), N_TASKS + 15)
    sound, random = path.read_bytes(), np.random.default_rng(0)
    variants = [sound[:size] for size in range(1, len(sound), len(sound) // 20)]
    for place in random.integers(len(sound), size=25 * KILLS):
        variants.append(sound[:place] + bytes([sound[place] ^ 1 << random.integers(8)]) + sound[place + 1 :])
    data, refused = ks.source(runs), 0
    for variant in variants:
        path.write_bytes(variant)
        try:
            fit(data, path)
        except ks.InputError as error:
            assert "is damaged" in str(error) and path.read_bytes() == variant
            refused += 1
    assert refused > len(variants) / 2


@pytest.mark.parametrize("change", [{"lag": 4}, {"stride": 2}, {"precision": "mixed"}])
def test_other_options_are_refused(runs, path, change):
    fit(runs, path)
    with pytest.raises(ks.InputError, match=f"differs in its {next(iter(change))}"):
        ks.fit(runs, **{"lag": 3} | change, checkpoint=path)


def test_other_inputs_are_refused(runs, path, tmp_path):
    fit(runs, path)
    np.save(tmp_path / "runs" / "run3.npy", -ARRAYS[3])
    for data in runs, ARRAYS:
        with pytest.raises(ks.InputError, match="differs in its inputs"):
            fit(data, path)


def test_another_file_is_left_alone(runs, tmp_path):
    np.savez(tmp_path / "mine.npz", x=np.ones(3))
    (tmp_path / "notes").write_text("precious")
    for name in "mine.npz", "notes", "runs/run0.npy":
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ks.InputError, match="not a checkpoint|also an input"):
            fit(runs, tmp_path / name)
        assert (tmp_path / name).read_bytes() == before


def test_a_full_disk_costs_only_the_protection(runs, path, eager):
    interrupt(lambda: fit(runs, path), 5)
    with pytest.warns(ks.KoopstreamWarning, match="without a current checkpoint"), disk_full_at(2000):
        fit(runs, path)
    assert saved_tasks(path) == [5] and sorted(os.listdir(path.parent)) == ["progress", "runs"]


@pytest.mark.parametrize("size", [0, 100, 3000, 9000])
@pytest.mark.parametrize("kind", ["result", "store"])
def test_a_full_disk_spares_the_earlier_output(runs, tmp_path, kind, size):
    out, model = tmp_path / "out.h5", ks.fit(runs, 3)
    out.write_bytes(b"earlier")
    with pytest.raises(ks.ResourceError, match="could not be written"), disk_full_at(size):
        ks.save(model, out) if kind == "result" else ks.featurize(runs, out)
    assert out.read_bytes() == b"earlier" and sorted(os.listdir(tmp_path)) == ["out.h5", "runs"]


def test_a_store_continues_once_there_is_room(runs, path, tmp_path):
    out = tmp_path / "out.h5"
    interrupt(lambda: featurize(runs, out, path), 4)
    with pytest.raises(ks.ResourceError, match="could not be written"), disk_full_at(150_000):
        featurize(runs, out, path)
    featurize(runs, out, path)


def test_a_full_scratch_file_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setattr("koopstream.engine.runner._DEFAULT_CACHE", 0)
    for i, x in enumerate(ARRAYS):
        np.savetxt(tmp_path / f"run{i}.txt", x)
    data = ks.source(str(tmp_path / "*.txt"))
    data.read(0)
    with disk_full_at(50_001):
        fit(data, None, scratch=tmp_path)


WIDE = reference.trajectories([150] * 12, n_features=40, start=0)


def batched(path, memory, **options):
    with warnings.catch_warnings(action="ignore"):
        options |= {"samples": 24, "dim": 2, "memory": memory, "workers": 1, "block_size": 400}
        return ks.bootstrap(WIDE, 1, checkpoint=path, observable=np.square, **options)


@pytest.mark.parametrize("method", ["reversible", "nonreversible"])
@pytest.mark.parametrize("memory", ["1.5MB", "2.5MB", "5MB", "1GB"])
def test_batches_continue_with_any_memory(path, memory, method):
    with tasks() as whole:
        expected = batched(None, "2.5MB", method=method)
    interrupt(lambda: batched(path, "2.5MB", method=method), len(whole) - 2)
    with tasks() as started:
        actual = batched(path, memory, method=method)
    np.testing.assert_allclose(actual.timescales, expected.timescales, rtol=1e-9)
    np.testing.assert_allclose(actual.expectations, expected.expectations, rtol=1e-9)
    assert len(started) == 2 or memory == "1.5MB"  # The earlier batches no longer fit.


def test_finished_batches_leave_the_memory(path):
    expected = batched(path, "2.5MB")
    files = sorted(Path(f"{path}.passes").iterdir())
    assert len(files) > 2 and not saved_tasks(path)
    files[0].write_bytes(files[0].read_bytes()[:-100])
    files[1].unlink()
    np.testing.assert_allclose(batched(path, "2.5MB").timescales, expected.timescales, rtol=1e-9)
    with tasks() as started:
        batched(path, "2.5MB")
        assert not started
        path.unlink()
        batched(path, "1GB")
    assert not os.listdir(f"{path}.passes")
