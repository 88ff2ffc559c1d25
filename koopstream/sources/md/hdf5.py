"""mdtraj's HDF5 format, read with h5py alone, and NetCDF-4, which has the same datasets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...runtime.late import h5py
from ..io.files import OpenFiles
from ..io.hdf5_files import open_file, reporting_damage
from . import units
from .delegated import scan_with_mdanalysis
from .reader import Coordinates, File, Indices, Reader, ScannedFile, TimeStamps, box_vectors


@dataclass(frozen=True, kw_only=True, eq=False)
class Hdf5Reader(Reader):
    NANOSECONDS_PER_ATOM = 100.0

    file: File
    factors: dict[str, float]

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        datasets = files.get(("md datasets", self.file.stamp), lambda: _datasets(self.file))

        def converted(name: str, columns: slice = slice(None)) -> NDArray:
            with reporting_damage(self.file.label):
                return _rows(datasets[name], frames, columns) * self.factors[name]

        xyz = converted("coordinates", slice(atoms[0], atoms[-1] + 1)).take(atoms - atoms[0], axis=1)
        if not {"cell_lengths", "cell_angles"} <= datasets.keys():
            return Coordinates(xyz, None)
        return Coordinates(xyz, box_vectors(converted("cell_lengths"), converted("cell_angles")))


def is_mdtraj_h5(path: str) -> bool:
    """Whether an HDF5 file holds an MD trajectory, rather than features. False if it cannot be opened."""
    try:
        with open_file(path) as h5, reporting_damage(path):
            marked = "topology" in h5 or "pande" in str(h5.attrs.get("conventions", "")).lower()
            return "h5md" in h5 or (marked and _are_positions(h5.get("coordinates")))
    except InputError:
        return False


def scan(file: File, usual_units: Mapping[str, str] = units.MDTRAJ_UNITS) -> ScannedFile:
    with open_file(file.stamp.path) as h5, reporting_damage(file.label):
        is_h5md = "h5md" in h5
    if is_h5md:
        return scan_with_mdanalysis(file, "H5MD")
    with _datasets(file) as datasets, reporting_damage(file.label):
        positions = datasets.get("coordinates")
        if positions is None or not _are_positions(positions):
            raise file.is_not("an MD trajectory", "it has no coordinates of shape (frames, atoms, 3)")
        for name, dataset in datasets.items():
            expected = {"coordinates": positions.shape[1:], "time": ()}.get(name, (3,))
            if not dataset.shape or dataset.shape[1:] != expected:
                raise file.damaged(f"in its {name}", f"their shape is {dataset.shape}")
        # A frame is appended to one dataset after the other, so a killed job can leave some longer.
        lengths = {len(dataset) for dataset in datasets.values()}
        n_frames, most = min(lengths), max(lengths)
        if most - n_frames > 1:
            raise file.damaged("in its datasets", f"they have from {n_frames:,} to {most:,} frames")
        factors = {name: units.factor(file, name, data.attrs, usual_units) for name, data in datasets.items()}
        reader = Hdf5Reader(file=file, n_atoms=positions.shape[1], n_frames=n_frames, factors=factors)
        times = datasets["time"][:n_frames] if "time" in datasets else None
        topology = positions.file.get("topology")
        atom_names = topology[...].tobytes() if isinstance(topology, h5py.Dataset) else None
    return ScannedFile(reader, TimeStamps(times, unit=factors.get("time", 1.0)), len(lengths) > 1, atom_names)


@contextmanager
def _datasets(file: File) -> Iterator[dict[str, h5py.Dataset]]:
    """The datasets, looked up once: each new look-up would start with an empty chunk cache."""
    file.stamp.check()
    with open_file(file.stamp.path) as h5:
        with reporting_damage(file.label):
            nodes = {name: h5.get(name) for name in units.VARIABLES}
        yield {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}


def _are_positions(node: object) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == 3 and node.shape[2] == 3


def _rows(dataset: h5py.Dataset, frames: Indices, columns: slice) -> NDArray:
    """Evenly spaced frames are one slice, which h5py reads much faster than a list."""
    steps = np.unique(np.diff(frames))
    if len(steps) <= 1:
        return dataset[frames[0] : frames[-1] + 1 : steps.max(initial=1), columns]
    stretches = np.split(frames, np.flatnonzero(np.diff(frames) != 1) + 1)
    return np.concatenate([dataset[stretch[0] : stretch[-1] + 1, columns] for stretch in stretches])
