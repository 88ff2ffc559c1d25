"""Reading any range, from any thread or process, without going through the file again."""

import gzip
import io
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from koopstream.errors import InputError
from koopstream.sources import tables as text
from koopstream.sources.io import compression
from koopstream.sources.io.files import OpenFiles
from koopstream.sources.tables import pages
from koopstream.sources.trajectory import Request

VALUES = np.random.default_rng(0).normal(size=(6000, 3))
CONTENT = "time,a,b,c\n" + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(VALUES.tolist()))
FORMS = {
    "plain": CONTENT.encode(),
    "utf-16": CONTENT.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CONTENT.encode(), 1),
    "members": b"".join(gzip.compress(CONTENT[i : i + 4096].encode()) for i in range(0, len(CONTENT), 4096))
    + bytes(9),
}


@pytest.fixture
def small_scale(monkeypatch):
    monkeypatch.setattr(pages, "PAGE_BYTES", 2048)
    monkeypatch.setattr(compression, "_LANDMARK_GAP", 8192)
    monkeypatch.setattr(compression, "_INPUT", 512)


@pytest.fixture
def bytes_read(monkeypatch):
    sizes = []

    class Counting(io.FileIO):
        def read(self, size):
            sizes.append(size)
            return super().read(size)

    monkeypatch.setattr(pages, "open", Counting, raising=False)
    return sizes


@pytest.mark.parametrize("form", FORMS)
def test_threads_read_any_range_of_a_pickled_trajectory(read, small_scale, form):
    pickled = pickle.dumps(read(FORMS[form]).trajectories[0])
    assert len(pickled) < len(CONTENT) / 10
    run = pickle.loads(pickled)

    def check(seed):
        random = np.random.default_rng(seed)
        with OpenFiles() as files:
            for start in [5999, 0, *random.integers(6000, size=30)]:
                stop = min(6000, start + random.integers(1, 200))
                block = run.read(start, stop, files)
                assert block.flags.c_contiguous and np.array_equal(block, VALUES[start:stop])
            assert np.array_equal(run.take(np.arange(3, 6000, 700), files), VALUES[3::700])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, range(2)))


@pytest.mark.parametrize("form", ["plain", "gzip"])
def test_reading_does_not_start_over(read, small_scale, bytes_read, form):
    (run,) = read(FORMS[form]).trajectories
    bytes_read.clear()
    with OpenFiles() as files:
        run.read(5990, 6000, files)
    assert sum(bytes_read) < 0.15 * len(FORMS[form])

    compression._landmarks.clear()  # As in a process that did not scan the file.
    bytes_read.clear()
    with OpenFiles() as files:
        for start in range(0, 5800, 200):
            run.read(start, start + 220, files)
    assert sum(bytes_read) < 2 * len(FORMS[form])


def test_the_scan_holds_little_of_a_file(read, tmp_path):
    read("a b\n1 2\n")  # Load the compiled code first.
    path = tmp_path / "long.dat"
    path.write_text("a b\n" + "0.123456 1.654321\n" * 1_000_000)
    tracemalloc.start()
    try:
        (run,) = text.scan(str(path), Request())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert run.n_frames == 1_000_000 and peak < 5e6


def test_a_file_that_shrank_is_refused(read, tmp_path):
    (run,) = read(CONTENT).trajectories
    (tmp_path / "run.dat").write_text(CONTENT[:1000])
    with OpenFiles() as files, pytest.raises(InputError, match="has changed"):
        run.read(0, 6000, files)
