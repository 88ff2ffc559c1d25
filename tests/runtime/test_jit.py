import importlib
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import pytest
from llvmlite import binding

import koopstream as ks
from koopstream.runtime import code_cache, compiler, jit, machine_code
from koopstream.sources import intrinsics

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "helper.py": """
from koopstream.runtime.jit import compiled
from .constants import FACTOR

@compiled(forceinline=True)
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
# The names of numba that `runtime/compiler.py` and `moments/simd.py` need, and that are not public.
PRIVATE = """
    codegen.CPUCodeLibrary._optimize_functions codegen.CPUCodeLibrary._optimize_final_module
    codegen.CPUCodeLibrary._finalize_final_module compiler.Flags.no_compile cpu.CPUTargetOptions._nrt
    registry.CPUDispatcher.get_call_template registry.CPUDispatcher._compilation_chain_init_hook
    registry.CPUDispatcher.add_overload base.BaseContext.insert_user_function base.BaseContext.make_array
    base.BaseContext.populate_array base.BaseContext.declare_function callconv.CPUCallConv.call_function
    cgutils.alloca_once_value cgutils.for_range cgutils.do_boundscheck
"""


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
    code_cache._source.cache_clear()
    return importlib.import_module("loops.loop").loop


def run(argument=21):
    """The loop's value, and whether it came from the cache."""
    with mock.patch.object(compiler, "machine_code", wraps=compiler.machine_code) as compile_loop:
        return imported()(argument), not compile_loop.called


def entries(package):
    return sorted((package / "__pycache__").glob("loops.loop.*"))


def test_numba_still_has_its_private_names():
    for name in PRIVATE.split():
        module, *attributes = name.split(".")
        try:
            reduce(getattr, attributes, importlib.import_module(f"numba.core.{module}"))
        except (ImportError, AttributeError):
            pytest.fail(f"numba {numba.__version__} has moved numba.core.{name}.")


def test_compiled_code_is_cached(package):
    assert [run(), run()] == [(42, False), (42, True)]
    assert [run(1.5), run(1.5), run()] == [(3.0, False), (3.0, True), (42, True)]


def test_a_function_can_be_called_from_python_and_from_compiled_code():
    @jit.kernel
    def double(x):
        return 2 * x

    @jit.kernel
    def doubled(x):
        return double(1), double(x)

    assert (doubled(4), double(5)) == ((2, 8), 10)
    assert len(numba.typeof(double).dispatcher.signatures) == 1


class Scale(NamedTuple):
    factors: np.ndarray
    shift: float
    negate: bool


@jit.kernel
def _scaled_copy(source, scale, out, skipped):
    count, total = 0, 0.0
    for i in range(0 if skipped is None else skipped, source.shape[0]):
        for j in range(source.shape[1]):
            out[i, j] = (source[i, j] * scale.factors[j] + scale.shift) * (-1 if scale.negate else 1)
            count, total = count + 1, total + out[i, j]
    return count, total


def _unaligned(values):
    return np.frombuffer(b"x" + values.tobytes(), values.dtype, offset=1).reshape(values.shape)


@pytest.mark.parametrize(
    "form",
    [np.copy, np.asfortranarray, _unaligned, lambda x: x[::-2], lambda x: x[:0], lambda x: x.astype("i2")],
)
@pytest.mark.parametrize("skipped", [None, np.int32(1)])
def test_arguments_of_every_kind_arrive(form, skipped):
    source, factors = form(np.arange(15.0).reshape(5, 3)), np.float32([1, 2, 4])
    out, expected = np.zeros(source.shape), -(source * factors + 0.5)
    expected[: skipped or 0] = 0
    result = _scaled_copy(source, Scale(factors, np.float32(0.5), np.True_), out, skipped)
    assert result == (source[skipped:].size, expected.sum()) and np.array_equal(out, expected)


def test_an_array_that_is_read_only_stays_so():
    out = np.zeros((1, 1))
    _scaled_copy(out, Scale(np.ones(1), 0.0, False), out, None)
    with pytest.raises(numba.TypingError, match="readonly"):
        _scaled_copy(out, Scale(np.ones(1), 1.0, False), np.broadcast_to(out, (1, 1)), None)


def test_an_exception_in_a_loop_is_not_lost():
    @jit.kernel
    def positive(x):
        if x <= 0:
            raise ValueError("not positive")

    assert positive(1) is None
    with pytest.raises(RuntimeError, match="positive has raised"):
        positive(0)


@pytest.mark.parametrize("body", ["math.frexp(21.0 * x)[1]", "LARGE[x]"])
def test_code_that_needs_this_process_is_not_kept(package, body):
    """The first calls a helper of numba's, and the second holds the address of a large array."""
    text = FILES["loop.py"].replace("helper.scale(x)", body)
    head = "import math, numpy as np\nLARGE = np.full(200_000, 9)\n"
    (package / "loop.py").write_text(head + text)
    assert [run(), run(), entries(package)] == [(9, False), (9, False), []]


def test_a_run_from_the_cache_does_not_import_numba():
    script = (
        "import sys, numpy as np, koopstream as ks; ks.fit(np.sin(np.arange(99.0)), 1); print(*sys.modules)"
    )
    for _ in range(2):
        modules = subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], text=True).split()
    assert "koopstream.moments.dense" in modules and "numba" not in modules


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
        flipped = code[:99] + bytes([code[99] ^ 1]) + code[100:]
        entry.write_bytes({"empty": b"", "cut short": code[:-9], "one bit": flipped}.get(damage, other))
    assert [run(), run()] == [(42, False), (42, True)]


def test_a_full_quota_leaves_nothing_behind(package):
    run()
    (package / "constants.py").write_text("FACTOR = 3\n")
    before, limits = entries(package), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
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


@pytest.mark.parametrize(("variables", "features"), [
    ({}, "+avx2,+sse2"), ({"NUMBA_ENABLE_AVX": "0"}, "-avx2,+sse2"), ({"NUMBA_CPU_NAME": "generic"}, "")
])  # fmt: skip
def test_a_processor_that_llvm_cannot_name_keeps_its_features(monkeypatch, variables, features):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "generic")
    monkeypatch.setattr(binding, "get_host_cpu_features", lambda: binding.FeatureMap(avx2=True, sse2=True))
    assert machine_code.processor.__wrapped__()[1:] == ("generic", features)


def test_code_of_a_setting_that_a_program_has_changed_is_not_kept(package, monkeypatch):
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    numba.config.reload_config()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert (run(), entries(package)) == ((42, False), [])


def test_disabled_compilation_is_explained(package, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(ks.ResourceError, match="Unset NUMBA_DISABLE_JIT"):
        imported()(21)


@pytest.mark.skipif(not os.getenv("NUMBA_BOUNDSCHECK"), reason="only `make bounds` turns the checks on")
def test_bounds_are_checked():
    load, data = jit.kernel(lambda data, at: intrinsics.load(data, at)), np.arange(9, dtype=np.uint8)
    assert load(data, 1) == 0x0102030405060708
    for loop, at in (jit.kernel(lambda data, at: data[at]), 9), (load, 2):
        with pytest.raises(RuntimeError):
            loop(data, at)
