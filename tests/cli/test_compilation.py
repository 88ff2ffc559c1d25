import subprocess
import sys
from pathlib import Path

import pytest

from koopstream.cli import compilation, main
from koopstream.moments import few_features
from koopstream.runtime import code_cache, jit


def test_compile_uses_every_loop(monkeypatch, capsys):
    """A loop is used if Python has called it, or if a loop that is used names it."""
    monkeypatch.setattr(compilation.compileall, "compile_dir", lambda *arguments, **options: None)
    assert main(["compile"]) == 0 and "Compiled" in capsys.readouterr().out
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("koopstream.")]
    if not few_features.MOST_FEATURES:  # This processor never takes that way.
        modules.remove(few_features)
    loops = {
        value for module in modules for value in vars(module).values() if type(value).__name__ == "_Loop"
    }
    used = [loop for loop in loops if loop._versions]
    for loop in used:
        names = loop._function.__code__.co_names
        used += [other for other in loops.difference(used) if other._function.__name__ in names]
    assert not {loop._function.__name__ for loop in loops.difference(used)}


def test_compile_says_when_nothing_can_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(compilation, "_use_every_loop", lambda spare: (spare / "loop.code").touch())
    assert main(["compile"]) == 1 and "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize(("workers", "cores", "memory", "helped"), [
    (None, 2, 4e9, True), (1, 2, 4e9, False), (None, 1, 4e9, False), (None, 2, 1e9, False)
])  # fmt: skip
def test_a_second_process_helps_if_there_is_room_and_ends_with_the_run(
    monkeypatch, workers, cores, memory, helped
):
    started, popen = [], subprocess.Popen

    def start(command, **options):
        started.append((popen(["sleep", "60"]), Path(command[-1])))
        return started[-1][0]

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(compilation, "usable_cores", lambda: cores)
    monkeypatch.setattr(compilation, "usable_memory", lambda: memory)
    with compilation.compiling_alongside(workers):
        assert not started
        jit.before_first_compilation[-1]()
        assert code_cache.spare_folders == [spare for _, spare in started]
    assert len(started) == helped and not code_cache.spare_folders and not jit.before_first_compilation
    assert all(process.returncode and not spare.exists() for process, spare in started)
