"""From an HDF5 file to its trajectories."""

from dataclasses import dataclass

import h5py
import numpy as np
from numpy.typing import NDArray

from ..files import OpenFiles, Stamp, natural_key
from ..raw import RawTrajectory
from ..trajectory import Request, Trajectory, float_type


@dataclass(frozen=True, kw_only=True, eq=False)
class LibraryTrajectory(Trajectory):
    path: str
    row: tuple[int, ...]

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        file = files.get(self.stamps[0], lambda: h5py.File(self.stamps[0].path))
        frames = file[self.path][(*self.row, slice(start, stop))]
        return np.ascontiguousarray(frames, self.dtype).reshape(stop - start, -1)


def scan(path: str, request: Request) -> list[Trajectory]:
    """The trajectories in an HDF5 store."""
    stamps = (Stamp.of(path),)
    found: list[Trajectory] = []
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in sorted(names, key=natural_key):
            data = file[name]
            if not isinstance(data, h5py.Dataset):
                continue
            shape = (*data.shape, 1) if data.ndim == 1 else data.shape
            offset = data.id.get_offset()
            for row in np.ndindex(shape[:-2]):
                common = {
                    "label": path,
                    "part": f":/{name}" + "".join(f"[{i}]" for i in row),
                    "n_frames": shape[-2],
                    "n_features": shape[-1],
                    "dtype": float_type(data.dtype),
                    "stamps": stamps,
                }
                if offset is None or row:
                    found.append(LibraryTrajectory(**common, path=name, row=row))
                else:
                    found.append(RawTrajectory(**common, stored=data.dtype, offset=offset))
    return found
