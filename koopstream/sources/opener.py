"""Each input, handed to the reader of its format."""

from collections.abc import Sequence

from ..errors import InputError
from . import arrays, hdf5, md, numpy_files, text
from .derived import selecting
from .discovery import Kind, kind_of
from .parts import join
from .trajectory import Request, Trajectory


class Opener:
    """Opens the inputs of one source, which share a topology and feature definitions."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._scan_md = md.Scanner(request)
        self._kinds: set[Kind] = set()

    def files(self, paths: Sequence[str]) -> list[Trajectory]:
        """The trajectories in one file, or the one that several consecutive parts make."""
        found = [trajectory for path in paths for trajectory in self._file(path)]
        return found if len(paths) == 1 else [join(found)]

    def _file(self, path: str) -> list[Trajectory]:
        kind = kind_of(path)
        self._kinds.add(kind)
        if kind == "text":
            return text.scan(path, self._request)  # It parses only the columns that are asked for.
        if kind == "MD":
            return self.selected(self._scan_md(path))
        return self.selected((hdf5 if kind == "HDF5" else numpy_files).scan(path, self._request))

    def value(self, value: object, label: str) -> list[Trajectory]:
        """The trajectories in an object in memory."""
        if (found := self._scan_md.from_memory(value, label.replace("array", "input"))) is not None:
            self._kinds.add("MD")
        elif (found := arrays.from_array(value, label)) is None:
            raise InputError(
                f"Data cannot be read from {label}, of type {type(value).__name__}. Give a path, a pattern, "
                "a folder, a NumPy array of shape (frames, features), or a list of these, one per "
                "trajectory."
            )
        return self.selected(found)

    def selected(self, trajectories: Sequence[Trajectory]) -> list[Trajectory]:
        columns = self._request.columns
        return list(trajectories) if columns is None else selecting(trajectories, columns)

    def check_all_used(self) -> None:
        """Refuse an option that no input had a use for."""
        for option, kinds in ("features", {"MD"}), ("top", {"MD"}), ("datasets", {"HDF5", "NumPy"}):
            if getattr(self._request, option) is not None and not kinds & self._kinds:
                purpose = "MD trajectories" if "MD" in kinds else "HDF5 and .npz files"
                raise InputError(f"{option} applies only to {purpose}, and the input has none. Leave it out.")
