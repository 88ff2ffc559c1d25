import importlib
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numba
import numpy as np
import pytest

import koopstream as ks
from koopstream.runtime import jit

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "helper.py": """
from koopstream.runtime.jit import compiled
from .constants import FACTOR

@compiled(inline="always")
def scale(x):
    return FACTOR * x
""",
    "loop.py": """
from koopstream.runtime.jit import compiled
from . import helper

@compiled()
def loop(x):
    return helper.scale(x)
""",
}
# numba's names that are not public, and the file that needs each.
PRIVATE = {
    "runtime/jit.py": "compiler.CompileResult._rebuild compiler.CompileResult._reduce serialize.dumps "
    "codegen.JITCPUCodegen.magic_tuple codegen.CPUCodeLibrary.has_dynamic_globals "
    "codegen.CPUCodeLibrary._optimize_functions codegen.CPUCodeLibrary._optimize_final_module "
    "codegen.CPUCodeLibrary._finalize_final_module compiler.Flags.no_compile runtime.rtsys.initialize "
    "registry.CPUDispatcher._numba_type_ registry.CPUDispatcher.get_call_template "
    "registry.CPUDispatcher._compilation_chain_init_hook "
    "registry.CPUDispatcher.add_overload base.BaseContext.insert_user_function",
    "moments/simd.py": "cgutils.get_or_insert_function cgutils.alloca_once_value cgutils.for_range "
    "base.BaseContext.make_array base.BaseContext.get_data_type base.BaseContext.get_constant",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "loops").mkdir()
    for name, text in FILES.items():
        (tmp_path / "loops" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path / "loops"


def imported():
    """The loop, as a new process would find it."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "loops"]:
        del sys.modules[name]
    jit._source.cache_clear()
    return importlib.import_module("loops.loop").loop


def run(argument=21):
    """The loop's value, and whether it came from the cache."""
    loop = imported()
    return loop(argument), bool(loop.stats.cache_hits)


def entries(package):
    return sorted((package / "__pycache__").glob("loops.loop.*"))


@pytest.mark.parametrize("user", PRIVATE)
def test_numba_still_has_its_private_names(user):
    for name in PRIVATE[user].split():
        module, *attributes = name.split(".")
        try:
            reduce(getattr, attributes, importlib.import_module(f"numba.core.{module}"))
        except (ImportError, AttributeError):
            pytest.fail(f"numba {numba.__version__} has moved numba.core.{name}, which {user} needs.")


def test_compiled_code_is_cached(package):
    assert [run(), run()] == [(42, False), (42, True)], "numba no longer asks a dispatcher's _cache"
    assert [run(1.5), run(1.5), run()] == [(3.0, False), (3.0, True), (42, True)]


def test_a_function_can_be_called_from_python_and_from_compiled_code():
    @jit.kernel
    def double(x):
        return 2 * x

    @jit.compiled()
    def doubled(x):
        return np.full(double(1), double(x))

    assert (doubled(4).tolist(), double(5)) == ([8, 8], 10)
    assert len(numba.typeof(double).dispatcher.signatures) == 1


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_is_told_of_compiling_and_only_once(package, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    for arguments, expected in ([1, 1.5], terminal), ([1], 0):
        jit._announce.cache_clear()
        for argument in arguments:
            run(argument)
        assert capsys.readouterr().err.count("compiling") == expected


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("constants.py", "2", "3"), ("helper.py", "* x", "* x + 21"), ("loop.py", "e(x)", "e(x) + x")],
)
def test_an_edit_to_inlined_code_is_noticed(package, name, old, new):
    run()
    (package / name).write_text(FILES[name].replace(old, new))
    assert [run(), run()] == [(63, False), (63, True)]
    assert len(entries(package)) == 1


def test_an_upgrade_during_a_job_leaves_no_old_code(package):
    loop = imported()
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert (loop(21), run()) == (42, (63, False))


@pytest.mark.parametrize("damage", ["empty", "cut short", "one bit", "of another signature", "a folder"])
def test_a_bad_entry_is_compiled_again(package, damage):
    run(1.5)
    other = entries(package)[0].read_bytes()
    entries(package)[0].unlink()
    run()
    (entry,) = entries(package)
    code = entry.read_bytes()
    entry.unlink()
    if damage == "a folder":
        entry.mkdir()
    else:
        flipped = code[:999] + bytes([code[999] ^ 1]) + code[1000:]
        entry.write_bytes({"empty": b"", "cut short": code[:-9], "one bit": flipped}.get(damage, other))
    assert [run(), run()] == [(42, False), (42, True)]


def test_a_full_quota_leaves_nothing_behind(package):
    run()
    (package / "constants.py").write_text("FACTOR = 3\n")
    before, limits = entries(package), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        result = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (result, entries(package)) == ((63, False), before)
    assert [run(), run()] == [(63, False), (63, True)]


def test_no_writable_folder_is_needed(package):
    # A file in the place of each folder stops even root, whom permissions do not.
    (package / "__pycache__").touch()
    (package.parent / "home").touch()
    assert [run(), run()] == [(42, False)] * 2
    (package.parent / "home").unlink()
    assert [run(), run()] == [(42, False), (42, True)]


def test_a_filled_cache_is_valid_in_another_place(package, monkeypatch):
    run()
    (package.parent / "image").mkdir()
    package.rename(package.parent / "image" / "loops")
    monkeypatch.syspath_prepend(package.parent / "image")
    assert run() == (42, True)


def test_processors_and_settings_fill_one_cache_at_once(package):
    def job(variables):
        command = [sys.executable, "-c", "from loops.loop import loop; print(loop(21))"]
        return subprocess.check_output(command, cwd=package.parent, env=os.environ | variables)

    kinds = [{"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, {"NUMBA_BOUNDSCHECK": "1"}, {}, {}]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(job, kinds)) == {b"42\n"}
    assert len(entries(package)) == 3 and run() == (42, True)


def test_disabled_compilation_is_explained(package, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(ks.ResourceError, match="Unset NUMBA_DISABLE_JIT"):
        imported()(21)


@pytest.mark.skipif(not os.getenv("NUMBA_BOUNDSCHECK"), reason="only `make bounds` turns the checks on")
def test_bounds_are_checked():
    with pytest.raises(IndexError):
        jit.compiled()(lambda x: x[3])(np.zeros(3))
