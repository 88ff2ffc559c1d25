"""What the tests of all readers share."""

import pickle
from concurrent.futures import Executor, Future

import numpy as np

import koopstream as ks
from koopstream.sources.io.files import OpenFiles

TYPES = ["<f2", "<f4", ">f4", "<f8", ">f8", "i1", "u1", ">i2", "<i4", ">u4", "<i8", "?"]


def sample(shape, dtype="f4", seed=0):
    values = np.random.default_rng(seed).uniform(1, 100, shape)
    return values > 50 if dtype == "?" else values.astype(dtype)


class Pickling(Executor):
    """Runs each task at once, but after pickling it, as a pool of processes would. `sizes` are in bytes."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, *arguments):
        packed = pickle.dumps((function, arguments))
        self.sizes.append(len(packed))
        function, arguments = pickle.loads(packed)
        future = Future()
        future.set_result(function(*arguments))
        return future


def all_frames(data):
    return [data.read(i) for i in range(len(data))]


def frames_of(data):
    """The frames of a source that must be a single trajectory."""
    assert len(data) == 1
    return data.read(0)


def parts_of(data):
    """What follows the file in the name of each trajectory."""
    return [name.partition(":")[2] for name in data.names]


def assert_reads(data, *arrays):
    """The source, also after pickling, gives these arrays in overlapping and in random blocks."""
    expected = [row for array in arrays for row in (array if array.ndim == 3 else [array])]
    assert len(data) == len(expected)
    random, data = np.random.default_rng(0), pickle.loads(pickle.dumps(data))
    for i, values in enumerate(expected):
        n = len(values)
        values = np.asarray(values).reshape(n, -1)
        assert (data.lengths[i], data.n_features) == values.shape
        blocks = [(start, min(start + n // 3 + 3, n)) for start in range(0, n, n // 3 + 1)]
        blocks += [(0, n), *(np.sort(random.choice(n + 1, 2, replace=False)).tolist() for _ in range(3))]
        for start, stop in blocks:
            block = data.read(i, start, stop)
            assert block.dtype in (np.float32, np.float64) and block.flags.c_contiguous
            assert np.array_equal(block, values[start:stop])


def assert_pairs(data, frames, lag, stride=1, atol=1e-10, **options):
    """A pass over one trajectory sees these frames. A wide stride makes it read scattered ones."""
    moments = ks.accumulate(data, lag, stride=stride, **options)
    x, y = frames[:-lag:stride].astype(float), frames[lag::stride].astype(float)
    assert moments.n_pairs == len(x)
    np.testing.assert_allclose(moments.mean_0, x.mean(axis=0), atol=atol)
    np.testing.assert_allclose(
        moments.cov_0t, (x - x.mean(axis=0)).T @ (y - y.mean(axis=0)) / len(x), atol=atol
    )


def read_as_one_task(data, step, overlap):
    """Read overlapping blocks with the files kept open. A pass would divide them among several tasks."""
    (trajectory,), (n,) = data.trajectories, data.lengths
    with OpenFiles() as files:
        for start in range(0, n, step):
            trajectory.read(start, min(start + step + overlap, n), files)


def flip_byte(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 0xFF
    path.write_bytes(data)
