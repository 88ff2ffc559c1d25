"""Each input, handed to the reader of its format. Readers are imported as they are needed."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, collecting_warnings, warn
from ..runtime.late import h5py
from ..runtime.machine import usable_cores
from . import hdf5, md, tables
from .arrays.memory import from_array
from .columns import WAVE, MissingColumnError, column_items
from .derived import selecting
from .discovery import Kind, kind_of
from .instances import is_instance
from .io.files import OpenFiles
from .parts import join
from .trajectory import Request, Trajectory

# Smaller text files spend their time in Python, where threads only get in each other's way.
_THREADS_PAY_BYTES = 1 << 21
_MOST_THREADS = 16
# For each option: the kinds of input that have a use for it, what messages call them, and further advice.
_FOR_MD = {"MD"}, "MD trajectories", " If it holds coordinates, give mdtraj.Trajectory(xyz, topology)."
_USES = {"top": _FOR_MD, "features": _FOR_MD, "datasets": ({"HDF5", "NumPy"}, "HDF5 and .npz files", "")}


class Opener:
    """Opens the inputs of one source, which share a topology and feature definitions.

    `defaults` has the features for MD files and the columns for text files, where `request` gives none.
    """

    def __init__(self, request: Request, defaults: Request | None = None) -> None:
        defaults = defaults or Request()
        features = defaults.features if request.features is None else request.features
        columns = defaults.columns if request.columns is None else request.columns
        unchecked = request.unchecked or defaults.unchecked
        self._request = request
        self._scan_md = md.MdScanner(replace(request, features=features, unchecked=unchecked))
        # Text is parsed only in the columns that are asked for.
        self._scan_text = partial(_scan_table, columns=columns)
        self._wanted = [str(name) for name in column_items(defaults.columns or ()) if request.columns is None]
        self._started: dict[str, Callable[[], list[Trajectory]]] = {}
        self._kinds: set[Kind] = set()

    @contextmanager
    def scanning_ahead(self, paths: Iterable[str]) -> Iterator[None]:
        """Within the block, threads parse the large text files among `paths` before they are asked for."""
        large = [path for path in dict.fromkeys(paths) if _is_large_text(path)]
        if len(large) < 2:
            yield
            return
        pool = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
        try:
            self._started = {path: _start(pool, partial(self._scan_text, path)) for path in large}
            yield
        finally:
            pool.shutdown(cancel_futures=True)

    def files(self, paths: Sequence[str]) -> list[Trajectory]:
        """The trajectories in one file, or the one that several consecutive parts make."""
        found = [trajectory for path in paths for trajectory in self._file(path)]
        return found if len(paths) == 1 else [join(found)]

    def _file(self, path: str) -> list[Trajectory]:
        kind = kind_of(path)
        if kind == "text" and self._request.top is not None and not tables.recognises(path):
            kind = "MD"  # Or a sound trajectory in an unknown format would be called a damaged table.
        elif kind == "MD" and self._request.datasets and not self._request.features and h5py.is_hdf5(path):
            kind = "HDF5"  # Such as the observables in an H5MD file.
        self._kinds.add(kind)
        if kind == "MD":
            return self.selected(self._scan_md(path))
        if kind == "text":
            return self._started.pop(path)() if path in self._started else self._scan_text(path)
        from .arrays import numpy_files

        return self._stored((hdf5 if kind == "HDF5" else numpy_files).scan(path, self._request))

    def value(self, value: object, label: str) -> list[Trajectory]:
        """The trajectories in an object in memory."""
        if (found := self._scan_md.from_memory(value, label.replace("array", "input"))) is not None:
            self._kinds.add("MD")
            return self.selected(found)
        if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
            from .tables.named import from_pandas

            return self._with_waves(from_pandas(value, label, self._request.columns, self._wanted))
        if is_instance(value, "h5py", "Dataset"):
            found = hdf5.from_dataset(value, label)
        elif (found := from_array(value, label)) is None:
            raise InputError(
                f"Data cannot be read from {label}, of type {type(value).__name__}. Give a path, a pattern, "
                "a folder, a NumPy array of shape (frames, features), or a list of these, one per "
                "trajectory. For files that continue each other, use koopstream.parts."
            )
        return self._stored(found)

    def _stored(self, found: list[Trajectory]) -> list[Trajectory]:
        """The features of arrays. Those with the column names of a table are read as one."""
        from .tables.named import from_named_columns, is_table

        first, columns = found[0], self._request.columns
        # In our own stores each column is a feature, whatever its name.
        if is_table(first.feature_names) and not (first.stamps and hdf5.own_kind(first.stamps[-1].path)):
            found = [run for each in found for run in from_named_columns(each, columns, self._wanted)]
        else:
            found = self.selected(found)
        return self._with_waves(found)

    def _with_waves(self, found: list[Trajectory]) -> list[Trajectory]:
        """The cosines and sines that a model takes, if `found` holds the angles instead."""
        waves, first = [i for i, name in enumerate(self._wanted) if WAVE.fullmatch(name)], found[0]
        if not waves or not first.n_frames or set(self._wanted) <= set(first.space.feature_names):
            return found
        if first.feature_names is None and first.n_features == len(self._wanted):
            with OpenFiles() as files:  # Without names, only the values tell angles from their cosines.
                if np.abs(first.read(0, min(first.n_frames, 1000), files)[:, waves]).max() <= 1:
                    return found
        with suppress(MissingColumnError):
            return selecting(found, self._wanted)
        return found

    def selected(self, trajectories: Sequence[Trajectory]) -> list[Trajectory]:
        columns = self._request.columns
        return list(trajectories) if columns is None else selecting(trajectories, columns)

    def check_all_used(self) -> None:
        """Refuse an option that no input had a use for, and check the boxes of the MD inputs."""
        self._scan_md.check_boxes()
        for option, (kinds, purpose, hint) in _USES.items():
            if getattr(self._request, option) is not None and not kinds & self._kinds:
                raise InputError(
                    f"{option} applies only to {purpose}, and the input has none. If the input holds "
                    f"features already, leave it out.{hint}"
                )


def _scan_table(path: str, columns: Any) -> list[Trajectory]:
    from .tables.scanner import scan

    return scan(path, columns=columns)


def _start(pool: Executor, scan: Callable[[], list[Trajectory]]) -> Callable[[], list[Trajectory]]:
    """Begin `scan` in a thread. The function returned waits for it, and issues its warnings."""
    messages: list[str] = []
    future = pool.submit(collecting_warnings(messages)(scan))

    def finish() -> list[Trajectory]:
        try:
            return future.result()
        finally:
            for message in messages:
                warn(message)

    return finish


def _is_large_text(path: str) -> bool:
    try:
        return os.path.getsize(path) >= _THREADS_PAY_BYTES and kind_of(path) == "text"
    except OSError:
        return False  # The error is reported when the file is read.
