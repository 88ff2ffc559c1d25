"""The user's own weights, from arrays, columns and datasets."""

from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests import reference
from tests.sources.writers import NAMES, colvar, store

RUNS = reference.trajectories([60, 45, 80])
# The offsets between the runs decide how much each counts.
LOGS = [np.random.default_rng(i).normal(size=len(x)) + 2 * i for i, x in enumerate(RUNS)]
WEIGHTS = [np.exp(values) for values in LOGS]


def expected(weights=WEIGHTS, runs=RUNS, skip=0, stride=1):
    runs, weights = [x[skip:] for x in runs], [w[skip:] for w in weights]
    return reference.moments(*reference.pairs(runs, 3, stride, weights))


def tables(folder, values):
    for i, (x, column) in enumerate(zip(RUNS, values, strict=True)):
        colvar(folder / f"COLVAR.{i}", np.c_[x, column], [*NAMES, "w"])
    return str(folder / "COLVAR.*")


def groups(folder, values):
    datasets = {f"run{i}/x": x for i, x in enumerate(RUNS)}
    return str(store(folder / "runs.h5", datasets | {f"run{i}/weights": w for i, w in enumerate(values)}))


@pytest.mark.parametrize("factor", [1, 1e300, 1e-300])
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, lambda w: w[:, None]])
def test_arrays(factor, form):
    moments = ks.accumulate(RUNS, 3, weights=[form(factor * w) for w in WEIGHTS], stride=2, block_size=7)
    reference.assert_moments(moments, expected(stride=2))


def test_one_array_for_all():
    runs, weights = np.array([x[:45] for x in RUNS]), np.array([w[:45] for w in WEIGHTS])
    for given in weights, weights.tolist():
        reference.assert_moments(ks.accumulate(runs, 3, weights=given), expected(weights, runs))
    for given in weights[0], weights[0].tolist():
        reference.assert_moments(ks.accumulate(runs[0], 3, weights=given), expected(weights[:1], runs[:1]))
    logs = ks.frame_weights(np.log(weights), log=True)
    reference.assert_moments(ks.accumulate(runs, 3, weights=logs), expected(weights, runs))


@pytest.mark.parametrize("offset", [0, 1e4, -1e4])
def test_log_weights_of_any_size(tmp_path, offset):
    logs = [2 * (values + offset) for values in LOGS]
    table, stored, options = tables(tmp_path, logs), groups(tmp_path, logs), {"log": True, "scale": 0.5}
    for weights in (
        ks.frame_weights(logs, skip=4, **options),
        ks.frame_weights(table, columns="w", skip=4, **options),
        ks.frame_weights(stored, datasets="*/weights", skip=4, **options),
    ):
        data = ks.source(RUNS, skip=4)
        reference.assert_moments(
            ks.accumulate(data, 3, weights=weights, block_size=9), expected(skip=4), 1e-10
        )


def test_offsets_survive_separate_passes():
    weights = [ks.frame_weights(values + 1e4, log=True) for values in LOGS]
    first, second, third = (ks.accumulate(x, 3, weights=w) for x, w in zip(RUNS, weights, strict=True))
    reference.assert_moments(first + second + third, expected(), 1e-10)


def test_runs_and_frames_of_no_weight():
    logs = [LOGS[0] - 1e4, np.where(LOGS[1] < 2, -1e300, LOGS[1]), LOGS[2]]
    moments = ks.accumulate(RUNS, 3, weights=ks.frame_weights(logs, log=True), block_size=8)
    reference.assert_moments(moments, expected([np.exp(values) for values in logs]))


def test_fit():
    model = ks.fit(RUNS, 3, weights=ks.frame_weights(LOGS, log=True))
    np.testing.assert_allclose(model.eigenvalues, reference.eigenvalues(RUNS, 3, weights=WEIGHTS), atol=1e-10)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("place", ["column", "column and dt", "dataset", "other files", "other column"])
