"""Compilation of the inner loops: for the host's vector instructions, free of the GIL, cached on disk.

numba's own cache keeps an index beside the code, and the two disagree after a failed or concurrent write.
The cache here replaces it. It needs numba's private names, so `tests/runtime/test_jit.py` checks each one.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import llvmlite
import numba
from numba.core import compiler, serialize

from ..errors import ResourceError

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")


def compiled(**options: Any) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(**options)`. The function is compiled at its first call."""

    def decorate(function: Function) -> Function:
        if getattr(numba.config, "DISABLE_JIT", False):
            return cast(Function, _refuse)
        loop = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(OSError):  # Without its source, a function is compiled in each process.
            loop._cache = _Cache(function)
        return cast(Function, loop)

    return decorate


def _refuse(*arguments: object, **keywords: object) -> NoReturn:
    raise ResourceError("koopstream's inner loops cannot run without compilation. Unset NUMBA_DISABLE_JIT.")


def processor(context: Any) -> tuple[str, str, str]:
    """What numba compiles for: the platform, the processor's name, and its features with commas."""
    return context.codegen().magic_tuple()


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
        context.refresh()
        name = self._file_name(signature, context)
        for folder in self._folders:
            with suppress(Exception):  # Whatever is wrong with an entry, it is compiled again.
                checksum, _, code = (folder / name).read_bytes().partition(b"\n")
                if checksum.decode() == _hash(name, code):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # It holds addresses, which are valid in this process alone.
            return
        name, code = self._file_name(signature, result.target_context), serialize.dumps(result._reduce())
        for folder in self._folders:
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
