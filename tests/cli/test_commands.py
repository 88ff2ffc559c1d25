import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import koopstream as ks
from koopstream.cli.feature_help import FEATURES
from koopstream.features.specs import FORMS
from tests import reference

MD = [reference.SWARM, "--top", reference.SWARM / "peptide.pdb"]
TORSIONS = [*MD, "--features", "backbone-torsions"]


@pytest.fixture
def run(command):
    """Runs a command in a folder that holds `store.h5`."""
    with h5py.File("store.h5", "w") as store:
        store.update({f"run{i}": x for i, x in enumerate(trajectories())})
    return command


def trajectories():
    return reference.trajectories([100] * 24, start=1)


def test_fit_on_real_data_prints_the_expected_table(run, alanine):
    options = "--top", alanine / "alanine.pdb", "--features", "distances:not element H", "--lag", 5
    text = run("fit", alanine / "biased.xtc", *options, "-o", "model.h5")
    assert "1 trajectory, 5,001 frames, 45 features, 1 ps per frame" in text
    assert ["1", "0.658008", "11.95", "11.95", "ps"] in [line.split() for line in text.splitlines()]
    assert "effective sample size 4,996" in text
    assert ks.load("model.h5").eigenvalues[0] == pytest.approx(0.6580075, abs=1e-5)


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
def test_fit_as_json(run, method):
    result = run("fit", "store.h5", "--lag", "4ps", "--dt", 2, "--stride", 3, "--method", method, "--json")
    eigenvalues = np.array(result["eigenvalues"]) + 1j * np.array(result["eigenvalues_imag"])
    np.testing.assert_allclose(eigenvalues, reference.eigenvalues(trajectories(), 2, method, 3), atol=1e-11)
    np.testing.assert_allclose(result["timescales_ps"], 2 * np.array(result["timescales"]))
    assert (result["n_frames"], result["diagnostics"]["rank"]) == (2400, 4)


def test_the_steps_give_the_model_of_fit(run):
    run("accumulate", *TORSIONS, "--lag", 5, "-o", "first.h5")
    run("reweight", "first.h5", "-o", "weights.h5")
    run("accumulate", *MD, "--lag", 5, "--weights", "weights.h5", "-o", "second.h5")
    steps, whole = run("solve", "second.h5", "--json"), run("fit", *TORSIONS, "--lag", 5, "--json")
    np.testing.assert_allclose(steps["eigenvalues"], whole["eigenvalues"], atol=1e-11)
    assert run("solve", "first.h5", "--nonreversible", "--json")["method"] == "nonreversible"
    kinds = [each["kind"] for each in run("info", "first.h5", "weights.h5", "--json")["files"]]
    assert kinds == ["moments", "weights"]


def test_scan_and_bootstrap(run):
    result = run("scan", "store.h5", "--lags", "1,3", 2, "--bootstrap", 20, "--json")
    expected = ks.scan(trajectories(), [1, 3, 2], samples=20)
    np.testing.assert_allclose(result["timescales"], expected.timescales)
    np.testing.assert_allclose([each["lower"] for each in result["bootstrap"]], expected.interval()[0])
    assert "20 replicates of 24 trajectories" in run("scan", "store.h5", "--lags", 1, "--bootstrap", 20)
    assert "95% interval" in run("fit", "store.h5", "--lag", 1, "--bootstrap", 20)


def test_project_and_weigh(run):
    run("fit", "store.h5", "--lag", 1, "--columns", "0,2,3", "-o", "model.h5")
    run("project", "model.h5", "store.h5", "--dim", 2, "--scaling", "kinetic-map", "-o", "slow.h5")
    run("weigh", "model.h5", "store.h5", "-o", "weights.h5")
    model, x = ks.load("model.h5"), trajectories()[10][:, [0, 2, 3]]
    np.testing.assert_allclose(ks.source("slow.h5").read(10), model.transform(x, 2, "kinetic_map"))
    np.testing.assert_allclose(ks.source("weights.h5").read(10)[:, 0], model.weights(x))


