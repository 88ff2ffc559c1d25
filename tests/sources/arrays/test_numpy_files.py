import zipfile

import numpy as np
import pytest
import scipy.sparse

import koopstream as ks
from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.arrays import numpy_files
from tests.sources.stored_arrays import TYPES, assert_reads, flip_byte, frames_of, parts_of, sample

SAVERS = {"x.npy": np.save, "x.npz": np.savez, "packed.npz": np.savez_compressed}


def scan(path, datasets=None):
    return ks.source(path, datasets=datasets)


@pytest.fixture(params=[False, True], ids=["whole", "in pieces"])
def piece_size(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(numpy_files, "_PIECE", 100)
        monkeypatch.setattr(numpy_files, "LARGEST_SLAB", 1000)
        monkeypatch.setattr("koopstream.sources.arrays.slabs._KEPT", 0)
        monkeypatch.setattr("koopstream.sources.io.inflater._ACCESS_GAP", 300)
        monkeypatch.setattr("koopstream.sources.io.inflater._INPUT", 70)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(40,), (40, 5), (3, 40, 5), (7, 4, 2)])
def test_any_type_shape_and_order(tmp_path, piece_size, name, order, shape):
    for dtype in TYPES[::2] if order == "C" else TYPES[1::2]:
        values = np.asarray(sample(shape, dtype), order=order)
        SAVERS[name](tmp_path / name, values)
        data = scan(tmp_path / name)
        assert_reads(data, values)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_every_format_version(tmp_path, version):
    with open(tmp_path / "x.npy", "wb") as file:
        np.lib.format.write_array(file, sample((9, 2)), version)
    assert_reads(scan(tmp_path / "x.npy"), sample((9, 2)))


@pytest.mark.parametrize(
    ("shape", "order", "lost", "lengths"),
    [
        ((10, 3), "C", 13, [8]),
        ((10, 3), "F", 9, [7]),
        ((3, 5, 2), "C", 49, [5, 3]),
        ((3, 5, 2), "F", 5, [5, 4, 4]),
    ],
)
def test_a_cut_file_gives_its_whole_frames(tmp_path, shape, order, lost, lengths):
    path, values = tmp_path / "x.npy", np.asarray(sample(shape), order=order)
    np.save(path, values)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(KoopstreamWarning, match="x.npy is cut short"):
        data = scan(path)
    rows = values if values.ndim == 3 else [values]
    assert_reads(data, *(row[:length] for row, length in zip(rows, lengths, strict=False)))


@pytest.mark.parametrize(("name", "kept"), [("x.npy", 0), ("x.npy", 50), ("x.npy", 130), ("x.npz", 300)])
def test_a_file_without_a_whole_frame_is_an_error(tmp_path, name, kept):
    path = tmp_path / name
    SAVERS[name](path, sample((40, 5)))
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"{name} is (empty|.*cut short)"):
        scan(path)


def test_arrays_saved_after_the_first_are_pointed_out(tmp_path):
    with open(tmp_path / "x.npy", "wb") as file:
        np.save(file, sample(9))
        np.save(file, sample(9))
    with pytest.warns(KoopstreamWarning, match="after its array"):
        scan(tmp_path / "x.npy")


def test_space_that_was_never_filled_is_pointed_out(tmp_path):
    np.save(tmp_path / "x.npy", np.pad(sample((9, 2)), [(0, 5), (0, 0)]))
    with pytest.warns(KoopstreamWarning, match="last frames of .*x.npy are all zero"):
        scan(tmp_path / "x.npy")
    np.save(tmp_path / "contacts.npy", np.eye(9, 2))
    assert_reads(scan(tmp_path / "contacts.npy"), np.eye(9, 2))


@pytest.mark.parametrize("name", SAVERS)
def test_objects_are_refused(tmp_path, name):
    SAVERS[name](tmp_path / name, np.array([sample(3), sample(4)], object))
    with pytest.raises(InputError, match="holds objects"):
        scan(tmp_path / name)


@pytest.mark.parametrize("name", ["x.npz", "packed.npz"])
def test_damage_in_an_archive_is_an_error(tmp_path, name):
    SAVERS[name](tmp_path / name, sample((4000, 5)))
    flip_byte(tmp_path / name, 40_000)
    with pytest.raises(InputError, match=f"{name}.* is damaged"):
        frames_of(scan(tmp_path / name))


def test_members_are_chosen_like_datasets(tmp_path):
    path, runs = tmp_path / "x.npz", {f"run{i}": sample((9, 2), seed=i) for i in (10, 2, 1)}
    np.savez(path, time=sample(9), **runs)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "three runs")
    with pytest.warns(KoopstreamWarning, match="time"):
        assert parts_of(scan(path)) == ["/run1", "/run2", "/run10"]
    assert_reads(scan(path, "run1*"), runs["run1"], runs["run10"])
    with pytest.raises(InputError, match="matches no dataset.*run1, run2, run10, time"):
        scan(path, "traj*")


def test_a_sparse_matrix_is_not_mistaken_for_features(tmp_path):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.csr_matrix(np.eye(5)))
    with pytest.raises(InputError, match="sparse matrix"):
        scan(tmp_path / "x.npz")


@pytest.mark.parametrize("name", SAVERS)
def test_a_changed_file_is_refused(tmp_path, name):
    SAVERS[name](tmp_path / name, sample((9, 2)))
    data = scan(tmp_path / name)
    SAVERS[name](tmp_path / name, sample((19, 2)))
    with pytest.raises(InputError, match="has changed"):
        frames_of(data)
