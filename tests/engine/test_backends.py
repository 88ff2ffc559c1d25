import gc
import json
import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main, running
from koopstream.engine import backends
from tests import reference
from tests.engine.workload import PASSES, write_runs

ARRAYS = reference.trajectories([900, 400, 700, 500] * 3)
SMALL = {"block_size": 200}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return write_runs(tmp_path_factory.mktemp("runs"), ARRAYS)


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    place = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "local_directory": str(tmp_path_factory.mktemp("dask")),
    }
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **place, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("kind", PASSES)
def test_every_pass_gives_the_answer_of_one_thread(executor, runs, kind):
    actual = PASSES[kind](runs, executor=executor, **SMALL)
    np.testing.assert_allclose(actual, PASSES[kind](ARRAYS, workers=1), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("kind", ["arrays", "index"])
def test_weighted_pairs_match_the_dense_reference(executor, runs, kind, tmp_path):
    data = ARRAYS if kind == "arrays" else ks.write_index(runs, tmp_path / "index.json")
    weights = [1 + x[:, 0] ** 2 for x in ARRAYS]
    actual = ks.accumulate(data, 7, stride=3, weights=weights, executor=executor, **SMALL)
    reference.assert_moments(actual, reference.moments(*reference.pairs(ARRAYS, 7, 3, weights)))


def test_bad_data_is_named_from_a_worker(executor, tmp_path):
    arrays = [x.copy() for x in ARRAYS]
    arrays[5][123, 2] = np.nan
    with pytest.raises(ks.InputError, match=r"run5\.npy") as caught:
        ks.accumulate(write_runs(tmp_path, arrays), 3, executor=executor, **SMALL)
    assert "123" in str(caught.value)


def test_dask_takes_lambdas(dask, runs):
    actual = ks.accumulate(ks.source(runs, basis=lambda x: np.sin(x)), 3, executor=dask, **SMALL)
    reference.assert_moments(actual, reference.moments(*reference.pairs([np.sin(x) for x in ARRAYS], 3)))


def test_a_process_pool_explains_lambdas(processes, runs):
    with pytest.raises(ks.InputError, match="top level of a module"):
        ks.accumulate(ks.source(runs, basis=lambda x: np.sin(x)), 3, executor=processes, **SMALL)


def test_a_users_error_comes_back_as_it_is(dask, runs):
    client = os.getpid()

    def basis(x):
        if os.getpid() != client:
            raise ZeroDivisionError("mine")
        return x

    with pytest.raises(ZeroDivisionError, match="mine"):
        ks.accumulate(ks.source(runs, basis=basis), 3, executor=dask, **SMALL)


def test_the_command_line_finds_the_scheduler(dask, runs, tmp_path):
    arguments = ["fit", runs, "--lag", "3", "--scheduler", dask.scheduler.address, "-o", f"{tmp_path}/m.h5"]
    before = dask.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert main(arguments) == 0
    assert dask.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    expected = reference.eigenvalues(ARRAYS, 3)
    np.testing.assert_allclose(ks.load(tmp_path / "m.h5").eigenvalues, expected, rtol=0, atol=1e-11)


def test_the_client_holds_a_bounded_number_of_futures(dask, runs, monkeypatch):
    held, in_order = [], backends._in_order

    def watched(futures, ahead):
        for result in in_order(futures, ahead):
            held.append((result[0], len(dask.refcount)))
            yield result

    gc.collect()
    before = len(dask.refcount)
    monkeypatch.setattr(backends, "_in_order", watched)
    ks.accumulate(runs, 3, executor=dask, block_size=16)
    counts, futures = zip(*held, strict=True)
    assert sum(counts) > 100 and len(counts) < sum(counts) / 3
    assert max(futures) - before < 30


def test_dask_survives_a_killed_worker(dask, runs, tmp_path):
    client, marker, fatal = os.getpid(), str(tmp_path / "killed"), ARRAYS[6][300, 0]

    def basis(x):
        if os.getpid() != client and fatal in x and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    actual = ks.accumulate(ks.source(runs, basis=basis), 3, executor=dask, **SMALL)
    assert os.path.exists(marker)
    reference.assert_moments(actual, reference.moments(*reference.pairs(ARRAYS, 3)))


def test_a_broken_pool_is_explained(runs):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,)) as pool:  # noqa: SIM117
        with pytest.raises(ks.ResourceError, match="lost its workers"):
            ks.accumulate(runs, 3, executor=pool)


def test_workers_are_judged_by_their_own_memory(dask, monkeypatch):
    (x,) = reference.trajectories([500], n_features=300)  # Its moments have 2.2 MB, and a task needs 6 MB.
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "5")
    reference.assert_moments(ks.accumulate(x, 1, executor=dask), reference.moments(*reference.pairs([x], 1)))
    with pytest.raises(ks.ResourceError, match="working matrices"):
        ks.fit(x, 1, executor=dask)  # The client solves.
    with pytest.raises(ks.ResourceError, match="in this process"):
        ks.accumulate(x, 1, executor=dask, memory="2MB")
    monkeypatch.delenv("SLURM_MEM_PER_NODE")
    small = {"workers": {"one": {"memory_limit": 20_000_000, "nthreads": 4}}}
    monkeypatch.setattr(dask, "scheduler_info", lambda: small)
    with pytest.raises(ks.ResourceError, match="for each thread of a worker, but 4.0 MB"):
        ks.accumulate(x, 1, executor=dask)


def test_the_command_line_waits_for_a_scheduler_file(dask, runs, tmp_path, monkeypatch, capsys):
    file = tmp_path / "scheduler.json"
    arguments = ["fit", runs, "--lag", "3", "--scheduler", str(file)]
    states = iter(['{"addr', json.dumps({"address": dask.scheduler.address})])
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda seconds: file.write_text(next(states)))
    monkeypatch.setattr(running, "time", clock)
    assert main(arguments) == 0 and "waiting" in capsys.readouterr().err
    file.write_text("{}")
    assert main(arguments) == 1 and "not a scheduler file" in capsys.readouterr().err
    file.unlink()
    monkeypatch.setattr(running, "_PATIENCE", 0)
    assert main(arguments) == 1 and "has not appeared" in capsys.readouterr().err
