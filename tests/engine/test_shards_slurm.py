import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import koopstream as ks
from tests import reference
from tests.engine.workload import write_runs

SUBMIT = Path(__file__).parents[2] / "examples" / "slurm" / "submit.sh"

# The real command line, except that the first job of pass 2 meets its time limit as it starts to read.
KOOPSTREAM = f"""#!{sys.executable}
import os, signal, sys, time
from koopstream.cli import main
from koopstream.engine.tasks import Task

def time_limit(*arguments):
    os.mkdir("warned")
    os.kill(os.getppid(), signal.SIGUSR1)
    time.sleep(120)

if "--weights" in sys.argv and not os.path.exists("warned"):
    Task.run = time_limit
sys.exit(main())
"""


def install(folder, programs):
    for name, text in programs.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)


def test_a_chain_that_the_queue_refuses_is_cancelled(tmp_path):
    scripts = {"sbatch": 'case "$*" in *second*) exit 1;; esac; echo 7', "scancel": 'echo "$@" >cancelled'}
    install(tmp_path, {name: f"#!/bin/sh\n{text}" for name, text in (scripts | {"scontrol": ""}).items()})
    variables = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = [SUBMIT, "fit", "2", "3", "runs"]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 1 and "refused the step 'second'" in done.stderr
    assert (tmp_path / "cancelled").read_text() == "7 7 7\n"


def test_the_chain_survives_a_time_limit(tmp_path):
    arrays = reference.trajectories([900, 400, 700])
    runs, queue, folder = write_runs(tmp_path / "my runs", arrays), tmp_path / "queue", tmp_path / "my fit"
    queue.mkdir()
    (queue / "sbatch").symlink_to(Path(__file__).with_name("mock_sbatch.sh"))
    programs = {
        "koopstream": KOOPSTREAM,
        "scontrol": "#!/bin/sh\necho MaxArraySize = 1",
        "squeue": "#!/bin/sh",
    }
    install(queue, programs)
    variables = {"PATH": f"{queue}:{os.environ['PATH']}", "QUEUE": str(queue), "PASS_OPTIONS": "--stride 2"}

    def submit(lag):
        command = [SUBMIT, folder, "2", lag, runs]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
        )

    assert submit("3").returncode == 0
    assert (folder / "model.h5").exists(), [log.read_text() for log in (folder / "logs").iterdir()]
    expected = reference.eigenvalues(arrays, 3, stride=2)
    np.testing.assert_allclose(ks.load(folder / "model.h5").eigenvalues, expected, rtol=0, atol=1e-11)
    chain = "index:", "first:1", "first:1", "reweight:2:3", "second:4", "second:4", "solve:5:6"
    assert (queue / "submitted").read_text().replace(" after=", ":").split() == list(chain)
    assert [path.name for path in queue.glob("*.requeued")] == ["5_0.requeued"]
    assert not [*folder.glob("*.checkpoint"), *folder.rglob("*.partial")]

    written = (folder / "model.h5").stat().st_mtime_ns
    assert submit("3").returncode == 0 and (folder / "model.h5").stat().st_mtime_ns == written
    assert "other arguments" in submit("4").stderr
