"""The same trajectories in every kind of input."""

import gzip
from typing import Any, NamedTuple

import h5py
import numpy as np
import pytest

import koopstream as ks
from tests import reference
from tests.sources.md import systems

LENGTHS = (41, 23, 60)
NAMES = ("a", "b", "c", "d")


class Written(NamedTuple):
    """`source(inputs, **options)` should hold `frames`."""

    inputs: Any
    options: dict[str, Any]
    frames: list[np.ndarray]


def colvar(path, frames, names=NAMES, dt=2.0):
    header = "#! FIELDS time " + " ".join(names)
    np.savetxt(path, np.c_[dt * np.arange(len(frames)), frames], header=header, comments="")
    return path


def store(path, datasets, attributes=None, **options):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes or {})
        for name, values in datasets.items():
            file.create_dataset(name, data=values, **options)
    return path


def _xvg(path, frames):
    legends = "".join(f'\n@ s{i} legend "{name}"' for i, name in enumerate(NAMES))
    header = '@ xaxis label "Time (ps)"' + legends
    np.savetxt(path, np.c_[2.0 * np.arange(len(frames)), frames], header=header, comments="")


def _csv(path, frames):
    with gzip.open(path, "wt") as file:
        np.savetxt(file, frames, delimiter=",", header=",".join(NAMES), comments="")


def _each(folder, suffix, save, runs):
    """Numbered so that alphabetical order is wrong."""
    for number, frames in enumerate(runs, 9):
        save(folder / f"run{number}{suffix}", frames)
    return str(folder / f"run*{suffix}")


def _numbered(runs):
    return {f"run{number}": frames for number, frames in enumerate(runs, 9)}


def _npz(folder, runs):
    np.savez_compressed(folder / "runs.npz", **_numbered(runs))
    return folder / "runs.npz"


def _memmaps(folder, runs):
    _each(folder, ".npy", np.save, runs)
    return [np.load(folder / f"{name}.npy", mmap_mode="r") for name in _numbered(runs)]


def _parts(folder, runs):
    for i, frames in enumerate(runs):
        np.save(folder / f"run{i}.part1.npy", frames[:12])
        np.save(folder / f"run{i}.part2.npy", frames[11:])
    return [ks.parts(folder / f"run{i}.part*.npy") for i in range(len(runs))]


def _tables(folder, runs):
    pandas = pytest.importorskip("pandas")
    return [pandas.DataFrame(frames, columns=NAMES) for frames in runs]


_FEATURES = {
    "arrays": lambda folder, runs: runs,
    "lists": lambda folder, runs: [frames.tolist() for frames in runs],
    "sources": lambda folder, runs: [ks.source(runs[:2]), runs[2]],
    "memmap": _memmaps,
    "pandas": _tables,
    "zarr": lambda folder, runs: [pytest.importorskip("zarr").array(x, chunks=(32, 4)) for x in runs],
    "h5py": lambda folder, runs: [
        h5py.File(store(folder / f"{i}.h5", {"x": frames}))["x"] for i, frames in enumerate(runs)
    ],
    "npy": lambda folder, runs: _each(folder, ".npy", np.save, runs),
    "npz": _npz,
    "parts": _parts,
    "store": lambda folder, runs: store(folder / "runs.h5", _numbered(runs), {"feature_names": NAMES}),
    "gzip store": lambda folder, runs: store(folder / "runs.h5", _numbered(runs), compression="gzip"),
    "COLVAR": lambda folder, runs: _each(folder, ".COLVAR", colvar, runs),
    "xvg": lambda folder, runs: _each(folder, ".xvg", _xvg, runs),
    "csv.gz": lambda folder, runs: _each(folder, ".csv.gz", _csv, runs),
    "index": lambda folder, runs: (
        ks.write_index(_each(folder, ".COLVAR", colvar, runs), folder / "index.json")
        and folder / "index.json"
    ),
}
MD_KINDS = ("xtc", "trr", "dcd", "nc", "h5", "pdb", "gro", "mdtraj", "Universe")
KINDS = (*_FEATURES, *MD_KINDS)


def write(kind, folder):
    if kind in _FEATURES:
        runs = reference.trajectories(LENGTHS)
        return Written(_FEATURES[kind](folder, runs), {}, runs)
    runs = [systems.peptide(length, seed=length) for length in LENGTHS]
    for run in runs:  # No more than mdtraj writes to every format: three decimals, and one box.
        run.xyz, run.unitcell_lengths = run.xyz.round(3), np.full((len(run), 3), 3.0)
    top = systems.save(runs[0][0], folder / "top.pdb")
    frames = [systems.distances(run).astype(float) for run in runs]
    if kind == "mdtraj":
        return Written(runs, {"features": systems.DISTANCES}, frames)
    suffix = ".trr" if kind == "Universe" else f".{kind}"
    pattern = _each(folder, suffix, lambda path, run: systems.save(run, path), runs)
    if kind == "Universe":
        universe = pytest.importorskip("MDAnalysis").Universe
        universes = [universe(top, folder / f"{name}.trr") for name in _numbered(runs)]
        return Written(universes, {"features": systems.DISTANCES}, frames)
    return Written(pattern, {"top": top, "features": systems.DISTANCES}, frames)


def frames_of(data):
    return [data.read(i) for i in range(len(data))]


def assert_frames(actual, expected, atol=1e-12):
    actual = frames_of(actual) if isinstance(actual, ks.Source) else actual
    for found, wanted in zip(actual, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=atol)
