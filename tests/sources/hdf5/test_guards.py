"""Incomplete, damaged and busy files."""

import errno
import os
import resource
import subprocess
import sys

import h5py
import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning, ResourceError
from tests.sources.hdf5.stores import scan, write
from tests.sources.stored_arrays import assert_reads, flip_byte, frames_of, sample

X = sample((40, 4))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.h5"


@pytest.mark.parametrize("userblock", [0, 512])
@pytest.mark.parametrize("chunks", [None, (10, 4)])
def test_a_dataset_that_was_never_written(path, chunks, userblock):
    with h5py.File(write(path, {"run1": X}, userblock_size=userblock), "a") as file:
        file.create_dataset("run2", X.shape, X.dtype, chunks=chunks)
    with pytest.raises(InputError, match="x.h5:/run2 .*never written"):
        scan(path)
    assert_reads(scan(path, "run1"), X)


def test_a_dataset_that_was_written_in_part(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("chunked", X.shape, X.dtype, chunks=(10, 4))[:25] = X[:25]
        file.create_dataset("contiguous", X.shape, X.dtype)[:25] = X[:25]
    with pytest.raises(InputError, match="1 of its 4 chunks"):
        scan(path, "chunked")
    with pytest.warns(KoopstreamWarning, match="all zero"):
        scan(path, "contiguous")


@pytest.mark.parametrize("chunks", [None, (10, 4)])
def test_a_dataset_of_no_frames(path, chunks):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (0, 4), "f4", chunks=chunks, maxshape=chunks and (None, 4))
        file["y"] = X
    assert scan(path).lengths == (0, 40)


def test_values_in_raw_files_are_refused(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=X, external=str(path) + ".raw")
    with pytest.raises(InputError, match="raw files"):
        scan(path)


@pytest.mark.parametrize(
    ("kept", "message"), [(0, "is empty"), (5, "not an HDF5 file"), (-9, "is cut short")]
)
def test_a_cut_file(path, kept, message):
    path.write_bytes(write(path, {"x": X}).read_bytes()[:kept])
    with pytest.raises(InputError, match=f"x.h5 .*{message}"):
        scan(path)


@pytest.mark.parametrize("signature", [b"TREE", b"HEAP", b"SNOD"])
def test_a_damaged_group(path, signature):
    flip_byte(path, write(path, {"x": X}).read_bytes().index(signature))
    with pytest.raises(InputError, match="x.h5 is damaged"):
        scan(path)


@pytest.mark.parametrize(
    "options", [{"compression": "gzip"}, {"compression": "gzip", "fletcher32": True}, {"fletcher32": True}]
)
@pytest.mark.parametrize("position", [0.5, 0.999])
def test_a_damaged_chunk(path, options, position):
    with h5py.File(path, "w") as file:
        chunk = file.create_dataset("x", data=X, chunks=(10, 4), **options).id.get_chunk_info(2)
    flip_byte(path, chunk.byte_offset + int(position * chunk.size))
    with pytest.raises(InputError, match="x.h5:/x is damaged"):
        frames_of(scan(path))


@pytest.mark.parametrize(
    ("installed", "message"), [(False, "pip install hdf5plugin"), (True, "HDF5_PLUGIN_PATH")]
)
def test_an_unknown_filter(path, monkeypatch, installed, message):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset(
            "x", (4, 4), "f4", chunks=(4, 4), compression=499, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0), b"packed")
    monkeypatch.setitem(sys.modules, "hdf5plugin", sys if installed else None)
    with pytest.raises(ResourceError, match=message):
        scan(path)


@pytest.mark.parametrize(
    "way", [{"mode": "r"}, {"mode": "a"}, {"locking": False}, {"locking": True}, {"swmr": True}]
)
@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_a_file_that_this_process_has_open(path, way, compression):
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("x", data=X, compression=compression)
    with h5py.File(path, **way) as file:
        dataset = file["x"]
        if file.mode == "r+":
            dataset[3] = 7  # Still in the library's buffers.
        data = scan(path)
        for _ in range(2):
            assert_reads(data, dataset[...])
            scan(path)


def test_a_dataset_that_this_process_resizes(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("x", data=X, chunks=True)
        data = scan(path)
        dataset.resize(9, axis=0)
        with pytest.raises(InputError, match="has changed"):
            frames_of(data)


def test_a_file_that_another_program_is_writing(path):
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", code, write(path, {"x": X}, libver="latest")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="open for writing in another program"):
            scan(path)


def test_a_file_system_without_locks(path, monkeypatch):
    write(path, {"x": X})
    initialise = h5py.File.__init__

    def refuse_locks(self, name, mode="r", **options):
        if isinstance(name, str) and options.get("locking") is not False:
            raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)")
        initialise(self, name, mode, **options)

    monkeypatch.setattr(h5py.File, "__init__", refuse_locks)
    assert_reads(scan(path), X)


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_a_store_is_left_alone_and_a_change_is_noticed(path, compression):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=X, compression=compression)
    before = path.stat().st_mtime_ns, path.read_bytes()
    data = scan(path)
    assert_reads(data, X)
    assert (path.stat().st_mtime_ns, path.read_bytes()) == before
    write(path, {"x": sample((999, 4))})  # HDF5 would refuse this if a handle were still open.
    with pytest.raises(InputError, match="has changed"):
        frames_of(data)


def test_many_files_within_few_descriptors(tmp_path):
    values = sample((60, 5, 2))
    layout = h5py.VirtualLayout((300, 2), "f4")
    for i, run in enumerate(values):
        with h5py.File(tmp_path / f"{i}.h5", "w") as file:
            file.create_dataset("x", data=run, compression=[None, "gzip", "lzf"][i % 3])
        layout[5 * i : 5 * i + 5] = h5py.VirtualSource(f"{i}.h5", "x", (5, 2))
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    write(tmp_path / "links.h5", {str(i): h5py.ExternalLink(f"{i}.h5", "x") for i in range(60)})
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 20, limits[1]))
    try:
        assert_reads(scan([tmp_path / f"{i}.h5" for i in range(60)]), values)
        assert_reads(scan(tmp_path / "links.h5"), values)
        assert_reads(scan(tmp_path / "virtual.h5"), np.concatenate(values))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