def test_command_line(tmp_path, place, log, capsys):
    values = [4 * (logs - 1e4) for logs in LOGS] if log else WEIGHTS
    table, stored = tables(tmp_path, values), groups(tmp_path, values)
    for i, column in enumerate(values):
        np.save(tmp_path / f"w{i}.npy", column)
    arguments = {
        "column": [table, "--weights-column", "w"],
        "column and dt": [table, "--weights-column", "w", "--dt", "2 ns"],
        "dataset": [stored, "--datasets", "*/x", "--weights-dataset", "*/weights"],
        "other files": [stored, "--datasets", "*/x", "--weights", str(tmp_path / "w*.npy")],
        "other column": [stored, "--datasets", "*/x", "--weights", table, "--weights-column", "w"],
    }[place] + ["--log-weights", "0.25"] * log
    assert main(["accumulate", *arguments, "--lag", "3", "--skip", "4", "-o", str(tmp_path / "out.h5")]) == 0
    reference.assert_moments(ks.load(tmp_path / "out.h5"), expected(skip=4), 1e-10)
    assert ("warning" in capsys.readouterr().err) == (place == "column and dt")


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (WEIGHTS[:2], "3 trajectories, but the weights have 2"),
        ([w[:-3] for w in WEIGHTS], "array 0 has 60 frames, but the weights have.* 57"),
        (RUNS, "4 values per frame"),
        ([np.where(np.arange(len(w)) == 50, np.nan, w) for w in WEIGHTS], "array 0.*frame 50"),
        ([0 * w for w in WEIGHTS], "weight"),
    ],
)
def test_weights_that_do_not_fit(weights, message):
    with pytest.raises(ks.KoopstreamError, match=message):
        ks.fit(RUNS, 3, weights=weights)


def test_weights_of_other_frames(tmp_path):
    weights = ks.frame_weights(colvar(tmp_path / "weights.dat", WEIGHTS[0], ["w"], dt=5), columns="w")
    with pytest.raises(ks.InputError, match="2 ps apart.*5 ps apart"):
        ks.accumulate(colvar(tmp_path / "COLVAR", RUNS[0]), 3, weights=weights)


@pytest.mark.parametrize("basis", [None, "gaussians:5"])
def test_the_weight_is_no_feature(tmp_path, basis):
    np.save(tmp_path / "run.npy", np.c_[RUNS[0], WEIGHTS[0]])
    for inputs, column in (tables(tmp_path, WEIGHTS), "w"), (tmp_path / "run.npy", "x4"):
        weights = ks.frame_weights(inputs, columns=column)
        with pytest.raises(ks.InputError, match=f"'{column}'.*both the weight and a feature"):
            ks.accumulate(ks.source(inputs, basis=basis), 3, weights=weights)
        assert ks.accumulate(ks.source(inputs, basis=basis, columns=f"!{column}"), 3, weights=weights).n_pairs


@pytest.mark.parametrize("options", [{"scale": 2}, {"log": True, "scale": np.inf}])
def test_scale_needs_log(options):
    with pytest.raises(ks.InputError, match="scale="):
        ks.frame_weights(WEIGHTS, **options)


def timed(path, values, start, dt, name="w"):
    """A COLVAR file with these values from the time `start` on."""
    rows = np.c_[start + dt * np.arange(len(values)), values]
    names = NAMES if rows.shape[1] > 2 else [name]
    np.savetxt(path, rows, header=f"#! FIELDS time {' '.join(names)}", comments="")
    return str(path)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(("skip", "every"), [(0, 1), (3, 2)])
def test_values_are_matched_by_their_times(tmp_path, stored, skip, every):
    dense = np.exp(np.random.default_rng(0).normal(size=320))  # From 8 ps on, five for each frame.
    files = [timed(tmp_path / f"COLVAR.{i}", RUNS[i], 10 + 2 * i, 2) for i in range(2)]
    values = [timed(tmp_path / f"w{i}.dat", dense, 8, 0.4) for i in range(2)]
    if stored:
        ks.featurize(files, tmp_path / "store.h5")
        files = [str(tmp_path / "store.h5")]
    runs = [x[skip::every] for x in RUNS[:2]]
    right = [dense[5 + 5 * i :: 5][: len(RUNS[i])][skip::every] for i in range(2)]
    data = ks.source(files, skip=skip, every=every)
    reference.assert_moments(ks.accumulate(data, 3, weights=ks.frame_weights(values)), expected(right, runs))
    average = ks.expectation(None, data, ks.source(values))
    np.testing.assert_allclose(average, np.concatenate(right).mean(), rtol=1e-12)
    options = f"--skip {skip} --every {every} --weights {tmp_path}/w?.dat --lag 3 -o {tmp_path}/out.h5"
    assert main(["accumulate", *files, *options.split()]) == 0
    reference.assert_moments(ks.load(tmp_path / "out.h5"), expected(right, runs))


