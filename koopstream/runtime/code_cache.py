"""The cache of compiled loops on disk.

numba's own cache keeps an index beside the code, and the two disagree after a failed or concurrent write.
Here a file is named by all that its code depends on, so processes that write one name write the same code.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite

from .machine_code import Code, Kinds, processor

_RELATIVE_IMPORT = re.compile(r"\nfrom (\.[\w.]*) import (\([^)]*|.*)")
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO")

# The command line adds a folder in which its second process leaves what no other folder can take.
spare_folders: list[Path] = []


class CodeCache:
    """The code of one function: a file with a checksum for each kind of arguments, processor and setting."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = re.sub("[<>]", "", f"{function.__module__}.{function.__qualname__}")
        self._source = None
        with suppress(OSError):  # Without its source, a function is compiled in each process.
            self._source = _hash(_compiler_source(), sorted(_sources(function.__module__).items()))

    def load(self, kinds: Kinds) -> Code | None:
        """None if there is no sound entry."""
        name = self._file_name(kinds)
        for folder in self._folders():
            with suppress(OSError):
                checksum, _, content = (folder / name).read_bytes().partition(b"\n")
                if checksum == _hash(name, content).encode():
                    result, _, object_file = content.partition(b"\n")
                    return Code(object_file, result.decode())
        return None

    def save(self, kinds: Kinds, code: Code) -> None:
        name, content = self._file_name(kinds), code.result.encode() + b"\n" + code.object_file
        for folder in self._folders() if code.cacheable else ():
            with suppress(OSError):  # The quota is full, or the folder is not ours.
                _write(folder / name, _hash(name, content).encode() + b"\n" + content)
                # Code of an earlier source is removed, except from folders that several installations share.
                for entry in folder.glob(f"{self._name}-*") if folder == self._beside else ():
                    if str(self._source) not in entry.name:
                        entry.unlink(missing_ok=True)
                return

    @property
    def _beside(self) -> Path:
        return Path(self._function.__code__.co_filename).with_name("__pycache__")

    def _folders(self) -> list[Path]:
        if self._source is None:
            return []
        if chosen := os.getenv("NUMBA_CACHE_DIR"):
            return [Path(chosen, "koopstream"), *spare_folders]
        home = os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        return [self._beside, Path(home, "koopstream"), *spare_folders]

    def _file_name(self, kinds: Kinds) -> str:
        # The code needs nothing of numba to run, so the version of llvmlite may stand for that of numba.
        versions = sys.implementation.cache_tag, object.__basicsize__, llvmlite.__version__
        settings = [os.getenv(f"NUMBA_{name}") for name in _SETTINGS]
        captured = [cell.cell_contents for cell in self._function.__closure__ or ()]
        key = _hash(kinds, processor(), versions, settings, self._function.__code__.co_firstlineno, captured)
        return f"{self._name}-{self._source}-{key}.code"


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _hash(*parts: object) -> str:
    encoded = (part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"".join(encoded)).hexdigest()[:20]


@cache
def _compiler_source() -> str:
    """A digest of the module that makes the code, which a run that only loads code never imports."""
    return _hash(Path(__file__).with_name("compiler.py").read_bytes())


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
    content = Path(str(module.__file__)).read_bytes()
    for relative, members in _RELATIVE_IMPORT.findall("\n" + content.decode()):
        parent = resolve_name(relative, module.__package__)
        imported += [parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))]
    return _hash(content), imported
