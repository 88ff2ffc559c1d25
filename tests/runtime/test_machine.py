import os
import resource
import sys
from pathlib import Path

import pytest
import threadpoolctl

from koopstream.runtime import machine


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Lays out control groups on a machine of 64 cores."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return lay_out


def test_without_limits_the_affinity_counts(limits):
    assert machine.usable_cores() == 64


def test_the_tightest_unified_group_counts(limits):
    limits({"self": "0::/job/step\n", "job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"})
    limits({"job/step/memory.max": "max", "job/memory.max": "5000000"})
    assert (machine.usable_cores(), machine.usable_memory()) == (3, 5_000_000)


def test_version_one_groups_count(limits):
    limits({"self": "4:memory:/job\n2:cpu,cpuacct:/job\n", "memory/job/memory.limit_in_bytes": "7000000"})
    for folder, quota in ("cpu,cpuacct", "-1"), ("cpu,cpuacct/job", "400000"):
        limits({f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"})
    assert (machine.usable_cores(), machine.usable_memory()) == (4, 7_000_000)


def test_slurm_counts(limits, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert (machine.usable_cores(), machine.usable_memory()) == (8, 80 << 20)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "50")
    assert (machine.usable_cores(), machine.usable_memory()) == (2, 50 << 20)


def test_the_users_blas_threads_come_back():
    def counts():
        return {library["num_threads"] for library in machine._blas_libraries().info()}

    machine._blas_libraries()
    with threadpoolctl.threadpool_limits(2):
        with machine.blas_threads(1), machine.blas_threads(3):
            assert counts() == {1}
        assert counts() == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_ulimit_counts(limits, monkeypatch, kind):
    machine._blas_libraries()
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    used = int(status["VmSize" if kind == resource.RLIMIT_AS else "VmData"].split()[0]) << 10
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(
        resource, "getrlimit", lambda which: (used + 10**9 if which == kind else unlimited,) * 2
    )
    assert machine.usable_cores() <= 2 and 5e8 < machine.usable_memory() < 9e8
