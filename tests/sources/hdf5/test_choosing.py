"""Which datasets are read, in what order, and what their attributes say."""

import h5py
import numpy as np
import pandas as pd
import pytest

from koopstream.errors import InputError, KoopstreamWarning
from tests.sources.hdf5.stores import names, scan, write
from tests.sources.stored_arrays import assert_reads, sample

X, COLUMN = sample((9, 4)), sample(9)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.h5"


@pytest.mark.parametrize(
    "order",
    [
        ["0000", "0001", "0010"],  # PyEMMA
        ["arr_0", "arr_2", "arr_10"],  # MSMBuilder
        ["mutant/run1", "mutant/run2", "wild/run1", "wild/run2", "wild/run10"],
        ["time_2/features", "time_10/features"],
        ["alpha", "beta", "ünï"],
    ],
)
def test_natural_order(path, order):
    assert names(write(path, dict.fromkeys(reversed(order), X), track_order=True)) == order


def test_a_store_written_by_pytables(path):
    tables = pytest.importorskip("tables")
    with tables.open_file(path, "w", filters=tables.Filters(1, "zlib", shuffle=True)) as file:
        file.create_carray("/", "arr_10", obj=X)
        file.create_carray("/", "arr_2", obj=X > 50)
    assert_reads(scan(path), X > 50, X)


@pytest.mark.parametrize(
    ("datasets", "expected"),
    [
        ("a", ["a/run1", "a/run2"]),
        ("/a/run2", ["a/run2"]),
        ("*/run1", ["a/run1"]),
        ("**/run1", ["a/run1", "b/deep/run1", "run1"]),
        (["run1", "a/", "a/run1"], ["run1", "a/run1", "a/run2"]),
        ("odd[1]", ["odd[1]"]),
    ],
)
def test_patterns(path, datasets, expected):
    write(path, dict.fromkeys(["a/run1", "a/run2", "b/deep/run1", "run1", "odd[1]"], X))
    assert names(path, datasets) == expected


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        (["run1", "traj*"], r"'traj\*' matches no dataset.*note, run1"),
        ([], "not valid"),
        (3, "not valid"),
        ("note", "holds"),
    ],
)
def test_bad_patterns(path, datasets, message):
    with pytest.raises(InputError, match=message):
        scan(write(path, {"run1": X, "note": "text"}), datasets)


@pytest.mark.parametrize(
    ("features", "foreign"),
    [
        ({"run1": X}, {"time": COLUMN, "seed": 3, "note": "text", "nothing": h5py.Empty("f4")}),
        ({"run1": COLUMN, "run2": COLUMN}, {"time": COLUMN, "run1_weights": COLUMN, "labels/1": COLUMN}),
        ({"run1/x": X, "run2/x": X}, {"run1/energy": COLUMN, "run2/energy": COLUMN}),
        ({"run1": X, "run2": X}, {"box": X[:, :3], "cov": X[:4], "images": np.ones((2, 2, 2, 4))}),
        ({"run1": COLUMN, "run2": COLUMN}, {"box": np.eye(3)}),
        ({"x": X}, {"weights": sample((9, 40))}),
    ],
)
def test_what_is_plainly_foreign_is_skipped_with_a_warning(path, features, foreign):
    with pytest.warns(KoopstreamWarning) as caught:
        assert names(write(path, features | foreign)) == list(features)
    assert len(caught) == 1
    assert all(name in str(caught[0].message) for name in foreign)


@pytest.mark.parametrize(
    ("contents", "advice", "chosen"),
    [
        ({"distances": X, "angles": X[:, :2]}, "distances", ["distances"]),
        ({"phi": COLUMN, "psi": COLUMN}, "*", ["phi", "psi"]),
        (dict.fromkeys(["r1/raw", "r1/scaled", "r2/raw", "r2/scaled"], X), "r*/raw", ["r1/raw", "r2/raw"]),
        ({"a/0": X, "a/1": X[:5], "b/0": X, "b/1": X[:5]}, "a/[0-9]*", ["a/0", "a/1"]),
        ({"run1": X, "run2": COLUMN}, "run1", ["run1"]),
        ({"weights": COLUMN}, "weights", ["weights"]),
    ],
)
def test_doubt_is_an_error_whose_advice_works(path, contents, advice, chosen):
    with pytest.raises(InputError) as caught:
        scan(write(path, contents))
    assert f"datasets={advice!r}" in str(caught.value)
    assert names(path, advice) == chosen


