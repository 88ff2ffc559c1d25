import os

import h5py
import numpy as np
import pytest

from koopstream.errors import InputError
from tests.sources.hdf5.stores import scan, write
from tests.sources.stored_arrays import assert_reads, frames_of, sample

A, B = sample((10, 4), seed=1), sample((10, 4), ">f8", seed=2)
ALL = np.s_[...]


def virtual(folder, shape, mappings, name="x.h5"):
    """Each mapping is (target, source file, origin)."""
    layout = h5py.VirtualLayout(shape, "f4")
    for target, file, origin in mappings:
        layout[target] = h5py.VirtualSource(file, "x", (10, 4))[origin]
    with h5py.File(folder / name, "w") as file:
        file.create_virtual_dataset("x", layout)
    return folder / name


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "a.h5", {"x": A})
    write(tmp_path / "b.h5", {"x": B})
    return tmp_path


@pytest.mark.parametrize(
    ("shape", "mappings"),
    [
        ((20, 4), [(np.s_[:10], "a.h5", ALL), (np.s_[10:], "b.h5", ALL)]),
        ((20, 4), [(np.s_[::2], "a.h5", ALL), (np.s_[1::2], "b.h5", ALL)]),
        ((5, 3), [(np.s_[:, :2], "a.h5", np.s_[1::2, ::2]), (np.s_[:, 2], "b.h5", np.s_[5:, 3])]),
        ((2, 10, 4), [(0, "a.h5", ALL), (1, "b.h5", ALL)]),
        ((10,), [(ALL, "a.h5", np.s_[:, 1])]),
        ((10, 4), [(ALL, "a.h5", ALL), (np.s_[3], "b.h5", np.s_[7])]),
    ],
)
def test_mappings_read_like_h5py(folder, shape, mappings):
    path = virtual(folder, shape, mappings)
    with h5py.File(path) as file:
        assert_reads(scan(path), file["x"][...])


def test_a_source_that_is_virtual_itself(folder):
    virtual(folder, (10, 4), [(ALL, "a.h5", ALL)], "inner.h5")
    data = scan(virtual(folder, (4, 4), [(ALL, "inner.h5", np.s_[::3])]))
    assert_reads(data, A[::3])
    assert [os.path.basename(path) for path in data.paths] == ["x.h5", "inner.h5", "a.h5"]


@pytest.mark.parametrize("origin", [ALL, np.s_[:, :4], np.s_[:, 1:]])
@pytest.mark.parametrize(
    ("contents", "message"),
    [(None, "a.h5 is missing"), ({"y": A}, "a.h5:/x is missing"), ({"x": A[:7]}, "shorter")],
)
def test_a_missing_or_short_source(folder, origin, contents, message):
    path = virtual(folder, A[origin].shape, [(ALL, "a.h5", origin)])
    (folder / "a.h5").unlink()
    if contents:
        write(folder / "a.h5", contents)
    with pytest.raises(InputError, match=message):
        scan(path)


def test_a_source_that_was_never_written(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", (10, 4), "f4")
    with pytest.raises(InputError, match="a.h5:/x was created but never written"):
        scan(virtual(folder, (10, 4), [(ALL, "a.h5", ALL)]))


def test_a_source_that_goes_missing_later(folder):
    data = scan(virtual(folder, (10, 4), [(ALL, "a.h5", ALL)]))
    (folder / "a.h5").unlink()
    with pytest.raises(InputError, match="a.h5 cannot be read"):
        frames_of(data)


@pytest.mark.parametrize(
    ("shape", "mappings", "message"),
    [
        ((20, 4), [(np.s_[:10], "a.h5", ALL), (np.s_[5:15], "b.h5", ALL)], "no source for 20 of its 80"),
        ((40,), [(ALL, "a.h5", ALL)], "fixed slices"),
        ((3, 4), [(ALL, "a.h5", np.s_[[0, 1, 5]])], "fixed slices"),
        ((10, 4), [(ALL, ".", ALL)], "its own source"),
    ],
)
def test_unusable_mappings(folder, shape, mappings, message):
    with pytest.raises(InputError, match=message):
        scan(virtual(folder, shape, mappings))
