import io
import pickle
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import koopstream as ks
from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.io.files import OpenFiles
from tests.sources.stored_arrays import TYPES, assert_reads, frames_of, sample


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [(20,), (20, 3), (2, 20, 3)])
def test_any_type_shape_and_layout(dtype, shape):
    values = sample(shape, dtype)
    for array in (values, np.asfortranarray(values), values[..., ::-2]):
        assert_reads(ks.source(array), array)


def test_subclasses_read_as_plain_arrays(tmp_path):
    values = sample((20, 3))
    np.save(tmp_path / "x.npy", values)
    for array in (np.load(tmp_path / "x.npy", mmap_mode="r"), np.ma.array(values), values.view(np.matrix)):
        assert type(frames_of(ks.source(array))) is np.ndarray
        assert_reads(ks.source(array), values)


def test_nothing_is_copied_whole():
    values = sample((200_000, 4))
    assert np.shares_memory(ks.source(values).trajectories[0].read(0, 9, OpenFiles()), values)
    table = pd.DataFrame(values, copy=False).iloc[:, :3]
    for array in (np.asfortranarray(values), values.astype(">i4"), table):
        tracemalloc.start()
        ks.source(array).read(0, 10, 20)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < values.nbytes / 4


@pytest.mark.parametrize("wrap", [np.asarray, np.asfortranarray, pd.DataFrame])
def test_a_window_pickles_only_its_frames(wrap):
    values = sample((10_000, 4))
    [whole] = ks.source(wrap(values)).trajectories
    packed = pickle.dumps(whole.window(4000, 6000).window(5000, 5100))
    window = pickle.loads(packed)
    assert len(packed) < 5000
    assert window.described() == whole.described()
    assert np.array_equal(window.read(5010, 5100, OpenFiles()), values[5010:5100])


@pytest.mark.parametrize("value", [{"a": 1}, None])
def test_other_things_are_no_arrays(value):
    with pytest.raises(InputError, match="Data cannot be read from the array"):
        ks.source(value)


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (np.ones(4, complex), "complex"),
        (np.ones(4, object), "objects"),
        (np.array(["a"]), "text"),
        (np.ones(4, [("a", "f4")]), "records"),
        (np.array(1.0), "scalar"),
        (np.ones((2, 2, 2, 2)), "shape"),
        (np.ones((5, 0)), "shape"),
    ],
)
def test_what_is_not_real_numbers_is_refused(array, reason):
    with pytest.raises(InputError, match=f"the array .*{reason}"):
        ks.source(array)


def test_masked_values_are_an_error():
    array = np.ma.array(sample((2, 9, 3)))
    array[1, 7, 2] = np.ma.masked
    with pytest.raises(InputError, match=r"array\[1\] has a masked value at frame 7, feature 2"):
        ks.source(array).read(1, 5, 9)


@pytest.mark.parametrize("shape", [(20,), (20, 3), (2, 20, 3)])
def test_zarr(tmp_path, shape):
    zarr = pytest.importorskip("zarr")
    values = sample(shape)
    data = ks.source(zarr.create_array(tmp_path / "x.zarr", data=values))
    assert_reads(data, values)


def test_sparse_matrix():
    values = sample((20, 3), "?")
    assert_reads(ks.source(scipy.sparse.coo_matrix(values)), values)


def test_open_dataset_is_read_from_its_file(tmp_path):
    values = sample((20, 2))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["run[1]/time"], file["other"] = values, values + 1
        file.attrs["dt"] = 2
        data = ks.source(file["run[1]/time"])
        assert_reads(data, values)
        assert data.dt == 2
        dataset = file["other"]
    with pytest.raises(InputError, match="closed"):
        ks.source(dataset)


@pytest.mark.parametrize("on_disk", [True, False])
def test_open_dataset_is_guarded(tmp_path, on_disk):
    values = sample((20, 2))
    with h5py.File(tmp_path / "x.h5" if on_disk else io.BytesIO(), "w") as file:
        file.attrs["feature_names"] = ["a", "b"]
        dataset = file.create_dataset("x", (20, 2), "f4", chunks=(5, 2))
        dataset[:10] = values[:10]
        with pytest.raises(InputError, match="never written"):
            ks.source(dataset)
        dataset[10:] = values[10:]
        data = ks.source(dataset)
        assert data.feature_names == ("a", "b")
        assert np.array_equal(frames_of(data), values)


def table(n=10, **more):
    return pd.DataFrame({**more, "phi": sample(n), "psi": sample(n, seed=1)})


def test_table_leaves_out_its_counters():
    frame = table(**{"Unnamed: 0": range(10), "Time (ns)": np.arange(10) * 0.1, "step": range(0, 50, 5)})
    data = ks.source(frame)
    assert (data.feature_names, data.dt, data.read(0).dtype) == (("phi", "psi"), 100, np.float32)
    assert_reads(data, frame[["phi", "psi"]].to_numpy())


def test_series_and_unnamed_columns():
    assert ks.source(table()["phi"]).feature_names == ("phi",)
    assert ks.source(pd.DataFrame(sample((5, 2)))).space.names is None


def test_missing_values_become_nan():
    frame = pd.DataFrame({"a": pd.array([1, None, 3], "Int64"), "b": [True, False, True]})
    np.testing.assert_array_equal(frames_of(ks.source(frame)), [[1, 1], [np.nan, 0], [3, 1]])


@pytest.mark.parametrize(
    "frame",
    [
        table(time=[0, 1, 2, 3, 7, 8, 9, 10, 11, 12]),
        table(time=[0.0, 0.1, 0.2, 0.3, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        table(when=pd.to_datetime([0, 1, 2, 3, 7, 8, 9, 10, 11, 12], unit="s")),
        table(11).drop(index=4),
        pd.concat([table(4), table(6)]),
    ],
)
def test_jumps_split_a_table(frame):
    with pytest.warns(KoopstreamWarning, match="row 4"):
        data = ks.source(frame)
    values = frame[["phi", "psi"]].to_numpy()
    assert_reads(data, values[:4], values[4:])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(state=list("aaaaabbbbb")), "not real numbers: state"),
        (table(50).sample(frac=1, random_state=0), "not evenly spaced"),
        (table(3, time=[0, np.nan, 2]), "missing values"),
        (pd.DataFrame({"time": range(5)}), "has no features"),
    ],
)
def test_unusable_tables(frame, message):
    with pytest.raises(InputError, match=message):
        ks.source(frame)