@pytest.mark.parametrize("contents", [{}, {"note": "text"}])
def test_a_store_without_features(path, contents):
    with pytest.raises(InputError, match="holds no features"):
        scan(write(path, contents))


def test_a_dataset_counts_once_under_its_own_name_and_cycles_end(path):
    with h5py.File(write(path, {"runs/1": X, "runs/2": X + 1}), "a") as file:
        file["latest"] = h5py.SoftLink("/runs/2")
        file["runs/3"] = file["runs/1"]
        file["runs/up"] = h5py.SoftLink("/")
        file["runs/loop"] = file["runs"]
        file["self"] = h5py.ExternalLink("x.h5", "/")
    assert names(path) == names(path, "**") == ["runs/1", "runs/2"]
    assert_reads(scan(path, "latest"), X + 1)


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_external_links(tmp_path, path, compression):
    with h5py.File(tmp_path / "far.h5", "w") as file:
        file.create_dataset("group/x", data=X, compression=compression)
        file.attrs["dt"] = 5
    links = {"run1": h5py.ExternalLink("far.h5", "/group/x"), "run2": h5py.ExternalLink("far.h5", "group")}
    data = scan(write(path, links))
    assert_reads(data, X)
    assert data.dt == 5
    assert list(data.paths) == [
        str(path.resolve()),
        str(tmp_path.resolve() / "far.h5"),
    ]
    write(tmp_path / "far.h5", {"group/x": sample((99, 4))})
    with pytest.raises(InputError, match="far.h5 has changed"):
        assert_reads(data, X)


@pytest.mark.parametrize(
    "link", [h5py.SoftLink("/gone"), h5py.SoftLink("/run2"), h5py.ExternalLink("gone.h5", "x")]
)
def test_a_broken_link_is_an_error_unless_left_out(path, link):
    with pytest.raises(InputError, match="run2 is a link to .*missing"):
        scan(write(path, {"run1": X, "run2": link}))
    assert names(path, "run1") == ["run1"]


def test_the_nearest_attributes_apply(path):
    root = {"koopstream": "features", "version": 1, "dt": 2, "feature_names": list("abcd"), "recipe": "[1]"}
    with h5py.File(write(path, {"a/run": X, "b/run": X, "logw": COLUMN}, root), "a") as file:
        file["b"].attrs["dt"] = np.float32(0.1)
        file["b/run"].attrs["feature_names"] = np.array([b"w", b"x", b"y", b"z"])
    described = [(t.dt, t.space.names, t.space.recipe) for t in (scan(path, n) for n in ("a", "b", "logw"))]
    assert described == [(2, tuple("abcd"), "[1]"), (0.1, tuple("wxyz"), "[1]"), (2, None, None)]


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        *(({"dt": dt}, "dt .* must be a positive") for dt in (0, np.nan, "2 ps", [1, 2], h5py.Empty("f4"))),
        *(({"feature_names": bad}, "must be 4 strings") for bad in (["a"], "abcd", [1, 2, 3, 4])),
        *(({"recipe": recipe}, "must be a JSON string") for recipe in ("{", 3)),
        ({"koopstream": "model"}, "koopstream.load"),
        ({"koopstream": "features", "version": 2}, "newer"),
        ({"koopstream": "features", "version": "one"}, "whole number"),
    ],
)
def test_bad_attributes(path, attributes, message):
    with pytest.raises(InputError, match=message):
        scan(write(path, {"run": X}, attributes))


@pytest.mark.filterwarnings("ignore::koopstream.errors.KoopstreamWarning")
def test_the_inside_of_a_pandas_store_is_refused(path):
    pytest.importorskip("tables")
    pd.DataFrame(X, columns=["time", "a", "b", "c"]).to_hdf(path, key="table")
    with pytest.raises(InputError, match="read_hdf"):
        scan(path)
