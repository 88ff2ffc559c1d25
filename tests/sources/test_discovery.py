"""Patterns, and folders as simulations leave them."""

import os

import numpy as np
import pytest

import koopstream as ks
from tests import reference
from tests.sources.md import systems
from tests.sources.writers import assert_frames, colvar, store

RUNS = reference.trajectories([30, 40, 50])
MD = {"top": systems.topology(), "features": systems.DISTANCES}


def names(data):
    return [os.path.basename(name) for name in data.names]


@pytest.fixture
def simulation(tmp_path):
    for number in 2, 10:
        systems.save(systems.peptide(seed=number), tmp_path / f"md{number}.xtc")
    for structure in "top.pdb", "md2.gro":
        systems.save(systems.peptide(1), tmp_path / structure)
    for other in (
        "md.log",
        "md.mdp",
        "md.tpr",
        "topol.top",
        "plumed.dat",
        "README.txt",
        "#md2.xtc.1#",
        "._md2.xtc",
    ):
        (tmp_path / other).write_text("no trajectory\n")
    ks.save(ks.fit(RUNS, 1), tmp_path / "model.h5")
    (tmp_path / "equilibration").mkdir()
    systems.save(systems.peptide(), tmp_path / "equilibration" / "npt.xtc")
    return tmp_path


def test_a_folder_gives_only_its_trajectories(simulation):
    colvar(simulation / "COLVAR", RUNS[0])
    data = ks.source(simulation, **MD)
    assert names(data) == ["md2.xtc", "md10.xtc"]
    assert_frames(data, [systems.distances(systems.peptide(seed=seed)) for seed in (2, 10)], 3e-3)


def test_two_kinds_of_data_need_a_choice(simulation):
    colvar(simulation / "COLVAR.0", RUNS[0])
    with pytest.raises(ks.InputError, match=r"several kinds of data: COLVAR.0, md2.xtc.*/COLVAR\*'"):
        ks.source(simulation)
    systems.save(systems.peptide(), simulation / "md2.trr")
    with pytest.raises(ks.InputError, match=r"md2.trr, md2.xtc.*/\*.trr'"):
        ks.source(simulation, **MD)


def test_backups_and_saved_results_are_no_data(tmp_path):
    ks.save(ks.fit(RUNS, 1), tmp_path / "model.h5")
    for name, frames in zip(["COLVAR.2", "COLVAR.10", "bck.0.COLVAR.2"], RUNS, strict=True):
        colvar(tmp_path / name, frames)
    assert_frames(ks.source(tmp_path), RUNS[:2])
    with pytest.raises(ks.InputError, match=r"model.h5 holds a saved result \(model\)"):
        ks.source(tmp_path / "*.h5")


def test_stores_beside_their_model(tmp_path):
    for i, frames in enumerate(RUNS):
        store(tmp_path / f"run{i}.h5", {"x": frames})
    ks.save(ks.fit(tmp_path, 1), tmp_path / "model.h5")
    assert_frames(ks.source(tmp_path), RUNS)


def test_runs_in_subfolders(tmp_path):
    systems.save(systems.peptide(1), tmp_path / "top.pdb")
    for number in 10, 9:
        (tmp_path / f"run{number}").mkdir()
        systems.save(systems.peptide(number), tmp_path / f"run{number}" / "md.xtc")
    with pytest.raises(ks.InputError, match=r"its subfolders do.*/\*/\*.xtc'"):
        ks.source(tmp_path, **MD)
    for pattern in "*/*.xtc", "**/*.xtc", "run*":
        assert ks.source(tmp_path / pattern, **MD).lengths == (9, 10)


def test_a_topology_among_pdb_trajectories_adds_no_pair(tmp_path):
    top = systems.save(systems.peptide(1), tmp_path / "top.pdb")
    systems.save(systems.peptide(30), tmp_path / "run.pdb")
    with pytest.warns(ks.KoopstreamWarning, match="top.pdb"):
        assert ks.accumulate(ks.source(tmp_path, top=top, features=systems.DISTANCES), 1).n_pairs == 29


def test_dtr_folders_are_trajectories(tmp_path):
    runs = [systems.peptide(seed=seed) for seed in (0, 1)]
    for i, run in enumerate(runs):
        systems.save(run, tmp_path / f"run{i}.dtr")
    for inputs in tmp_path, tmp_path / "*.dtr", [tmp_path / "run0.dtr", f"{tmp_path}/run1.dtr/"]:
        assert_frames(ks.source(inputs, **MD), map(systems.distances, runs), 1e-4)


def test_a_list_keeps_its_order_and_brackets_may_be_literal(tmp_path):
    paths = [tmp_path / name for name in ("z[1].npy", "a.npy", "m.npy")]
    for path, frames in zip(paths, RUNS, strict=True):
        np.save(path, frames)
    assert_frames(ks.source(paths), RUNS)
    with pytest.warns(ks.KoopstreamWarning, match="a.npy: given more than once"):
        ks.source([paths[1], tmp_path])


@pytest.mark.parametrize(
    ("given", "message"),
    [("*.xtc", "matches no file"), ("run.xtc", "does not exist"), ("", "holds no data"), ("pipe", "a pipe")],
)
def test_nothing_to_read(tmp_path, given, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ks.InputError, match=message):
        ks.source(tmp_path / given)
