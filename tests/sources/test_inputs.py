"""What `source` itself does: lists, options, agreement between files, and many files."""

import resource
import threading
import warnings

import numpy as np
import pytest

import koopstream as ks
from koopstream.sources import opener
from koopstream.sources.tables import scanner
from tests import reference
from tests.sources.md import systems
from tests.sources.writers import assert_frames, colvar, store

RUNS = reference.trajectories([30, 40, 50])


@pytest.mark.parametrize(
    ("given", "shapes"),
    [
        ([1.0, 2, 4], [(3, 1)]),
        ([[1, 2], [3, 4], [5, 7]], [(3, 2)]),
        ([[[1, 2], [3, 4]], [[5, 6]]], [(2, 2), (1, 2)]),
        ([np.ones(3), np.ones(2)], [(3, 1), (2, 1)]),
        (np.ones((2, 3, 4)), [(3, 4), (3, 4)]),
        ({"a": np.ones(3)}.values(), [(3, 1)]),
    ],
)
def test_shapes(given, shapes):
    data = ks.source(given)
    assert [data.read(i).shape for i in range(len(data))] == shapes


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([], {}, "list of inputs is empty"),
        ([[1, 2], [3]], {}, "rows differ in length"),
        ([["a.xtc", "b.xtc"]], {}, "koopstream.parts"),
        (None, {}, "of type NoneType"),
        (np.ones((0, 3)), {}, "holds no frames"),
        ([np.ones((5, 3)), np.ones((5, 2))], {}, "array 1 has other features than array 0"),
        (RUNS, {"skip": 50}, "skip=50 leaves no frames.*array 2, has 50"),
        (RUNS, {"skip": -1}, "skip=-1"),
        (RUNS, {"columns": [4]}, "matches none"),
        (RUNS, {"top": "top.pdb"}, "top applies only to MD"),
        (RUNS, {"datasets": "x"}, "datasets applies only"),
        (RUNS, {"like": "model.h5"}, "like takes a Model"),
    ],
)
def test_mistakes(given, options, message):
    with pytest.raises(ks.InputError, match=message):
        ks.source(given, **options)


def test_a_source_within_a_source():
    inner = ks.source(RUNS, skip=2, columns=[3, 1, 0], dt="2 ns")
    outer = ks.source(inner, skip=1, columns="!x1")
    assert (outer.dt, outer.feature_names) == (2000, ("x3", "x0"))
    assert_frames(outer, [x[3:, [3, 0]] for x in RUNS])


def test_columns_are_matched_by_name_across_formats(tmp_path):
    stored = store(tmp_path / "b.h5", {"x": RUNS[1][:, ::-1]}, {"feature_names": list("dcba"), "dt": 2.0})
    inputs = [colvar(tmp_path / "COLVAR", RUNS[0]), stored]
    with pytest.raises(ks.InputError, match="b.h5:/x has other features.*'d' against 'a'"):
        ks.source(inputs)
    assert_frames(ks.source(inputs, columns=["a", "c"]), [x[:, [0, 2]] for x in RUNS[:2]])


def test_frame_spacing(tmp_path):
    fast, slow = colvar(tmp_path / "fast.dat", RUNS[0], dt=1), colvar(tmp_path / "slow.dat", RUNS[1], dt=5)
    for dt in None, 1:
        with pytest.raises(ks.InputError, match="slow.dat are 5 ps apart.*fast.dat 1 ps"):
            ks.source([fast, slow], dt=dt)
    with pytest.warns(ks.KoopstreamWarning, match="array 1: the time between frames is not given"):
        assert ks.source([slow, RUNS[2]]).dt == 5
    with pytest.warns(ks.KoopstreamWarning, match="dt=10 ps replaces the 5 ps"):
        assert ks.accumulate(ks.source(slow, dt=10), "30 ps").lag == 3


def test_a_restart_leaves_the_same_frames_in_md_and_text(tmp_path):
    times = np.r_[0:10, 6:14, 20:25].astype(float)
    run = systems.peptide(times=times)
    np.savetxt(tmp_path / "run.dat", np.c_[times, systems.distances(run)], header="time a b c d e")
    systems.save(run, tmp_path / "run.trr")
    expected = [systems.distances(run)[rows] for rows in (slice(6), slice(10, 18), slice(18, None))]
    for name, options in ("run.dat", {}), ("run.trr", {"top": run.topology, "features": systems.DISTANCES}):
        with pytest.warns(ks.KoopstreamWarning, match="read as 3 trajectories.*leaves out 4"):
            assert_frames(ks.source(tmp_path / name, **options), expected, 1e-5)


@pytest.mark.parametrize("save", [np.save, colvar, lambda path, x: store(path, {"x": x})])
def test_data_that_changes_between_the_passes(tmp_path, save):
    path = tmp_path / ("run.npy" if save is np.save else "run")
    save(path, RUNS[1])
    data = ks.source(path)
    weights = ks.reweight(ks.accumulate(data, 1))
    save(path, RUNS[2])
    for stale in data, path:
        with pytest.raises(ks.InputError, match="run.* has changed"):
            ks.accumulate(stale, 1, weights=weights)


def test_thousands_of_files_within_a_small_limit(tmp_path):
    runs = np.random.default_rng(0).normal(size=(2000, 6, 4))
    for i, frames in enumerate(runs):
        if i % 20 == 0:
            store(tmp_path / f"run{i}.h5", {"x": frames}, compression="lzf")
        elif i % 20 == 1:
            np.savetxt(tmp_path / f"run{i}.txt", frames)
        else:
            np.save(tmp_path / f"run{i}.npy", frames)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with open(tmp_path / "run0.h5") as next_free:
        resource.setrlimit(resource.RLIMIT_NOFILE, (next_free.fileno() + 40, limits[1]))
    try:
        moments = ks.accumulate(tmp_path / "run*", 2, workers=2)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    reference.assert_moments(moments, reference.moments(*reference.pairs(runs, 2)))


def test_threads_keep_the_order_of_results_warnings_and_errors(tmp_path, monkeypatch):
    paths = [colvar(tmp_path / f"run{i}.dat", frames) for i, frames in enumerate(RUNS)]
    for path in paths:
        path.write_text(path.read_text() + "1e3 0.")
    last_is_done, scan = threading.Event(), scanner.scan

    def first_ends_last(path, columns):
        assert not path.endswith("run0.dat") or last_is_done.wait(60)
        try:
            return scan(path, columns)
        finally:
            if path.endswith("run2.dat"):
                last_is_done.set()

    monkeypatch.setattr(scanner, "scan", first_ends_last)
    monkeypatch.setattr(opener, "_THREADS_PAY_BYTES", 0)
    monkeypatch.setattr(opener, "usable_cores", lambda: 3)
    with pytest.warns(ks.KoopstreamWarning) as caught:
        assert_frames(ks.source(paths), RUNS)
    assert [str(warning.message).partition(" is cut")[0] for warning in caught] == list(map(str, paths))
    assert {warning.filename for warning in caught} == {__file__}

    last_is_done.clear()
    for path in paths[1:]:
        path.write_text("")
    with warnings.catch_warnings(record=True) as caught, pytest.raises(ks.InputError, match="run1.dat"):
        warnings.simplefilter("always")
        ks.source(paths)
    assert len(caught) == 1
