"""The SLURM scripts and dask-jobqueue on a real queue. `make slurm` starts that queue, and CI does not."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from tests.reference import SWARM

SUBMIT = Path(__file__).parents[2] / "examples" / "slurm" / "submit.sh"
MD = {"top": SWARM / "peptide.pdb", "features": "mine.py:f"}
# The queue allows arrays of three tasks, so shard 2 is the one that has the number of its whole array.
FUNCTION = """
import os, subprocess, time
import mdtraj as md

def first_attempt(step, task):
    job = [os.environ.get(f"SLURM_{name}") for name in ("JOB_NAME", "ARRAY_TASK_ID", "RESTART_COUNT")]
    return job == [f"koopstream-{step}", task, None] and os.path.exists(f"fit/{step}-{task}.checkpoint")

def f(frames):
    if first_attempt("first", "2"):  # It is too slow for its time limit.
        time.sleep(10)
    if first_attempt("second", "1"):  # It is pre-empted.
        subprocess.run(["scontrol", "requeue", os.environ["SLURM_ARRAY_JOB_ID"] + "_1"])
        time.sleep(10)
    return md.compute_distances(frames, [[0, 20], [4, 16], [1, 9], [5, 17]])
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SWARM, "my runs")
    Path("mine.py").write_text(FUNCTION)


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def submit(shards, *options):
    variables = os.environ | {"CPUS": "1", "SBATCH_TIMELIMIT": "2", "NOTICE": "45"}
    command = [
        SUBMIT,
        "fit",
        str(shards),
        "5",
        "my runs/*.xtc",
        "--top",
        MD["top"],
        "--features",
        MD["features"],
    ]
    return subprocess.run([*command, *options], env=variables, capture_output=True, text=True)


def logs_when_done():
    deadline = time.monotonic() + 900
    while output("squeue", "--noheader"):
        assert time.monotonic() < deadline, output("squeue")
        time.sleep(1)
    return "\n".join(f"{log.name}:\n{log.read_text()}" for log in sorted(Path("fit/logs").iterdir()))


def test_the_chain_with_a_time_limit_a_requeue_and_a_learned_basis():
    arguments = 4, "--basis", "learned:12"
    assert submit(*arguments).returncode == 0
    assert "still in the queue" in submit(*arguments).stderr
    logs = logs_when_done()
    assert Path("fit/model.h5").exists(), logs
    expected = ks.fit(ks.source("my runs/*.xtc", **MD, basis=ks.load("fit/basis.h5")), 5)
    np.testing.assert_allclose(ks.load("fit/model.h5").eigenvalues, expected.eigenvalues, rtol=0, atol=1e-11)
    jobs = output("scontrol", "--oneliner", "show", "job")
    restarted = re.findall(r"ArrayTaskId=(\d+) JobName=koopstream-(\w+) .* Restarts=[1-9]", jobs)
    assert sorted(restarted) == [("1", "second"), ("2", "first")], logs
    assert not list(Path("fit").glob("*checkpoint*"))

    written = Path("fit/model.h5").stat().st_mtime_ns
    Path("mine.py").write_text(FUNCTION.replace("[5, 17]", "[5, 18]"))
    assert submit(*arguments).returncode == 0
    assert "differs in its function" in logs_when_done()
    assert Path("fit/model.h5").stat().st_mtime_ns == written


def test_dask_jobqueue():
    from dask.distributed import Client
    from dask_jobqueue import SLURMCluster

    data = ks.source("my runs/*.xtc", **MD)
    scheduler = {"host": "127.0.0.1", "dashboard_address": None}
    options = {"cores": 1, "memory": "1GB", "walltime": "10", "scheduler_options": scheduler}
    with SLURMCluster(**options) as cluster, Client(cluster) as client:
        cluster.scale(jobs=2)  # The fit starts while both jobs still wait in the queue.
        model = ks.fit(data, 5, executor=client, checkpoint="progress")
    np.testing.assert_allclose(model.eigenvalues, ks.fit(data, 5).eigenvalues, rtol=0, atol=1e-11)
