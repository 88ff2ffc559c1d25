"""Every way of storing values gives what h5py gives."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from koopstream.sources.hdf5 import chunks, filters, walk
from koopstream.sources.hdf5.chunks import ChunkedTrajectory
from koopstream.sources.hdf5.dataset import DatasetTrajectory
from koopstream.sources.io import bands
from koopstream.sources.io.files import OpenFiles
from koopstream.sources.io.plain import PlainTrajectory
from tests.sources.hdf5.stores import scan, write
from tests.sources.stored_arrays import TYPES, assert_reads, frames_of, sample

STORAGE = [
    ({}, PlainTrajectory),
    ({"chunks": True}, ChunkedTrajectory),
    ({"compression": "gzip"}, ChunkedTrajectory),
    ({"compression": "gzip", "shuffle": True, "fletcher32": True}, ChunkedTrajectory),
    ({"fletcher32": True}, DatasetTrajectory),
    ({"compression": "lzf"}, DatasetTrajectory),
]


def store(path, values, file_options=None, **options):
    with h5py.File(path / "x.h5", "w", **(file_options or {})) as file:
        file.create_dataset("x", data=values, **options)
    return path / "x.h5"


def assert_reads_like_h5py(path):
    with h5py.File(path) as file:
        expected = file["x"][...]
    trajectories = scan(path)
    assert_reads(trajectories, expected)
    return trajectories[0]


@pytest.mark.parametrize(("options", "reader"), STORAGE)
@pytest.mark.parametrize("shape", [(50,), (50, 7), (3, 50, 7)])
def test_any_type_shape_and_storage(tmp_path, options, reader, shape):
    if options:
        options = options | {"chunks": {1: (9,), 2: (9, 3), 3: (2, 9, 3)}[len(shape)]}
    for dtype in TYPES:
        trajectory = assert_reads_like_h5py(store(tmp_path, sample(shape, dtype), **options))
        assert type(trajectory) is reader
        assert (trajectory.decode_cost > 0) == ("compression" in options)


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("chunk", [(1, 1, 7), (1, 50, 1), (3, 50, 7), (2, 7, 2), (3, 1, 1), (2, 40, 3)])
def test_any_chunk_shape_within_small_bands(tmp_path, monkeypatch, compression, chunk):
    monkeypatch.setattr(chunks, "LARGEST_BAND", 500)
    monkeypatch.setattr(chunks, "_BATCH", 60)
    monkeypatch.setattr(bands, "_KEPT", 0)
    assert_reads_like_h5py(store(tmp_path, sample((3, 50, 7)), chunks=chunk, compression=compression))


@pytest.mark.parametrize("file_options", [{}, {"libver": "latest"}, {"userblock_size": 512}])
@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("maxshape", [None, (None, 7), (50, None), (None, None), (90, 20)])
def test_any_chunk_index(tmp_path, monkeypatch, file_options, compression, maxshape):
    monkeypatch.setattr(chunks, "_FEW_CHUNKS", 1)
    for chunk in [(9, 3), (50, 7)] if compression or maxshape else [None, (9, 3)]:
        options = {"chunks": chunk, "compression": compression, "maxshape": maxshape}
        assert_reads_like_h5py(store(tmp_path, sample((50, 7)), file_options, **options))


def test_chunks_written_backwards_shrunk_or_left_uncompressed(tmp_path):
    values = sample((60, 4))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        dataset = file.create_dataset("x", (60, 4), "f4", chunks=(10, 4), compression="gzip", shuffle=True)
        for start in range(50, 0, -10):
            dataset[start : start + 10] = values[start : start + 10]
        dataset.id.write_direct_chunk((0, 0), values[:10].tobytes(), filter_mask=0b11)
        dataset.resize(35, axis=0)
    assert_reads(scan(tmp_path / "x.h5"), values[:35])


def test_checksum_before_shuffle_as_netcdf_writes_it(tmp_path):
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_chunk((9000, 4))
    creation.set_fletcher32()
    creation.set_shuffle()
    creation.set_deflate(1)
    path = store(tmp_path, sample((10_000, 4), "f8"), dcpl=creation)
    assert type(assert_reads_like_h5py(path)) is ChunkedTrajectory


def test_compact_scaled_and_narrow_values_go_through_the_library(tmp_path):
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    for options in ({"dcpl": compact}, {"scaleoffset": 2}):
        assert type(assert_reads_like_h5py(store(tmp_path, sample((20, 3)), **options))) is DatasetTrajectory
    narrow = h5py.h5t.STD_I16LE.copy()
    narrow.set_precision(12)
    narrow.set_offset(4)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        dataset = h5py.h5d.create(file.id, b"x", narrow, h5py.h5s.create_simple((20, 3)))
        h5py.Dataset(dataset)[...] = sample((20, 3), "i2")
    assert_reads(scan(tmp_path / "x.h5"), sample((20, 3), "i2"))


def test_plugin_filter(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    assert assert_reads_like_h5py(store(tmp_path, sample((500, 7)), **hdf5plugin.Zstd())).decode_cost > 0


def test_overlapping_reads_inflate_each_chunk_once(tmp_path, monkeypatch):
    [trajectory] = scan(store(tmp_path, sample((1000, 6)), chunks=(50, 2), compression="gzip"))
    monkeypatch.setattr(bands, "_KEPT", 5000)
    calls, unfilter = [], filters.unfilter
    monkeypatch.setattr(filters, "unfilter", lambda *arguments: calls.append(1) or unfilter(*arguments))
    object.__setattr__(trajectory, "band", (1, 50))
    with OpenFiles() as files:
        for start in range(0, 1000, 70):
            trajectory.read(start, min(start + 80, 1000), files)
    assert len(calls) == 60


def test_memory_is_bounded_when_chunks_are_whole_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "LARGEST_BAND", 1 << 18)
    monkeypatch.setattr(chunks, "_BATCH", 1 << 14)
    monkeypatch.setattr(bands, "_KEPT", 0)
    values = np.ones((20_000, 50), "f4")
    [trajectory] = scan(store(tmp_path, values, chunks=(20_000, 1), compression="gzip"))
    tracemalloc.start()
    with OpenFiles() as files:
        total = sum(trajectory.read(start, start + 1000, files).sum() for start in range(0, 20_000, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == values.size
    assert peak < values.nbytes / 3


def test_pickles_hold_no_table_of_chunks(tmp_path):
    assert len(pickle.dumps(scan(store(tmp_path, sample((3000, 2)), chunks=(1, 2))))) < 2000


@pytest.mark.parametrize("options", [options for options, _ in STORAGE])
def test_threads_share_trajectories(tmp_path, options):
    values = sample((8, 300, 5))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(frames_of, scan(store(tmp_path, values, **options)))), values)


def test_repeated_headers_are_recognised_and_others_are_not(tmp_path, monkeypatch):
    types = ["<f4", ">f4", "<i4"]
    runs = {f"run{i}": sample((5 + i % 2, 2), types[i % 3], i) for i in range(60)}
    with h5py.File(write(tmp_path / "x.h5", runs), "a") as file:
        for i in range(30, 60):
            file[f"run{i}"].attrs["dt"] = 1 + i % 5 // 4
    calls, read_header = [], walk.read_header
    monkeypatch.setattr(walk, "read_header", lambda dataset: calls.append(1) or read_header(dataset))
    trajectories = scan(tmp_path / "x.h5")
    assert_reads(trajectories, *runs.values())
    assert [t.dt for t in trajectories] == [None] * 30 + [1 + i % 5 // 4 for i in range(30, 60)]
    assert len(calls) <= 18
    assert len({id(t.stamps) for t in trajectories}) == 1
