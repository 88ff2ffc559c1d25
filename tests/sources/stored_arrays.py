"""What the tests of arrays, NumPy files and HDF5 stores share."""

import pickle

import numpy as np

from koopstream.sources.io.files import OpenFiles

TYPES = ["<f2", "<f4", ">f4", "<f8", ">f8", "i1", "u1", ">i2", "<i4", ">u4", "<i8", "?"]


def sample(shape, dtype="f4", seed=0):
    values = np.random.default_rng(seed).uniform(1, 100, shape)
    return values > 50 if dtype == "?" else values.astype(dtype)


def frames_of(trajectory):
    with OpenFiles() as files:
        return trajectory.read(0, trajectory.n_frames, files)


def assert_reads(trajectories, *arrays):
    """The trajectories, also after pickling, give these arrays in overlapping and in random blocks."""
    expected = [row for array in arrays for row in (array if array.ndim == 3 else [array])]
    assert len(trajectories) == len(expected)
    random = np.random.default_rng(0)
    with OpenFiles() as files:
        for trajectory, values in zip(pickle.loads(pickle.dumps(trajectories)), expected, strict=True):
            n = len(values)
            values = np.asarray(values).reshape(n, -1)
            assert (trajectory.n_frames, trajectory.n_features) == values.shape
            blocks = [(start, min(start + n // 3 + 3, n)) for start in range(0, n, n // 3 + 1)]
            blocks += [(0, n), *(np.sort(random.choice(n + 1, 2, replace=False)).tolist() for _ in range(3))]
            for start, stop in blocks:
                block = trajectory.read(start, stop, files)
                assert block.dtype == trajectory.dtype in (np.float32, np.float64)
                assert block.flags.c_contiguous
                assert np.array_equal(block, values[start:stop])


def flip_byte(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 0xFF
    path.write_bytes(data)
