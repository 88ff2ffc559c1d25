"""The way back from the frames of a source to the MD frames that they were computed from.

A feature store keeps this way as JSON in its attribute `origins`, which is read only when it is needed.
"""

import json
import os
from functools import cache
from typing import Any, NamedTuple

from ..errors import InputError, reading
from ..molecules.structure import Structure, load_structure
from ..provenance.versions import file_version, same_version
from ..runtime.atomic import Path
from . import md
from .collection import Source
from .discovery import kind_of
from .io.files import Stamp
from .io.hdf5_files import open_file, reporting_damage
from .md.formats import dtr_index
from .trajectory import Excerpt, Trajectory, narrowed

# A file of up to this many bytes gets a checksum, by which a copy with a new date is recognised.
_SMALL_FILE = 16 << 20
_FROM_MD = (
    "Give a source of the MD files instead: with the same skip and every, its frames have the same numbers."
)


class _Noted(NamedTuple):
    """An MD file and its topology, as the feature store `store` has noted them."""

    path: str
    version: str
    top: str | None
    top_version: str | None
    store: str = ""


class Origins:
    """Finds and opens the MD inputs behind trajectories. `top` replaces their own topology."""

    def __init__(self, top: Any = None) -> None:
        self._top = None if top is None else load_structure(top)
        self._in_store, self._load_structure = cache(self._read_store), cache(load_structure)
        self._kind = cache(kind_of)
        self.noted_paths: set[str] = set()  # All the MD files of the stores that were looked at.

    def of(self, trajectory: Trajectory) -> list[Excerpt]:
        """The consecutive excerpts of MD inputs that make up a trajectory. Each is a `Recording` or noted."""
        # An index would parse its text files to give the same answer.
        is_text = trajectory.stamps and self._kind(trajectory.label) == "text"
        found = []
        for origin, frames in [Excerpt(trajectory, range(0))] if is_text else trajectory.excerpts():
            if isinstance(origin, md.Recording):
                found.append(Excerpt(origin, frames))
                continue
            is_stored = origin.stamps and origin.part.startswith(":/") and self._kind(origin.label) == "HDF5"
            listed = self._in_store(origin.stamps[0]) if is_stored else {}
            if listed is None:
                raise InputError(
                    f"{origin.label} was written by koopstream 0.1.0, and does not say which MD files it "
                    f"came from. {_FROM_MD} Or write the store again."
                )
            if origin.part not in listed:
                raise InputError(f"{origin.name} holds features, and leads to no MD file. {_FROM_MD}")
            found += narrowed(listed[origin.part], frames)
        return found

    def _read_store(self, store: Stamp) -> dict[str, list[Excerpt]] | None:
        listed = _read_origins(store)
        self.noted_paths |= {origin.path for each in (listed or {}).values() for origin, _ in each}
        return listed

    def structure(self, origin: md.Recording | _Noted) -> Structure:
        """The atoms of an origin. The files that a store has noted must still be as they were."""
        if isinstance(origin, md.Recording):
            return self._top or origin.structure
        _check_unchanged(origin.path, origin.version, origin.store, _FROM_MD)
        if self._top:
            return self._top
        remedy = "Give the topology as top= (--top)."
        if origin.top is None or origin.top_version is None:
            raise InputError(f"{origin.store} was written with a topology that was no file. {remedy}")
        _check_unchanged(origin.top, origin.top_version, origin.store, remedy)
        return self._load_structure(origin.top)

    def open(self, origin: md.Recording | _Noted) -> md.Recording:
        structure = self.structure(origin)
        return origin if isinstance(origin, md.Recording) else md.open_recording(origin.path, structure)


def origins_text(data: Source, store: Path) -> str:
    """The attribute `origins` for a store at this path, with the frames of `data`."""
    origins, version = Origins(), cache(_version)

    def row(origin: Any, frames: range) -> list[Any]:
        if isinstance(origin, md.Recording):
            if origin.path is None:
                raise InputError("It is in memory.")
            origin = _Noted(origin.path, version(origin.path), origin.top, origin.top and version(origin.top))
        return [*origin[:4], frames.start, frames.stop, frames.step]

    rows = []
    for trajectory in data.trajectories:
        try:
            rows.append([row(*excerpt) for excerpt in origins.of(trajectory)])
        except InputError:
            rows.append([])
    return json.dumps({"folder": os.path.dirname(os.path.realpath(store)), "trajectories": rows})


def _read_origins(store: Stamp) -> dict[str, list[Excerpt]] | None:
    """The excerpts for each dataset, by its `part`. None for a store of ours that is too old to have any."""
    store.check()
    with open_file(store.path) as file, reporting_damage(store.path):
        if "koopstream" not in file.attrs:
            return {}
        if "origins" not in file.attrs:
            return None
        noted = json.loads(file.attrs["origins"])

    @cache
    def located(path: str | None) -> str | None:
        """Where the store has moved, its MD files may have moved with it."""
        if path is None:
            return None
        beside = os.path.join(os.path.dirname(store.path), os.path.relpath(path, noted["folder"]))
        return path if os.path.exists(path) or not os.path.exists(beside) else os.path.normpath(beside)

    def excerpt(path: str, version: str, top: str | None, top_version: str | None, *frames: int) -> Excerpt:
        origin = _Noted(str(located(path)), version, located(top), top_version, store.path)
        return Excerpt(origin, range(*frames))

    named = zip(dataset_names(len(noted["trajectories"])), noted["trajectories"], strict=True)
    return {f":/{name}": [excerpt(*row) for row in rows] for name, rows in named if rows}


def dataset_names(count: int) -> list[str]:
    """What a feature store calls its trajectories."""
    return [f"{i:0{max(4, len(str(count - 1)))}d}" for i in range(count)]


def _version(path: str) -> str:
    with reading(path):
        file = dtr_index(path) if path.lower().endswith(".dtr") else path
        return str(file_version(file, os.path.getsize(file) <= _SMALL_FILE))


def _check_unchanged(path: str, version: str, store: str, remedy: str) -> None:
    if not os.path.exists(path):
        raise InputError(f"{store} was written from {path}, which has been moved or deleted. {remedy}")
    if not same_version(version, _version(path)):
        raise InputError(
            f"{path} has changed since {store} was written from it, or is a large file that was copied "
            f"without its date. {remedy}"
        )
