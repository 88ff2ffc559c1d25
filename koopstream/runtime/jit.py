"""Compilation of the inner loops: for the host's vector instructions, free of the GIL, cached on disk.

numba's own cache keeps an index beside the code, and the two disagree after a failed or concurrent write.
The cache here replaces it. numba also makes machine code of each function that another one calls, which
doubles the wait and is left out here. Both need numba's private names: `tests/runtime/test_jit.py`
checks each one.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import llvmlite
import numba
from numba.core import compiler, serialize
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from ..errors import ResourceError
from .machine import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")

# The command line sets these, to compile in a second process as well.
before_first_compilation: list[Callable[[], None]] = []
spare_folders: list[Path] = []


def compiled(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(**options)`. The function is compiled at its first call.

    One that allocates nothing needs no reference counts, and so compiles and runs faster.
    """
    options |= {} if allocates else {"_nrt": False}
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options

    def decorate(function: Function) -> Function:
        disabled = getattr(numba.config, "DISABLE_JIT", False)
        return cast(Function, _refuse if disabled else _Loop(function, options))

    return decorate


kernel = compiled(allocates=False)
inlined = compiled(allocates=False, forceinline=True)


def _refuse(*arguments: object, **keywords: object) -> NoReturn:
    raise ResourceError("koopstream's inner loops cannot run without compilation. Unset NUMBA_DISABLE_JIT.")


def processor(context: Any) -> tuple[str, str, str]:
    """What numba compiles for: the platform, the processor's name, and its features with commas."""
    return context.codegen().magic_tuple()


class _Loop(CPUDispatcher):
    """A compiled function as Python calls it. Other compiled functions call its `_Part` instead."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        with suppress(OSError):  # Without its source, a function is compiled in each process.
            self._cache = _Cache(function)

    def _compilation_chain_init_hook(self) -> None:
        """numba would search all installed packages for extensions here, which these loops do not use."""

    @cached_property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        self._part = _Part(self.py_func, targetoptions=options, pipeline_class=_Compiler)
        return numba.types.Dispatcher(self._part)


class _Part(CPUDispatcher):
    """A function that is optimized and turned into machine code only as a part of its callers."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile one more version for each constant that is passed.
        return super().get_call_template([numba.types.unliteral(each) for each in args], kws)

    def add_overload(self, cres: Any) -> None:
        key = object()  # It stands for the machine code, by which numba looks a function up.
        self.targetctx.insert_user_function(key, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=key)


class _Compiler(compiler.Compiler):
    """numba's compiler, without the steps whose results are not used."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        flags = self.state.flags
        library = self.state.library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
        if not flags.nrt:  # This early round of optimization only serves to drop reference counts.
            library._optimize_functions = lambda module: None
        if flags.no_cpython_wrapper:
            flags.no_compile = True
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        with collector_paused():
            return super().compile_extra(func)

    # Python maps and unmaps memory each time that its stack crosses the end of a small chunk, which numba's
    # deep calls may do a hundred thousand times. A large frame brings a large chunk, with room for them all.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=1 << 15)


class _Cache:
    """The machine code of one function: a file with a checksum for each signature, processor and setting.

    A file is named by all that its code depends on, so processes that write one name write the same code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = re.sub("[<>]", "", f"{function.__module__}.{function.__qualname__}")
        self._function, self._source = function, _hash(sorted(_sources(function.__module__).items()))
        self._beside = Path(function.__code__.co_filename).with_name("__pycache__")
        chosen, home = (
            os.getenv("NUMBA_CACHE_DIR"),
            os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        )
        self._folders = [Path(chosen, "koopstream")] if chosen else [self._beside, Path(home, "koopstream")]
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in self._folders + spare_folders:
            with suppress(Exception):  # Whatever is wrong with an entry, it is compiled again.
                checksum, _, code = (folder / name).read_bytes().partition(b"\n")
                if checksum.decode() == _hash(name, code):
                    # Only code that allocates needs numba's runtime, which is slow to start.
                    if b"NRT_" in code:
                        rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # It holds addresses, which are valid in this process alone.
            return
        *parts, environments = result._reduce()
        # An empty environment of one of numba's own functions would only make a later run import its module.
        code = serialize.dumps((*parts, [each for each in environments if each.consts]))
        name = self._file_name(signature, result.target_context)
        for folder in self._folders + spare_folders:
            with suppress(OSError):  # The quota is full, or the folder is not ours.
                _write(folder / name, _hash(name, code).encode() + b"\n" + code)
                # Code of an earlier source is removed, except from folders that several installations share.
                for entry in folder.glob(f"{self._name}-*") if folder == self._beside else ():
                    if self._source not in entry.name:
                        entry.unlink(missing_ok=True)
                return

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        captured = serialize.dumps([cell.cell_contents for cell in self._function.__closure__ or ()])
        line = self._function.__code__.co_firstlineno
        key = _hash(str(signature), processor(context), versions, settings, line, captured)
        return f"{self._name}-{self._source}-{key}.code"


@cache
def _announce() -> None:
    """Explain the wait, once in each process."""
    if sys.stderr and sys.stderr.isatty():
        print("\rkoopstream: compiling for this processor, which takes a few seconds", file=sys.stderr)
    for call in before_first_compilation:
        call()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _hash(*parts: object) -> str:
    encoded = (part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"".join(encoded)).hexdigest()[:20]


def _sources(module: str) -> dict[str, str]:
    """A digest of the module and of each that it imports, since a loop inlines their code and constants."""
    found, names = {}, [module]
    for name in names:
        if name not in found and getattr(sys.modules.get(name), "__file__", None):
            found[name], imported = _source(name)
            names += imported
    if not found:
        raise FileNotFoundError(module)
    return found


@cache
def _source(name: str) -> tuple[str, list[str]]:
    """Read once, as the module is imported: an upgrade during a job must not give old code a new name."""
    module, imported = sys.modules[name], []
    text = Path(str(module.__file__)).read_text("utf-8")
    for relative, members in _RELATIVE_IMPORT.findall(text):
        parent = resolve_name(relative, module.__package__)
        imported += [parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))]
    return _hash(text), imported
