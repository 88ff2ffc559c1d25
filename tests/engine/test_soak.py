import subprocess
import sys
from pathlib import Path


def test_a_share_of_the_soak():
    # It forks for each job, which is safe only in a process without the threads of other tests.
    command = [sys.executable, "-m", "tests.engine.soak", "12"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(outcome in done.stdout for outcome in ("kills", "refusals", "right results"))
