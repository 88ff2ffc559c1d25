"""Files to run passes over, and every kind of pass."""

import h5py
import numpy as np

import koopstream as ks


def write_runs(folder, arrays, first=0):
    """Save one file for each array, and give the pattern of them all."""
    folder.mkdir(exist_ok=True)
    for i, array in enumerate(arrays, first):
        np.save(folder / f"run{i}.npy", array)
    return str(folder / "run*.npy")


def read_store(path):
    with h5py.File(path) as root:
        return [root[name][()] for name in sorted(root)]


def _project(data, **options):
    return np.concatenate(ks.project(ks.fit(data, 3), data, dim=2, **options))


def _histogram(data, **options):
    weights = ks.fit(data, 3).weights
    return ks.histogram(weights, data, _first_feature, bins=8, **options).probabilities


def _expectation(data, **options):
    return ks.expectation(ks.fit(data, 3).weights, data, np.square, **options)


def _first_feature(frames):
    return frames[:, 0]


PASSES = {
    "fit": lambda data, **options: ks.fit(data, 3, **options).eigenvalues,
    "scan": lambda data, **options: ks.scan(data, [1, 2], **options).timescales[:, 0],
    "bootstrap": lambda data, **options: ks.bootstrap(data, 1, samples=20, seed=1, **options).timescales[
        :, 0
    ],
    "project": _project,
    "histogram": _histogram,
    "expectation": _expectation,
}
