import json
import pickle
import tracemalloc

import mdtraj
import numpy as np
import pytest

from koopstream import features
from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.md import Scanner, scanner
from koopstream.sources.parts import join
from koopstream.sources.trajectory import Request
from tests.sources.md.systems import DISTANCES, distances, peptide, read_all, save, scan


def test_files_share_one_topology_and_featurizer(tmp_path, monkeypatch):
    loads, load = [], scanner.load_structure
    monkeypatch.setattr(scanner, "load_structure", lambda top: loads.append(top) or load(top))
    scan_file = Scanner(Request(top=save(peptide(1), tmp_path / "top.pdb"), features=DISTANCES))
    assert not loads
    first, second = (scan_file(str(save(peptide(), tmp_path / name)))[0] for name in ("a.xtc", "b.dcd"))
    assert len(loads) == 1 and first.featurizer is second.featurizer and first.recipe is second.recipe
    assert json.loads(first.recipe)["features"] == first.featurizer.recipe
    assert len(first.feature_names) == first.n_features == 5
    assert len(pickle.dumps(second)) < 5000


@pytest.mark.parametrize(("missing", "remedy"), [("top", "top="), ("features", "features=")])
def test_missing_argument_is_named(tmp_path, missing, remedy):
    with pytest.raises(InputError, match=f"run.xtc.*{remedy}"):
        scan(save(peptide(), tmp_path / "run.xtc"), **{missing: None})


def test_files_with_different_topologies_are_refused(tmp_path):
    first = save(peptide(), tmp_path / "wild.pdb")
    (tmp_path / "mutant.pdb").write_text(first.read_text().replace("ALA A   2", "GLY A   2"))
    scan_file = Scanner(Request(features=DISTANCES))
    scan_file(str(first))
    scan_file(str(save(peptide(seed=1), tmp_path / "again.pdb")))
    with pytest.raises(InputError, match="mutant.pdb and .*wild.pdb"):
        scan_file(str(tmp_path / "mutant.pdb"))


@pytest.mark.parametrize("suffix", ["xtc", "trr", "nc", "gro"])
def test_restarts_within_a_file_give_no_false_pair(tmp_path, suffix):
    trajectory = peptide(times=[0, 2, 4, 4, 6, 20, 22, 24, 0, 2])
    with pytest.warns(KoopstreamWarning, match=f"run.{suffix}"):
        found = scan(save(trajectory, tmp_path / f"run.{suffix}"))
    assert [part.part for part in found] == [":frames 0-4", ":frames 5-7", ":frames 8-9"]
    for part, frames in zip(found, [[0, 1, 3, 4], [5, 6, 7], [8, 9]], strict=True):
        np.testing.assert_allclose(read_all(part), distances(trajectory)[frames], atol=3e-3)


@pytest.mark.parametrize("suffix", ["xtc", "dcd"])
def test_consecutive_parts_equal_the_whole(tmp_path, suffix):
    parts = {"whole": peptide(), "a": peptide()[:9], "b": peptide()[8:20], "c": peptide()[20:]}
    whole, *pieces = (scan(save(part, tmp_path / f"{name}.{suffix}"))[0] for name, part in parts.items())
    np.testing.assert_array_equal(read_all(join(pieces)), read_all(whole))


def test_run_that_blew_up_is_refused(tmp_path):
    trajectory = peptide()
    trajectory.xyz[17:, 9] = np.nan
    with pytest.raises(InputError, match="run.trr is damaged at frame 17"):
        read_all(scan(save(trajectory, tmp_path / "run.trr"))[0])


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "nc"])
def test_memory_does_not_grow_with_the_frames_read(tmp_path, suffix):
    gas = mdtraj.Topology()
    residue = gas.add_residue("AR", gas.add_chain())
    for _ in range(4000):
        gas.add_atom("AR", mdtraj.element.argon, residue)
    xyz = np.random.default_rng(0).random((500, 4000, 3), np.float32)
    path = save(mdtraj.Trajectory(xyz, gas), tmp_path / f"gas.{suffix}")
    (found,) = scan(path, top=gas, features=features.distances([[0, 3999]]))
    read_all(found)  # Compiling takes memory too.
    tracemalloc.start()
    values = read_all(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(values[:, 0], np.linalg.norm(xyz[:, 0] - xyz[:, -1], axis=1), atol=2e-3)
    assert peak < xyz.nbytes / 4


def test_a_function_sees_positions_in_nm(tmp_path):
    (found,) = scan(save(peptide(), tmp_path / "run.dcd"), features=lambda frames: frames.xyz[:, 3])
    np.testing.assert_allclose(read_all(found), peptide().xyz[:, 3], atol=1e-6)
    assert found.dtype == read_all(found).dtype


def test_real_gromacs_output_agrees_with_plumed(alanine):
    colvar = alanine / "biased.COLVAR"
    with colvar.open() as lines:
        column = lines.readline().split()[2:].index("d_2_19")
    request = {"top": alanine / "alanine.pdb", "features": features.distances([[1, 18]])}
    (found,) = scan(alanine / "biased.xtc", **request)
    assert (found.n_frames, found.dt, found.start_time) == (5001, 1.0, 0.0)
    np.testing.assert_allclose(read_all(found)[:, 0], np.loadtxt(colvar, usecols=column), atol=2e-3)
