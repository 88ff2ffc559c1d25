"""`save` and `load`: results as versioned HDF5."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..basis import Basis
from ..errors import InputError, cannot_read, check_type
from ..moments.moments import Moments
from ..moments.weights import Weights
from ..runtime.atomic import Path, check_output, replacing
from ..runtime.late import h5py
from ..solvers.model import Model
from ..solvers.scores import Vamp
from ..solvers.states import States
from . import records
from .hdf5 import open_for_writing
from .records import Record

VERSION = 2

Result = Moments | Weights | Model | Basis | States | Vamp

_KINDS: dict[str, tuple[type, Callable[[Any], Record], Callable[[Record], Result]]] = {
    "moments": (Moments, records.encode_moments, records.decode_moments),
    "weights": (Weights, records.encode_weights, records.decode_weights),
    "model": (Model, records.encode_model, records.decode_model),
    "basis": (Basis, records.encode_basis, records.decode_basis),
    "states": (States, records.encode_states, records.decode_states),
    "vamp": (Vamp, records.encode_vamp, records.decode_vamp),
}


def save(value: Result, path: Path) -> None:
    """Write `Moments`, `Weights`, a `Model`, a `Basis`, `States` or a `Vamp` to an HDF5 file.

    The file appears whole or not at all, and every later koopstream opens it. Nothing is returned.

    Examples:
        >>> import tempfile
        >>> import koopstream as ks
        >>> model = ks.fit(ks.systems.double_well().simulate(100, 100, seed=0), lag=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ks.save(model, f"{folder}/model.h5")
        ...     ks.load(f"{folder}/model.h5").lag
        10
    """
    demand = "save(value, path) takes Moments, Weights, a Model, a Basis, States or a Vamp first"
    check_type(value, Result, demand, "Check the order of the arguments. For a Study, use write_report.")
    kind = next(kind for kind, (cls, _, _) in _KINDS.items() if isinstance(value, cls))
    check_output(path, _inputs(value))
    if _holds_data(path):
        raise InputError(f"{path} holds data, not a saved result, and would be lost. Choose another name.")
    record = {"koopstream": kind, "version": VERSION} | _KINDS[kind][1](value)
    with replacing(path) as file, open_for_writing(file) as root:
        _write(root, record)


def _inputs(value: Result) -> set[str]:
    """Every path that the names of a result's trajectories may start with, and so the files it came from."""
    names = [each.trajectory for each in value.coverage.stretches] if hasattr(value, "coverage") else []
    return {name[: end.start()] for name in names for end in re.finditer(r"[:\[ ]|$", name)}


def _holds_data(path: Path) -> bool:
    """Whether there is an intact HDF5 file that is no saved result. A damaged result may be replaced."""
    try:
        with open(path, "rb") as file, h5py.File(file, "r") as root:
            return len(root) > 0 and saved_kind(path) is None
    except (OSError, RuntimeError, ValueError):
        return False


def load(path: Path) -> Any:
    """Read a file that `save` or a command wrote.

    Returns:
        The `Moments`, `Weights`, `Model`, `Basis`, `States` or `Vamp` in it.

    Examples:
        >>> import tempfile
        >>> import koopstream as ks
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ks.save(ks.basis.polynomials(3), f"{folder}/basis.h5")
        ...     ks.load(f"{folder}/basis.h5")
        polynomials(degree=3)
    """
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise InputError(f"{path} is not a file. Check the path.")
    kind = saved_kind(path)
    if kind is None:
        raise InputError(
            f"{path} is not a result saved by koopstream, or is cut short. If it holds trajectories, give it "
            "as data instead."
        )
    try:
        with open(path, "rb") as file, h5py.File(file, "r") as root:
            version = int(root.attrs["version"])
            if version <= VERSION:
                return _KINDS[kind][2](_read(root))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or compute it again.") from error
    raise InputError(
        f"{path} has format version {version}, from a newer koopstream. This one reads up to version "
        f"{VERSION}: upgrade it."
    )


def saved_kind(path: Path) -> str | None:
    """The kind of result in the file, such as "model", or None if it holds none."""
    try:
        with open(path, "rb") as file, h5py.File(file, "r") as root:
            kind = _plain(root.attrs.get("koopstream"))
    except PermissionError as error:
        raise cannot_read(path, error) from error
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError):
        return None
    return kind if isinstance(kind, str) and kind in _KINDS else None


def _write(group: h5py.Group, record: Record) -> None:
    for name, value in record.items():
        if isinstance(value, dict):
            _write(group.create_group(name), value)
        elif isinstance(value, np.ndarray | tuple):
            array = value if isinstance(value, np.ndarray) else _text(value)
            group.create_dataset(name, data=array, fletcher32=array.size > 0)
        elif value is not None:
            # Text of fixed length lies in the checksummed header, and not in HDF5's unchecked heap.
            group.attrs[name] = _text([value]).reshape(()) if isinstance(value, str) else value


def _text(strings: Any) -> np.ndarray:
    encoded = [string.encode(errors="surrogateescape") for string in strings]
    return np.array(encoded, h5py.string_dtype(length=max([1, *map(len, encoded)])))


def _read(group: h5py.Group) -> Record:
    record: Record = {name: _plain(value) for name, value in group.attrs.items()}
    for name in group:
        item = group[name]
        if isinstance(item, h5py.Group):
            record[name] = _read(item)
        else:
            record[name] = tuple(map(_plain, item[()])) if item.dtype.kind == "S" else item[()]
    return record


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return value.item() if isinstance(value, np.generic) else value
