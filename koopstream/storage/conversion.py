"""Values for every frame, in the formats that other programs read: CSV, COLVAR, .npy and .npz."""

from __future__ import annotations

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.atomic import Path, replacing
from ..runtime.late import h5py
from ..sources.collection import Source

_FORMATS = {".csv": "CSV", ".colvar": "COLVAR", ".dat": "COLVAR", ".npy": "npy", ".npz": "npz"}
_OTHER_FORMATS = (
    ".csv", ".tsv", ".txt", ".dat", ".xvg", ".colvar", ".json", ".npy", ".npz", ".pkl", ".pickle",
    ".png", ".pdf", ".svg", ".xtc", ".trr", ".dcd", ".pdb", ".gro",
)  # fmt: skip
_VALUES_AT_ONCE = 1 << 18


def format_of(path: Path, data: Source) -> str | None:
    """The format that a name asks for, or None for a feature store."""
    stem, suffix = os.path.splitext(os.path.basename(path).lower())
    is_colvar = stem == "colvar" and not suffix.startswith((".h5", ".hdf"))
    format = _FORMATS.get(suffix, "COLVAR" if is_colvar else None)
    if format == "npy" and len(set(data.lengths)) > 1:
        raise InputError(
            f"{path} can hold only one array, but the {len(data):,} trajectories differ in length. End its "
            "name with .npz, for one array each."
        )
    return format


def check_hdf5_name(path: Path) -> None:
    """Refuse a name that promises another format than the HDF5 that would be written."""
    if (suffix := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        raise InputError(
            f"The output {path} would hold HDF5, not {suffix}. End its name with .h5. For text, see "
            "`koopstream export` and --json. Values for each frame can also go to .csv, COLVAR or .npy."
        )


def convert(store: str, out: Path, format: str, data: Source, names: Sequence[str]) -> None:
    """Copy a feature store, which has a row for each frame of `data` and columns with these names."""
    with h5py.File(store, "r", locking=False) as root, replacing(out) as file:
        datasets = list(root.values())
        if format == "npy":
            _write_array(file, datasets)
        elif format == "npz":
            with zipfile.ZipFile(file, "w") as archive:
                for i, dataset in enumerate(datasets):
                    with archive.open(f"arr_{i}.npy", "w", force_zip64=True) as member:
                        _write_array(member, [dataset])
        else:
            _write_table(file, datasets, format, data, names)


def _write_array(file: IO[bytes], datasets: list[h5py.Dataset]) -> None:
    """One dataset as (frames, values), or several as (trajectories, frames, values)."""
    shape = datasets[0].shape if len(datasets) == 1 else (len(datasets), *datasets[0].shape)
    header = {"descr": datasets[0].dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(block.tobytes() for dataset in datasets for _, block in _blocks(dataset))


def _write_table(
    file: IO[bytes], datasets: list[h5py.Dataset], format: str, data: Source, names: Sequence[str]
) -> None:
    """Each row begins with its time or frame, and with its trajectory if there are several."""
    several = len(data) > 1
    clock = "frame" if data.dt is None else "time (ps)" if format == "CSV" else "time"
    fields, header = [clock, "trajectory", *names] if several else [clock, *names], io.StringIO()
    if format == "CSV":
        csv.writer(header, lineterminator="\n").writerow(fields)
    else:
        print("#! FIELDS", *(re.sub(r"\s", "_", field) for field in fields), file=header)
    for i, dataset in enumerate(datasets):
        if i == 0 or format == "COLVAR":  # As after a restart of PLUMED.
            file.write(header.getvalue().encode())
        digits = "%.9g" if dataset.dtype == np.float32 else "%.17g"  # They give back every bit.
        layout = ["%.12g"] * (1 + several) + [digits] * len(names)
        for frames, block in _blocks(dataset):
            ticks = (data.start_times[i] or 0) + frames * (data.dt or 1)
            columns = [ticks, np.full(len(block), i), block] if several else [ticks, block]
            np.savetxt(file, np.column_stack(columns), layout, "," if format == "CSV" else " ")


def _blocks(dataset: h5py.Dataset) -> Iterator[tuple[NDArray, NDArray]]:
    """Frame numbers and their values."""
    size = 1 + _VALUES_AT_ONCE // dataset.shape[1]
    for start in range(0, len(dataset), size):
        yield np.arange(start, min(start + size, len(dataset))), dataset[start : start + size]