def test_info_describes_md_files_with_and_without_features(run):
    bare = run("info", reference.SWARM / "run3.xtc", "--json")
    assert (bare["lengths"], bare["n_atoms"], bare["dt"]) == ([80], [22], [pytest.approx(0.4)])
    assert "22 atoms, 3 residues" in run("info", *MD)
    assert "cos(phi ALA2)" in run("info", *TORSIONS)
    assert "24 trajectories, 2,400 frames, 4 features" in run("info", "store.h5")


def test_the_demo_is_close_to_the_exact_answer(run):
    result = run("demo", "--json")
    assert result["exact"] == pytest.approx({"timescale": 0.1815, "population": 0.236}, abs=5e-4)
    for method in "reversible", "nonreversible":
        assert result[method]["timescale"] == pytest.approx(0.1815, rel=0.1)
    assert result["symmetrized"]["timescale"] < 0.75 * 0.1815


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent*.h5", "--lag", 1], "matches no file"),
        (["fit", "--lag", 1], "needs an INPUT"),
        (["fit", "store.h5", "--lag", 100], "leaves no pairs"),
        (["fit", "store.h5", "--lag", "two"], "lag='two' is not valid"),
        (["fit", "store.h5", "--lag", 1, "-o", "./store.h5"], "is also an input"),
        (["fit", "store.h5", "--lag", 1, "-o", "absent/model.h5"], "does not exist"),
        (["fit", "store.h5", "--lag", 1, "-o", "a", "--checkpoint", "a"], "one file twice"),
        (["fit", "store.h5", "--lag", 1, "--log-weights"], "needs weights"),
        (["fit", "store.h5", "--lag", 1, "--shrinkage", "much"], "'auto' or a number"),
        (["fit", reference.SWARM, "--lag", 1], "--top"),
        (["fit", *MD, "--lag", 1], "--features"),
        (["fit", *MD, "--features", "torsions", "--lag", 1], "backbone-torsions"),
        (["solve", "store.h5"], "not a result saved by koopstream"),
        (["project", "store.h5", "store.h5", "-o", "slow.h5"], "not a result"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(run, arguments, message):
    before = os.stat("store.h5")
    (line,) = run(*arguments, status=1).splitlines()
    assert line.startswith("koopstream: error: ")
    assert message in line
    assert (os.listdir(), os.stat("store.h5").st_mtime_ns) == (["store.h5"], before.st_mtime_ns)


def test_warnings_and_json_keep_to_their_streams_in_any_locale(tmp_path):
    np.save(tmp_path / "growing.npy", 1.05 ** np.arange(100))
    command = [sys.executable, "-m", "koopstream", "fit", tmp_path, "--lag", "1", "--method", "nonreversible"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run([*command, "--json"], capture_output=True, text=True, env=environment, check=True)
    assert json.loads(result.stdout)["timescales"] == [None]
    assert result.stderr.startswith("koopstream: warning: An eigenvalue")
    assert (
        "inf" in subprocess.run(command, capture_output=True, text=True, env=environment, check=True).stdout
    )


def test_the_help_lists_every_feature_form():
    assert [form for form in FORMS if form not in FEATURES] == []


def test_a_folder_of_parts_merges_to_moments_that_know_their_weights_data(run):
    run("fit", "store.h5", "--lag", 1, "-o", "model.h5")
    os.mkdir("parts")
    for i in 2, 0, 1:
        run(
            "accumulate",
            "store.h5",
            "--lag",
            1,
            "--weights",
            "model.h5",
            "--shard",
            f"{i}/3",
            "-o",
            f"parts/{3 - i}.h5",
        )
    run("solve", "parts", "-o", "again.h5")
    model, again = ks.load("model.h5"), ks.load("again.h5")
    np.testing.assert_allclose(again.eigenvalues, model.eigenvalues, atol=1e-11)
    assert again.weights.coverage == model.weights.coverage != ks.load("parts/1.h5").weights.coverage
