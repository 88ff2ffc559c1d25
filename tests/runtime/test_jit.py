import os
import subprocess
import sys

LOOP = """
from koopstream.runtime.jit import compiled

@compiled()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    return subprocess.run(
        [sys.executable, folder / "loop.py"], env=environment, capture_output=True, text=True
    )


def test_compiled_code_is_cached(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    assert [run(tmp_path).stdout for _ in range(2)] == ["42 0\n", "42 1\n"]


def test_no_writable_folder_is_needed(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    # A file in the place of each folder stops even root, whom permissions do not.
    for name in "__pycache__", "home":
        (tmp_path / name).touch()
    result = run(tmp_path, HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home"))
    assert (result.stdout, result.stderr) == ("42 0\n", "")


def test_a_cache_that_cannot_be_used_is_passed_over(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    run(tmp_path)
    for file in (tmp_path / "__pycache__").glob("*.nbi"):
        file.unlink()
        file.mkdir()  # Reading and writing now fail, as on a full or foreign disk.
    result = run(tmp_path)
    assert (result.stdout, result.stderr) == ("42 0\n", "")
