"""An index: the trajectories of many files, listed once so that each job opens only the files it reads."""

import json
import os
import secrets
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listing, reading
from ..features.resolved import is_unchecked
from ..provenance.versions import Version
from ..runtime.atomic import Path, check_output, replacing
from .collection import Source, common_space
from .columns import column_items
from .identity import ListedStamp, file_versions
from .io.cache import LruCache
from .io.files import OpenFiles, Stamp
from .opener import Opener
from .screening import screen
from .trajectory import Excerpt, Request, Trajectory

VERSION = 1
SUFFIX = ".json"


class _Catalog:
    """Opens the files of an index when they are first read, and remembers the latest."""

    def __init__(self, request: Request, token: str) -> None:
        self._token = token
        self._request, self._opener = request, Opener(request)
        self._opened: LruCache[list[Trajectory]] = LruCache(256)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[object, tuple[Request, str]]:
        return _received, (self._request, self._token)

    def open(self, paths: tuple[str, ...]) -> list[Trajectory]:
        with self._lock:
            return self._opened.get(paths, lambda: self._opener.files(paths))


_latest: dict[str, _Catalog] = {}


def _received(request: Request, token: str) -> _Catalog:
    """The catalog on a worker. It is kept, so that each task need not load the topology and scan again."""
    catalog = _latest.get(token) or _Catalog(request, token)
    _latest.clear()
    _latest[token] = catalog
    return catalog


@dataclass(frozen=True, kw_only=True, eq=False)
class _Listed(Trajectory):
    """Trajectory number `position` of the files `paths`."""

    catalog: _Catalog
    paths: tuple[str, ...]
    position: int

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return self._actual().read(start, stop, files).astype(self.dtype, copy=False)

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        return self._actual().take(frames, files).astype(self.dtype, copy=False)

    def excerpts(self) -> list[Excerpt]:
        return self._actual().excerpts()

    def _actual(self) -> Trajectory:
        found = self.catalog.open(self.paths)[self.position : self.position + 1]
        if (
            not found
            or found[0].n_frames != self.n_frames
            or [each.path for each in found[0].stamps] != [each.path for each in self.stamps]
            or self.space.difference(found[0].space)
        ):
            raise InputError(
                f"{self.name} is not as the index lists it: the file, the topology or the features have "
                "changed. Write the index again."
            )
        for stamp in set(self.stamps) - set(found[0].stamps):
            stamp.check()
        return found[0]


def is_index(item: object) -> bool:
    return isinstance(item, str | os.PathLike) and os.fspath(item).lower().endswith(SUFFIX)


def write(groups: Sequence[Sequence[str]], request: Request, path: Path) -> None:
    """Scan the files, and list what they hold."""
    if not is_index(path):
        raise InputError(f"An index is recognised by its ending, so {path} must end in {SUFFIX}.")
    if not isinstance(request.top, str | os.PathLike | None):
        raise InputError("An index can only refer to a topology file. Give top as a path.")
    check_output(path, (file for paths in groups for file in paths))
    opener = Opener(request)
    absolute = [[os.path.abspath(file) for file in paths] for paths in groups]
    counts = Counter(os.path.realpath(file) for paths in absolute for file in paths)
    if repeated := [file for file, count in counts.items() if count > 1]:
        raise InputError(f"{listing(repeated)}: given more than once. An index lists each file once.")
    with opener.scanning_ahead(file for paths in absolute for file in paths):
        scanned = [(paths, opener.files(paths)) for paths in absolute]
    opener.check_all_used()
    everything = [trajectory for _, found in scanned for trajectory in found]
    space = common_space(everything)
    screen(Source(everything, space), are_chosen=request.columns is not None, are_final=True)
    stamps = [stamp for trajectory in everything for stamp in trajectory.stamps]
    columns = None if request.columns is None else space.names
    contents = {
        "koopstream": "index",
        "version": VERSION,
        "folder": os.path.dirname(os.path.abspath(path)),
        "top": request.top and os.path.abspath(request.top),
        "features": None if request.features is None else space.steps["features"],
        "datasets": request.datasets and column_items(request.datasets),
        "columns": columns,
        "n_features": space.n_features,
        "feature_names": space.names,
        "recipe": space.recipe,
        "dt": space.dt,
        "dtype": np.result_type(*{trajectory.dtype for trajectory in everything}).name,
        "decode_cost": max(trajectory.decode_cost for trajectory in everything),
        "files": [
            {
                "paths": paths,
                "trajectories": [[each.part, each.n_frames, each.stamps] for each in found],
                "start_times": [each.start_time for each in found],
            }
            for paths, found in scanned
        ],
        "versions": {stamp.path: version for stamp, version in file_versions(stamps).items()},
    }
    with replacing(path) as file:
        file.write(json.dumps(contents).encode())


def read(path: Path, given: Request) -> list[Trajectory]:
    """The trajectories that an index lists. Of `given`, only `features` may be set, to supply functions."""
    for option in "top", "datasets", "columns":
        if getattr(given, option) is not None:
            raise InputError(
                f"The index {path} already fixes {option}. Leave it out, or write another index."
            )
    with reading(path), open(path, "rb") as file:
        text = file.read()
    try:
        contents = json.loads(text)
        if contents["koopstream"] != "index":
            raise ValueError
        if contents["version"] <= VERSION:
            return _listed(contents, given, os.path.dirname(os.path.abspath(path)))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a koopstream index, or is damaged. Write one with `koopstream index`."
        ) from error
    raise InputError(
        f"{path} is an index of version {contents['version']}, from a newer koopstream. Upgrade."
    )


def _listed(contents: dict[str, Any], given: Request, folder: str) -> list[Trajectory]:
    written_in = contents.get("folder", folder)

    @cache
    def located(path: str) -> str:
        """If the index has moved, a file is first looked for at the same place relative to it."""
        moved = os.path.normpath(os.path.join(folder, os.path.relpath(path, written_in)))
        return moved if folder != written_in and os.path.exists(moved) else path

    @cache
    def listed(path: str, size: int, modified: int) -> Stamp:
        # Release 0.1.0 saved no versions.
        version = contents.get("versions", {}).get(path, [f"{size}@{modified}"])
        stamp = ListedStamp(os.path.realpath(located(path)), size, modified)
        stamp.version = Version(*version)
        return stamp

    top = contents["top"] and located(contents["top"])
    request = Request(top=top, **{option: contents[option] for option in ("features", "datasets", "columns")})
    if given.features is not None:
        request = replace(request, features=given.features)
    request = replace(request, unchecked=is_unchecked(json.loads(contents["recipe"] or "{}")))
    catalog = _Catalog(request, secrets.token_hex())
    shared = {name: contents[name] for name in ("n_features", "recipe", "dt", "decode_cost")}
    names = contents["feature_names"]
    shared |= {"feature_names": names and tuple(names), "dtype": np.dtype(contents["dtype"])}
    return [
        _Listed(
            **shared,
            label=located(entry["paths"][0]),
            part=part,
            n_frames=n_frames,
            start_time=entry["start_times"][position] if "start_times" in entry else None,
            stamps=tuple(listed(*stamp) for stamp in stamps),
            catalog=catalog,
            paths=tuple(map(located, entry["paths"])),
            position=position,
        )
        for entry in contents["files"]
        for position, (part, n_frames, stamps) in enumerate(entry["trajectories"])
    ]
