"""The commands `basis`, `states` and `extract`, and the options `--basis learned` and `--errors`."""

import os

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests.reference import SWARM

TOP = SWARM / "peptide.pdb"
MD = [SWARM, "--top", TOP]
# The chances per frame to leave the low and the high level, and what follows from them exactly.
UP, DOWN = 0.01, 0.03
TIMESCALE, POPULATIONS = -1 / np.log(1 - UP - DOWN), np.array([DOWN, UP]) / (UP + DOWN)


@pytest.fixture
def levels(command):
    """Writes runs.npy, whose first feature jumps between two levels. All runs start on the rarer one."""
    random = np.random.default_rng(0)
    high = np.ones((200, 100), bool)
    for frame in range(1, 100):
        high[:, frame] = high[:, frame - 1] ^ (random.random(200) < np.where(high[:, frame - 1], DOWN, UP))
    np.save("runs.npy", random.normal(0, 0.05, (200, 100, 2)) + high[..., None] * [1, 0])
    return high


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with model.h5 and states.h5 of the example swarm."""
    folder, data = tmp_path_factory.mktemp("saved"), ks.source(SWARM, top=TOP, features="backbone-torsions")
    cells = ks.source(data, basis=ks.learn_basis(data, 5))
    states = ks.find_states(ks.fit(cells, 5), cells)
    ks.save(states.model, folder / "model.h5")
    ks.save(states, folder / "states.h5")
    return folder


def assert_holds(path, frames):
    expected = [
        mdtraj.load_frame(str(SWARM / f"run{run}.xtc"), at, top=str(TOP)).xyz[0] for run, at in frames
    ]
    assert_allclose(mdtraj.load(path).xyz, expected, atol=1e-4)  # PDB files keep 0.0001 nm.


def test_a_learned_basis_gives_the_exact_timescale_within_its_error(command, levels):
    result = command("fit", "runs.npy", "--lag", 2, "--basis", "learned:10", "--errors", "--json")
    errors = result["uncertainty"]
    assert abs(result["timescales"][0] - TIMESCALE) < 3 * errors["standard_errors"][0] < TIMESCALE / 2
    scanned = command("scan", "runs.npy", "--lags", 2, "--basis", "learned:10", "--errors", "--json")
    assert_allclose(scanned["uncertainty"][0]["lower"], errors["lower"])


def test_a_saved_basis_gives_the_model_of_a_learned_one(command, levels):
    assert "Cells(n=10" in command("basis", "runs.npy", "--lag", 2, "--cells", 10, "-o", "basis.h5")
    fits = [
        command("fit", "runs.npy", "--lag", 2, "--basis", each, "--json")
        for each in ("basis.h5", "learned:10")
    ]
    assert_allclose(fits[0]["eigenvalues"], fits[1]["eigenvalues"], atol=1e-12)


@pytest.mark.parametrize("basis", [[], ["--basis", "learned:10"]])
def test_states_are_the_hidden_levels(command, levels, basis):
    command("fit", "runs.npy", "--lag", 2, *basis, "-o", "model.h5")
    outputs = "--assign", "labels.h5", "-o", "states.h5"
    result = command("states", "model.h5", "runs.npy", "--errors", *outputs, "--json")
    labels = ks.source("labels.h5")
    assert np.array_equal([labels.read(i)[:, 0] for i in range(200)], levels)
    for name, at, exact in ("populations", (0,), POPULATIONS[0]), ("mfpt", (1, 0), 1 / DOWN):
        low, high = np.array(result["intervals"][name])[:, *at]
        assert abs(np.array(result[name])[at] - exact) < 0.75 * (high - low) < exact / 2  # 3 standard errors
    assert [list(each) for each in result["markers"]] == [["x0"], ["x0"]]
    assert (
        command("states", "states.h5", "runs.npy", *basis, "--json")["populations"] == result["populations"]
    )


def test_errors_of_states_take_the_weights_and_stride_of_the_fit(command, levels):
    np.save("weights.npy", np.where(levels, 0.5, 1.0)[..., None])
    given = "runs.npy", "--weights", "weights.npy", "--stride", 2
    command("fit", *given, "--lag", 2, "--basis", "learned:10", "-o", "model.h5")
    assert "--weights" in command("states", "model.h5", "runs.npy", "--errors", status=1)
    low, high = np.array(
        command("states", "model.h5", *given, "--errors", "--json")["intervals"]["populations"]
    )
    assert low[0] < (~levels).sum() / np.where(levels, 0.5, 1.0).sum() < high[0]


@pytest.mark.parametrize(
    ("options", "choice"),
    [
        (["--state", 2, "-n", 3], {"state": 1, "n": 3}),
        (["--along", 1], {"along": 0}),
        (["--along", 1, "--basis", "learned"], {"along": 0}),
        (["--near", -1, 0.5], {"near": [-1, 0.5]}),
        (["--restarts", "--seed", 1], {"restarts": True, "seed": 1}),
        ([], None),
    ],
)
def test_extract_writes_the_frames_that_python_picks(command, saved, options, choice):
    states = ks.load(saved / "states.h5")
    frames = ks.pick(states, SWARM, top=TOP, **choice) if choice else states.representatives
    printed = command("extract", saved / "states.h5", *MD, *options, "-o", "out.pdb", "--json")
    assert printed["frames"] == frames.tolist()
    assert_holds("out.pdb", frames)


def test_frames_by_number_need_no_model_and_no_features(command, saved):
    command("project", saved / "model.h5", *MD, "--skip", 4, "--dim", 1, "-o", "slow.h5")
    for given in ["slow.h5"], [saved / "model.h5", "slow.h5"], ["slow.h5", "--top", TOP], [*MD, "--skip", 4]:
        command("extract", *given, "--frames", "12:3", "0:0", "-o", "out.pdb")
        assert_holds("out.pdb", [(12, 7), (0, 4)])
        os.remove("out.pdb")


def test_frames_of_parts_need_no_model_and_a_model_may_follow_an_option(command, saved):
    run = mdtraj.load(str(SWARM / "run3.xtc"), top=str(TOP))
    run[:40].save("first.xtc")
    run[40:].save("second.xtc")
    given = ["--parts", "first.xtc", "second.xtc", "--top", TOP, "-o", "out.pdb"]
    assert "needs a MODEL" in command("extract", *given, "--restarts", status=1)
    command("extract", *given, "--frames", "0:50")
    assert_holds("out.pdb", [(3, 50)])
    command("extract", "-o", "states.pdb", saved / "states.h5", *MD)
    assert_holds("states.pdb", ks.load(saved / "states.h5").representatives)


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        ("states.h5", ["--state", 3], "--state 3 does not exist. Give a number from 1 to 2."),
        ("model.h5", ["--along", 0], "--along 0 does not exist. Give a number from 1 to "),
        ("model.h5", ["--state", 1], "A model has no states"),
        ("model.h5", [], "Say which frames"),
        ("states.h5", ["-n", 4], "Say which frames"),
        ("model.h5", ["--frames", "0:80"], "There is no frame 80"),
        ("model.h5", ["--restarts", "--basis", "absent.h5"], "absent.h5 is not a file"),
    ],
)
def test_mistakes_of_extract(command, saved, result, options, message):
    assert message in command("extract", saved / result, *MD, *options, "-o", "out.pdb", status=1)
    assert not os.listdir()
