import json
import pickle
import tracemalloc

import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream import features
from koopstream.errors import InputError
from tests.sources.md.systems import peptide, save, scan, start_time
from tests.sources.stored_arrays import frames_of


def test_files_share_one_topology_and_featurizer(tmp_path):
    top, paths = (
        save(peptide(1), tmp_path / "top.pdb"),
        [save(peptide(), tmp_path / f"{i}.xtc") for i in range(9)],
    )
    one, nine = scan(paths[0], top=top), scan(paths, top=top)
    assert len(nine.feature_names) == nine.n_features == 5
    assert json.loads(nine.space.recipe)["features"]
    # A worker gets windows, which hold no topology.
    sizes = [len(pickle.dumps([each.window(0, 24) for each in data.trajectories])) for data in (one, nine)]
    assert sizes[0] < 5000 and sizes[1] < sizes[0] + 8 * 1000


@pytest.mark.parametrize(("missing", "remedy"), [("top", "top="), ("features", "features=")])
def test_missing_argument_is_named(tmp_path, missing, remedy):
    with pytest.raises(InputError, match=f"run.xtc.*{remedy}"):
        scan(save(peptide(), tmp_path / "run.xtc"), **{missing: None})


def test_files_with_different_topologies_are_refused(tmp_path):
    first = save(peptide(), tmp_path / "wild.pdb")
    (tmp_path / "mutant.pdb").write_text(first.read_text().replace("ALA A   2", "GLY A   2"))
    again = save(peptide(seed=1), tmp_path / "again.pdb")
    assert len(scan([first, again], top=None)) == 2
    with pytest.raises(InputError, match="mutant.pdb and .*wild.pdb"):
        scan([first, again, tmp_path / "mutant.pdb"], top=None)


@pytest.mark.parametrize("suffix", ["xtc", "dcd"])
def test_consecutive_parts_equal_the_whole(tmp_path, suffix):
    parts = {"whole": peptide(), "a": peptide()[:9], "b": peptide()[8:20], "c": peptide()[20:]}
    whole, *pieces = (save(part, tmp_path / f"{name}.{suffix}") for name, part in parts.items())
    np.testing.assert_array_equal(frames_of(scan(ks.parts(pieces))), frames_of(scan(whole)))


def test_run_that_blew_up_is_refused(tmp_path):
    trajectory = peptide()
    trajectory.xyz[17:, 9] = np.nan
    with pytest.raises(InputError, match="run.trr is damaged at frame 17"):
        frames_of(scan(save(trajectory, tmp_path / "run.trr")))


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "nc"])
def test_memory_does_not_grow_with_the_frames_read(tmp_path, suffix):
    gas = mdtraj.Topology()
    residue = gas.add_residue("AR", gas.add_chain())
    for _ in range(4000):
        gas.add_atom("AR", mdtraj.element.argon, residue)
    xyz = np.random.default_rng(0).random((500, 4000, 3), np.float32)
    path = save(mdtraj.Trajectory(xyz, gas), tmp_path / f"gas.{suffix}")
    found = scan(path, top=gas, features=features.distances([[0, 3999]]))
    frames_of(found)  # Compiling takes memory too.
    tracemalloc.start()
    values = frames_of(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(values[:, 0], np.linalg.norm(xyz[:, 0] - xyz[:, -1], axis=1), atol=2e-3)
    assert peak < xyz.nbytes / 4


def test_a_function_sees_positions_in_nm(tmp_path):
    found = scan(save(peptide(), tmp_path / "run.dcd"), features=lambda frames: frames.xyz[:, 3])
    np.testing.assert_allclose(frames_of(found), peptide().xyz[:, 3], atol=1e-6)
    assert found.read(0, 0, 0).dtype == frames_of(found).dtype


def test_real_gromacs_output_agrees_with_plumed(alanine):
    colvar = alanine / "biased.COLVAR"
    with colvar.open() as lines:
        column = lines.readline().split()[2:].index("d_2_19")
    request = {"top": alanine / "alanine.pdb", "features": features.distances([[1, 18]])}
    found = scan(alanine / "biased.xtc", **request)
    assert (*found.lengths, found.dt, start_time(found)) == (5001, 1.0, 0.0)
    np.testing.assert_allclose(frames_of(found)[:, 0], np.loadtxt(colvar, usecols=column), atol=2e-3)
