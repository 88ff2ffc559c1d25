"""Every way of storing values gives what h5py gives."""

import ctypes
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import koopstream as ks
from koopstream.sources.hdf5 import chunks, filters, walk
from tests.sources.hdf5.stores import scan, write
from tests.sources.stored_arrays import TYPES, assert_reads, read_as_one_task, sample

KEPT = "koopstream.sources.arrays.slabs._KEPT"
STORAGE = [
    {},
    {"chunks": True},
    {"compression": "gzip"},
    {"compression": "gzip", "shuffle": True, "fletcher32": True},
    {"fletcher32": True},
    {"compression": "lzf"},
]


def store(path, values, file_options=None, **options):
    with h5py.File(path / "x.h5", "w", **(file_options or {})) as file:
        file.create_dataset("x", data=values, **options)
    return path / "x.h5"


def assert_reads_like_h5py(path):
    with h5py.File(path) as file:
        expected = file["x"][...]
    assert_reads(scan(path), expected)


@pytest.mark.parametrize("options", STORAGE)
@pytest.mark.parametrize("shape", [(50,), (50, 7), (3, 50, 7)])
def test_any_type_shape_and_storage(tmp_path, options, shape):
    if options:
        options = options | {"chunks": {1: (9,), 2: (9, 3), 3: (2, 9, 3)}[len(shape)]}
    for dtype in TYPES:
        assert_reads_like_h5py(store(tmp_path, sample(shape, dtype), **options))


@pytest.mark.parametrize("options", STORAGE[:4])
def test_common_stores_are_read_without_the_lock_of_h5py(tmp_path, monkeypatch, options):
    data = scan(store(tmp_path, sample((50, 7)), **options))
    monkeypatch.delattr(h5py.Dataset, "__getitem__")
    assert_reads(data, sample((50, 7)))


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("chunk", [(1, 1, 7), (1, 50, 1), (3, 50, 7), (2, 7, 2), (3, 1, 1), (2, 40, 3)])
def test_any_chunk_shape_within_small_slabs(tmp_path, monkeypatch, compression, chunk):
    monkeypatch.setattr(chunks, "LARGEST_SLAB", 500)
    monkeypatch.setattr(chunks, "_BATCH", 60)
    monkeypatch.setattr(KEPT, 0)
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
    assert_reads_like_h5py(path)


def test_chunks_at_the_edge_that_are_not_filtered(tmp_path):
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_chunk((10, 4))
    creation.set_deflate(4)
    # h5py has no call for H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS, but its module links to the library.
    assert ctypes.CDLL(h5py.h5p.__file__).H5Pset_chunk_opts(ctypes.c_int64(creation.id), 2) >= 0
    values = sample((35, 4))
    with h5py.File(tmp_path / "x.h5", "w", libver="v110") as file:
        space = h5py.h5s.create_simple(values.shape)
        h5py.Dataset(h5py.h5d.create(file.id, b"x", h5py.h5t.IEEE_F32LE, space, creation))[...] = values
    assert_reads(scan(tmp_path / "x.h5"), values)


def test_compact_scaled_and_narrow_values(tmp_path):
    compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    compact.set_layout(h5py.h5d.COMPACT)
    for options in ({"dcpl": compact}, {"scaleoffset": 2}):
        assert_reads_like_h5py(store(tmp_path, sample((20, 3)), **options))
    narrow = h5py.h5t.STD_I16LE.copy()
    narrow.set_precision(12)
    narrow.set_offset(4)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        dataset = h5py.h5d.create(file.id, b"x", narrow, h5py.h5s.create_simple((20, 3)))
        h5py.Dataset(dataset)[...] = sample((20, 3), "i2")
    assert_reads(scan(tmp_path / "x.h5"), sample((20, 3), "i2"))


def test_plugin_filter(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    assert_reads_like_h5py(store(tmp_path, sample((500, 7)), **hdf5plugin.Zstd()))


def test_overlapping_reads_inflate_each_chunk_once(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_BATCH", 1200)
    data = scan(store(tmp_path, sample((1000, 6)), chunks=(50, 2), compression="gzip"))
    monkeypatch.setattr(KEPT, 5000)
    calls, unfilter = [], filters.unfilter
    monkeypatch.setattr(filters, "unfilter", lambda *arguments: calls.append(1) or unfilter(*arguments))
    read_as_one_task(data, 70, 10)
    assert len(calls) == 60


def test_memory_is_bounded_when_chunks_are_whole_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "LARGEST_SLAB", 1 << 18)
    monkeypatch.setattr(chunks, "_BATCH", 1 << 14)
    monkeypatch.setattr(KEPT, 0)
    values = np.ones((20_000, 50), "f4")
    data = scan(store(tmp_path, values, chunks=(20_000, 1), compression="gzip"))
    tracemalloc.start()
    total = sum(data.read(0, start, start + 1000).sum() for start in range(0, 20_000, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == values.size
    assert peak < values.nbytes / 3


def test_pickles_hold_no_table_of_chunks(tmp_path):
    assert len(pickle.dumps(scan(store(tmp_path, sample((3000, 2)), chunks=(1, 2))))) < 2000


@pytest.mark.parametrize("options", STORAGE)
def test_threads_share_trajectories(tmp_path, options):
    values = sample((8, 300, 5))
    data = scan(store(tmp_path, values, **options))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(data.read, range(8))), values)


def test_repeated_headers_are_recognised_and_others_are_not(tmp_path, monkeypatch):
    types = ["<f4", ">f4", "<i4"]
    runs = {f"run{i}": sample((5 + i % 2, 2), types[i % 3], i) for i in range(60)}
    with h5py.File(write(tmp_path / "x.h5", runs), "a") as file:
        for i in range(30, 60):
            file[f"run{i}"].attrs["dt"] = 1
        file.attrs["dt"] = 1
    calls, read_header = [], walk.read_header
    monkeypatch.setattr(walk, "read_header", lambda dataset: calls.append(1) or read_header(dataset))
    data = scan(tmp_path / "x.h5")
    assert_reads(data, *runs.values())
    assert len(calls) <= 18
    with h5py.File(tmp_path / "x.h5", "a") as file:
        file["run59"].attrs.modify("dt", 2)
    with pytest.raises(ks.InputError, match="run59 are 2 ps apart"):
        scan(tmp_path / "x.h5")
