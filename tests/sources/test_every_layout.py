"""One table, in every format and layout, is judged in the same way. Each remedy is followed."""

import ast
import re
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import koopstream as ks
from tests.sources.stored_arrays import Pickling, all_frames, assert_pairs, assert_reads


def series(*shape, memory=0.95, seed=0):
    """Stationary series with time along the first axis."""
    noise = np.random.default_rng(seed).normal(size=(200 + shape[0], *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[200:]


def store(folder, contents, attributes=(), **options):
    with h5py.File(folder / "x.h5", "w") as file:
        for name, values in contents.items():
            file.create_dataset(name, data=values, **options)
        file.attrs.update(attributes)
    return folder / "x.h5"


def saved(save, path, *arrays, **named):
    save(path, *arrays, **named)
    return path


def colvar(folder, table):
    rows = table.to_csv(sep=" ", index=False, header=False)
    (folder / "COLVAR").write_text(f"#! FIELDS {' '.join(table.columns)}\n{rows}")
    return folder / "COLVAR"


def side_by_side(table):
    counters = {name: table[name].to_numpy() for name in ("time", "walker") if name in table}
    return counters | {"x": table.drop(columns=list(counters)).to_numpy()}


NAMED = {
    "csv": lambda folder, table: saved(lambda path: table.to_csv(path, index=False), folder / "x.csv"),
    "COLVAR": colvar,
    "DataFrame": lambda folder, table: table,
    "named store": lambda folder, table: store(
        folder, {"x": table.to_numpy(float)}, {"feature_names": list(table.columns)}
    ),
}
TABLES = NAMED | {
    "index": lambda folder, table: table.set_index([name for name in ("time", "walker") if name in table]),
    "store": lambda folder, table: store(folder, {f"a/{k}": v for k, v in side_by_side(table).items()}),
    "gzip store": lambda folder, table: store(folder, side_by_side(table), compression="gzip"),
    "npz": lambda folder, table: saved(np.savez, folder / "x.npz", **side_by_side(table)),
}
ARRAYS = {
    "array": lambda folder, x: x,
    "npy": lambda folder, x: saved(np.save, folder / "x.npy", x),
    "Fortran npy": lambda folder, x: saved(np.save, folder / "x.npy", np.asfortranarray(x)),
    "compressed npz": lambda folder, x: saved(np.savez_compressed, folder / "x.npz", x),
    "contiguous": lambda folder, x: store(folder, {"x": x}),
    "chunks": lambda folder, x: store(folder, {"x": x}, chunks=True),
    "gzip": lambda folder, x: store(folder, {"x": x}, compression="gzip"),
    "lzf": lambda folder, x: store(folder, {"x": x}, compression="lzf"),
}
MATRICES = ARRAYS | {
    "text": lambda folder, x: saved(np.savetxt, folder / "x.txt", x),
    "DataFrame": lambda folder, x: pd.DataFrame(x),
}
X = series(300, 3, 2)  # Frames, walkers, features.


def layouts(kinds):
    return pytest.mark.parametrize("write", kinds.values(), ids=kinds)


def warned(pattern, *inputs, **options):
    """The source, and its one warning."""
    with pytest.warns(ks.KoopstreamWarning, match=pattern) as caught:
        data = ks.source(*inputs, **options)
    assert len(caught) == 1
    return data, str(caught[0].message)


def advised_columns(message):
    return ast.literal_eval(re.search(r"columns=(\[.*?\]|'.*?')", message)[1])


def walkers(lengths=(300, 300, 300)):
    return pd.concat(
        pd.DataFrame({"time": np.arange(n) * 0.5, "walker": k, "a": X[:n, k, 0], "b": X[:n, k, 1]})
        for k, n in enumerate(lengths)
    )


@layouts(TABLES)
@pytest.mark.parametrize("order", ["walker", "time"])
@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize("lengths", [(300, 300, 300), (300, 120, 200)])
@pytest.mark.filterwarnings("ignore:.*3 separate walkers")
def test_walkers_are_told_apart(tmp_path, write, order, has_time, lengths):
    table = walkers(lengths).sort_values(order, kind="stable", ignore_index=True)
    data = ks.source(write(tmp_path, table if has_time else table.drop(columns="time")))
    assert_reads(data, *(X[:n, k] for k, n in enumerate(lengths)))
    assert len(set(data.names)) == 3


@layouts(NAMED)
def test_a_walker_column_is_announced_unless_columns_are_chosen(tmp_path, write):
    given = write(tmp_path, walkers().drop(columns="time").reset_index(drop=True))
    _, message = warned("3 separate walkers", given)
    assert_reads(ks.source(given, columns=advised_columns(message)), X.swapaxes(0, 1))
    assert ks.source(given, columns=[2]).feature_names == ("b",)
    assert ks.source(given, columns=["walker", "a"]).lengths == (900,)


@pytest.mark.parametrize("kind", ["csv", "COLVAR", "DataFrame"])
def test_walkers_may_have_names_and_several_columns(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("koopstream.sources.tables.scanner._BUFFER_VALUES", 64)
    monkeypatch.setattr("koopstream.sources.tables.runs._BATCH", 50)
    table = walkers((300, 299, 300)).sort_values("time", kind="stable", ignore_index=True)
    table["run"], table["walker"] = table.walker // 2, table.walker.map({0: "ab", 1: "ba", 2: "ab"})
    data = ks.source(NAMED[kind](tmp_path, table), columns=["a", "b"])
    runs = [X[:, 0], X[:299, 1], X[:, 2]]
    assert_reads(data, *runs)
    moments = ks.accumulate(data, 2, executor=Pickling(), block_size=70)
    assert_allclose(moments.cov_0t, ks.accumulate(runs, 2).cov_0t, atol=1e-12)


@layouts(TABLES)
def test_restarts_and_dropped_frames(tmp_path, write):
    frames = np.r_[0:100, 99:150, 170:260, 240:300]
    table = walkers([300]).drop(columns="walker").iloc[frames].reset_index(drop=True)
    if write is TABLES["index"]:
        table = table.rename_axis(None).set_index("time").rename_axis("time (ps)")
    given = table if write is TABLES["index"] else write(tmp_path, table)
    data, _ = warned("read as 3 trajectories", given)
    assert_reads(data, X[:150, 0], X[170:240, 0], X[240:, 0])


def test_a_time_beside_a_stack_of_trajectories_splits_each(tmp_path):
    path = store(tmp_path, {"x": X.swapaxes(0, 1), "time_ns": np.r_[0:100, 150:350]})
    with pytest.warns(ks.KoopstreamWarning, match="row 100"):
        data = ks.source(path, datasets="x")
    assert (data.lengths, data.dt) == (3 * (100, 200), 1000)


@layouts(TABLES)
def test_walkers_without_a_column_are_refused(tmp_path, write):
    table = walkers().sort_values("time", kind="stable", ignore_index=True)
    with pytest.raises(ks.InputError, match="not evenly spaced.*named 'walker'"):
        ks.source(write(tmp_path, table.drop(columns="walker")))


@layouts(NAMED)
def test_a_row_for_each_residue_is_pointed_out(tmp_path, write):
    table = pd.DataFrame({"resid": np.tile([7, 8, 9], 20), "a": X[:20, :, 0].ravel()})
    warned("a row for each resid", write(tmp_path, table), columns="a")


@layouts(NAMED)
@pytest.mark.parametrize("name", ["progress", "index", "step", "frame", "run", "replica"])
@pytest.mark.parametrize("has_time", [True, False])
def test_a_feature_is_not_dropped_for_its_name(tmp_path, write, name, has_time):
    table = walkers([300]).drop(columns=["walker"] if has_time else ["walker", "time"])
    data = ks.source(write(tmp_path, table.rename(columns={"a": name})))
    assert data.feature_names == (name, "b")
    assert_reads(data, X[:, 0])


@layouts(NAMED)
def test_whole_numbers_are_not_dropped_in_silence(tmp_path, write):
    table = pd.DataFrame({"time": np.arange(300.0), "index": (3 * X[:, 0, 0]).round(), "a": X[:, 0, 1]})
    data, _ = warned("index is left out for its name", write(tmp_path, table))
    assert data.feature_names == ("a",)
    assert_reads(ks.source(write(tmp_path, table), columns=["index", "a"]), table.to_numpy()[:, 1:])


@layouts({kind: NAMED[kind] for kind in ("csv", "DataFrame", "named store")})
def test_names_mean_the_same_everywhere(tmp_path, write):
    phi, d = X[:, 0].T
    table = pd.DataFrame({"Zeit": np.arange(300.0), "phi (deg)": 60 * phi, "d": d, "metad.bias": d**2})
    with pytest.warns(ks.KoopstreamWarning) as caught:
        assert ks.source(write(tmp_path, table)).feature_names == ("cos(phi)", "sin(phi)", "d", "metad.bias")
    assert [bool(re.search("counts up evenly|a bias", str(each.message))) for each in caught] == [True, True]
    data = ks.source(write(tmp_path, table.rename(columns={"Zeit": "time"})), columns=["phi", "d"])
    assert_allclose(data.read(0), np.c_[np.cos(np.pi / 3 * phi), np.sin(np.pi / 3 * phi), d], atol=1e-12)


def test_a_model_and_a_store_keep_an_angle_as_they_had_it(tmp_path):
    table = pd.DataFrame(X[:, 0], columns=["phi (deg)", "d"])
    own = store(tmp_path, {"x": X[:, 0]}, {"feature_names": list(table.columns), "koopstream": "features"})
    assert_reads(ks.source(own), X[:, 0])
    assert_reads(ks.source(table, like=ks.accumulate(own, 1)), X[:, 0])


@layouts(MATRICES)
@pytest.mark.parametrize(("turn", "low"), [(2 * np.pi, -np.pi), (360, 0)])
def test_angles(tmp_path, write, turn, low):
    turns = 0.2 * series(2000) + 0.9
    x = np.c_[series(2000, seed=1), (turns * turn) % turn + low]
    given = write(tmp_path, x)
    _, message = warned("x1 wraps around like an angle", given)
    data = ks.source(given, columns=advised_columns(message))
    angles = x[:, 1] * 2 * np.pi / turn
    expected = np.c_[x[:, 0], np.cos(angles), np.sin(angles)]
    assert_pairs(data, expected, 2)
    moments = ks.accumulate(data, 2)
    for new in given, x, expected:
        assert_allclose(ks.source(new, like=moments).read(0), expected, atol=1e-12)


def test_the_advice_for_an_angle_in_wide_data_keeps_the_other_features():
    x = series(2000, 20)
    x[:, 3] = x[:, 3] % (2 * np.pi)
    _, message = warned("x3 wraps around", x)
    expected = np.c_[np.delete(x, 3, axis=1), np.cos(x[:, 3]), np.sin(x[:, 3])]
    assert_allclose(ks.source(x, columns=advised_columns(message)).read(0), expected, atol=1e-12)


def test_angles_in_frames_that_are_far_apart():
    angles = np.random.default_rng(0).vonmises(2.4, 2, 500)
    warned("wraps around", np.degrees(angles))


def test_a_rare_wrap_is_found_beyond_the_first_sample():
    x = 0.2 * series(300_000) + np.where(np.arange(300_000) < 20_000, 2, -2)
    x[19_990:20_000] = (np.linspace(2, 2 * np.pi - 2, 10) + np.pi) % (2 * np.pi) - np.pi
    warned("wraps around", x)


def test_angles_are_fine_for_a_basis_as_an_observable_or_on_request():
    x = (series(2000) + 2 * np.pi) % (2 * np.pi) - np.pi
    assert ks.source(x, basis=lambda x: np.c_[np.cos(x), np.sin(x)]).n_features == 2
    assert_reads(ks.source(x, check=False), x)
    assert ks.accumulate(series(2000), 1, weights=[np.r_[np.abs(x[:1500]), np.zeros(500)]]).n_pairs


@layouts(MATRICES)
@pytest.mark.parametrize("blank", [slice(250, None), slice(100, 140), slice(0, 30)])
@pytest.mark.parametrize("fill", [0, -1])
def test_frames_that_were_never_written(tmp_path, write, blank, fill):
    x = X.reshape(300, 6).copy()
    x[blank] = fill
    warned("frames of .* are all zero", write(tmp_path, x))


@layouts(ARRAYS)
@pytest.mark.parametrize("real_frames", [0, 250])
def test_one_padded_trajectory_among_many(tmp_path, write, real_frames):
    x = series(300, 40, 5).swapaxes(0, 1).copy()
    x[18, real_frames:] = 0
    warned(r"last frames of .*\[18\] are all zero", write(tmp_path, x))


@layouts(ARRAYS)
@pytest.mark.parametrize("tumbles", [False, True])
def test_coordinates(tmp_path, write, tumbles):
    xyz = np.random.default_rng(0).normal(size=(20, 3)).cumsum(axis=0) + 0.03 * series(50, 20, 3)
    if tumbles:
        xyz = xyz @ np.linalg.qr(np.random.default_rng(1).normal(size=(50, 3, 3)))[0]
    warned(r"first axis seems to be the time.*reshape\(len\(xyz\), -1\)", write(tmp_path, xyz))
    assert ks.source(write(tmp_path, xyz.reshape(len(xyz), -1))).lengths == (50,)


def test_time_as_the_first_of_three_axes():
    x = series(300, 8, 2)
    warned(r"swapaxes\(0, 1\)", x)
    assert ks.source(x.swapaxes(0, 1)).lengths == 8 * (300,)


@layouts(MATRICES)
@pytest.mark.parametrize("count", [2, 3, 20])
def test_interleaved_rows(tmp_path, write, count):
    x = series(300, count, 2).reshape(-1, 2)
    warned(f"hold {count} walkers, residues or atoms in turn", write(tmp_path, x))
    assert len(ks.source([x[i::count] for i in range(count)])) == count


@layouts({kind: MATRICES[kind] for kind in ("array", "gzip", "DataFrame")})
def test_an_array_with_its_time_column(tmp_path, write):
    given = write(tmp_path, np.c_[np.arange(300) * 0.2, X[:, 0]])
    _, message = warned("x0 counts up evenly", given)
    assert_array_equal(all_frames(ks.source(given, columns=advised_columns(message))), [X[:, 0]])


SOUND = {
    "noise": lambda x, random: random.normal(size=x.shape),
    "wide noise": lambda x, random: random.normal(size=(300, 500)),
    "heavy tails": lambda x, random: np.exp(5 * random.normal(size=x.shape)),
    "smooth": lambda x, random: x,
    "oscillation": lambda x, random: np.sin(0.3 * np.arange(len(x)))[:, None] + 0.01 * x,
    "two wells": lambda x, random: 2.8 * np.sign(x) + 0.03 * random.normal(size=x.shape),
    "states": lambda x, random: np.where(x > 0, 6, 0),
    "contacts": lambda x, random: x > 1.5,
    "wall": lambda x, random: np.maximum(x[:, 0] - 1, 0) ** 2,
    "unbinding": lambda x, random: (1 / (1 + np.linspace(0, 9, len(x)) ** 6)).round(3),
    "swarm": lambda x, random: random.normal(size=(30, 20, 3)).cumsum(axis=1),
    "short runs": lambda x, random: random.normal(size=(10, 3, 3)),
    "copies": lambda x, random: np.stack(5 * [x]),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_data_draws_no_warning(kind):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(10):
            ks.source(SOUND[kind](series(1000, 3, seed=seed), np.random.default_rng(seed)))
    assert [str(each.message) for each in caught] == []