@pytest.mark.parametrize(("start", "dt"), [(8, 2), (12, 2), (9, 2), (10, 1), (10, 4), (10, 2.1)])
def test_values_of_other_times_are_refused_unless_matched_by_position(tmp_path, start, dt):
    data, values = (
        timed(tmp_path / "COLVAR", RUNS[0], 10, 2),
        timed(tmp_path / "w.dat", WEIGHTS[0], start, dt),
    )
    with pytest.raises(ks.InputError, match=f"from 10 to 128 ps.* from {start} to .*position"):
        ks.accumulate(data, 3, weights=ks.frame_weights(values))
    moments = ks.accumulate(data, 3, weights=ks.frame_weights(values, match="position"))
    reference.assert_moments(moments, expected(WEIGHTS[:1], RUNS[:1]))


def test_values_from_a_file_with_a_restart(tmp_path):
    lost = Path(timed(tmp_path / "a.dat", np.r_[WEIGHTS[0][:30], np.ones(5)], 0, 2)).read_text()
    (tmp_path / "w.dat").write_text(
        lost + Path(timed(tmp_path / "b.dat", WEIGHTS[0][30:], 60, 2)).read_text()
    )
    with pytest.warns(ks.KoopstreamWarning, match="restarts"):
        weights = ks.frame_weights(tmp_path / "w.dat")
    moments = ks.accumulate(timed(tmp_path / "COLVAR", RUNS[0], 0, 2), 3, weights=weights)
    reference.assert_moments(moments, expected(WEIGHTS[:1], RUNS[:1]))


def test_times_that_may_be_frame_numbers_are_questioned(tmp_path):
    dense = np.repeat(WEIGHTS[0], 10)
    data, values = timed(tmp_path / "COLVAR", RUNS[0], 0, 1), timed(tmp_path / "w.dat", dense, 0, 1)
    with pytest.warns(ks.KoopstreamWarning, match="later values are not used"):
        ks.accumulate(data, 3, weights=ks.frame_weights(values))
    with pytest.warns(ks.KoopstreamWarning, match="dt=10 ps replaces"):
        data = ks.source(data, dt=10)
    moments = ks.accumulate(data, 3, weights=ks.frame_weights(values, every=10))
    reference.assert_moments(moments, expected(WEIGHTS[:1], RUNS[:1]))


def test_one_weight_for_each_trajectory(tmp_path):
    values = [0.2, 0.0, 3.0]
    right = [np.full(len(x), value) for x, value in zip(RUNS, values, strict=True)]
    for weights in values, np.array(values), ks.frame_weights([np.log(0.2), -1e4, np.log(3)], log=True):
        reference.assert_moments(ks.accumulate(RUNS, 3, weights=weights), expected(right))
    np.savetxt(tmp_path / "w.txt", values)
    options = f"--datasets */x --weights {tmp_path}/w.txt --skip 4 --lag 3 -o {tmp_path}/out.h5"
    assert main(["accumulate", groups(tmp_path, WEIGHTS), *options.split()]) == 0
    reference.assert_moments(ks.load(tmp_path / "out.h5"), expected(right, skip=4))
    with pytest.raises(ks.InputError, match="3 trajectories.*one number for each"):
        ks.accumulate(RUNS, 3, weights=values[:2])


@pytest.mark.parametrize("flag", ["--log-weights", "--weights-column=w"])
def test_saved_weights_take_no_options_of_frame_weights(tmp_path, capsys, flag):
    np.save(tmp_path / "x.npy", RUNS[0])
    ks.save(ks.reweight(ks.accumulate(RUNS[0], 3)), tmp_path / "w.h5")
    assert main(["fit", str(tmp_path / "x.npy"), "--lag=3", f"--weights={tmp_path}/w.h5", flag]) == 1
    assert "holds Koopman weights" in capsys.readouterr().err
