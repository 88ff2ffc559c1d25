"""Reading any range, from any thread or process, without going through the file again."""

import gzip
import pickle
import tracemalloc
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import koopstream as ks
from koopstream.errors import InputError
from tests.sources.stored_arrays import assert_pairs, read_as_one_task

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
    monkeypatch.setattr("koopstream.sources.tables.pages.PAGE_BYTES", 2048)
    monkeypatch.setattr("koopstream.sources.io.inflater._ACCESS_GAP", 8192)
    monkeypatch.setattr("koopstream.sources.io.inflater._INPUT", 512)


@pytest.mark.parametrize("form", FORMS)
def test_threads_read_any_range_of_a_pickled_trajectory(read, small_scale, form):
    pickled = pickle.dumps(read(FORMS[form]).data)
    assert len(pickled) < len(CONTENT) / 10
    run = pickle.loads(pickled)

    def check(seed):
        random = np.random.default_rng(seed)
        for start in [5999, 0, *random.integers(6000, size=30)]:
            stop = min(6000, start + random.integers(1, 200))
            block = run.read(0, start, stop)
            assert block.flags.c_contiguous and np.array_equal(block, VALUES[start:stop])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, range(2)))
    assert_pairs(run, VALUES, 3, stride=700)


@pytest.mark.parametrize("form", ["plain", "gzip"])
def test_reading_does_not_start_over(read, small_scale, bytes_read, monkeypatch, form):
    data = read(FORMS[form]).data
    bytes_read.clear()
    data.read(0, 5990, 6000)
    assert 0 < sum(bytes_read) < 0.15 * len(FORMS[form])

    # As in a process that did not scan the file.
    monkeypatch.setattr("koopstream.sources.io.inflater._shared_points", deque())
    bytes_read.clear()
    read_as_one_task(data, 200, 20)
    assert 0 < sum(bytes_read) < 2 * len(FORMS[form])


def test_the_scan_holds_little_of_a_file(read, tmp_path):
    read("a b\n1 2\n")  # Load the compiled code first.
    path = tmp_path / "long.dat"
    path.write_text("a b\n" + "0.123456 1.654321\n" * 1_000_000)
    tracemalloc.start()
    try:
        data = ks.source(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert data.lengths == (1_000_000,) and peak < 5e6


def test_a_file_that_shrank_is_refused(read, tmp_path):
    data = read(CONTENT).data
    (tmp_path / "run.dat").write_text(CONTENT[:1000])
    with pytest.raises(InputError, match="has changed"):
        data.read(0)
