import pickle
from concurrent.futures import ThreadPoolExecutor

import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream import features
from koopstream.errors import InputError, KoopstreamWarning
from tests.sources.md.systems import DISTANCES, distances, peptide, save, scan, start_time, topology
from tests.sources.stored_arrays import Pickling, assert_pairs, frames_of


@pytest.fixture
def universe(tmp_path):
    """Makes a Universe of a trajectory's files."""
    analysis = pytest.importorskip("MDAnalysis")

    def make(trajectory, suffix="trr"):
        top = save(trajectory[0], tmp_path / "top.pdb")
        return analysis.Universe(str(top), str(save(trajectory, tmp_path / f"run.{suffix}")))

    return make


def test_a_topology_is_no_trajectory():
    with pytest.raises(InputError, match="of type Topology"):
        ks.source(topology(), features=DISTANCES)


def test_mdtraj_trajectory():
    trajectory = peptide()
    found = ks.source(trajectory, features=DISTANCES)
    assert (found.dt, start_time(found), found.paths) == (0.2, 10, ())
    np.testing.assert_allclose(frames_of(found), distances(trajectory), atol=1e-5)
    assert_pairs(found, distances(trajectory), 1, stride=5, atol=1e-4)
    np.testing.assert_array_equal(trajectory.xyz, peptide().xyz)


def test_a_task_carries_only_its_frames():
    found, executor = ks.source(peptide(2000), features=DISTANCES), Pickling()
    assert_pairs(ks.source(found, skip=1980), frames_of(found)[1980:], 1, atol=1e-4, executor=executor)
    assert max(executor.sizes) < len(pickle.dumps(found)) / 20


def test_mdtrajs_frame_numbers_are_not_times():
    found = ks.source(mdtraj.Trajectory(peptide().xyz, topology()), features=DISTANCES)
    assert (*found.lengths, found.dt) == (24, None)


def test_runs_that_mdtraj_joined_are_separated_again():
    with pytest.warns(KoopstreamWarning, match="jumps in time at frame 24"):
        assert ks.source(peptide() + peptide(7), features=DISTANCES).lengths == (24, 7)


def test_trajectories_of_one_source_are_aligned_alike():
    found = ks.source([peptide(), peptide()[10:]], features=features.positions("all"))
    np.testing.assert_array_equal(found.read(1), found.read(0)[10:])


def test_trajectory_without_a_topology_needs_one():
    bare = mdtraj.Trajectory(peptide().xyz, None)
    with pytest.raises(InputError, match="Give a topology"):
        ks.source(bare, features=DISTANCES)
    assert scan(bare).lengths == (24,)


def test_universe_is_read_by_threads_and_left_on_its_frame(universe):
    system = universe(peptide())
    system.trajectory[5]
    found = ks.source(system, features=DISTANCES)
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(frames_of, [found] * 8):
            np.testing.assert_allclose(values, distances(peptide()), atol=1e-5)
    assert (found.dt, start_time(found), system.trajectory.ts.frame) == (0.2, 10, 5)


def test_universe_gives_the_features_of_its_files(universe, tmp_path):
    wanted = [features.backbone_torsions(), features.distances("protein and element C")]
    found = ks.source(universe(peptide()), features=wanted)
    expected = scan(tmp_path / "run.trr", top=tmp_path / "top.pdb", features=wanted)
    assert found.feature_names == expected.feature_names
    np.testing.assert_allclose(frames_of(found), frames_of(expected), atol=1e-4)


def test_universe_that_jumps_in_time_is_split(universe):
    with pytest.warns(KoopstreamWarning, match="jumps in time"):
        found = ks.source(universe(peptide(times=np.r_[0:30, 31:60])), features=DISTANCES)
    assert found.lengths == (30, 29)


@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
def test_universe_without_times_has_no_dt(universe):
    assert ks.source(universe(peptide(), "xyz"), features=DISTANCES).dt is None


def test_chained_runs_give_no_false_pair(universe, tmp_path):
    system, later = universe(peptide()), peptide(times=10 + 0.2 * np.arange(24, 40))
    paths = [str(save(run, tmp_path / f"{i}.trr")) for i, run in enumerate([peptide(), later, peptide(9)])]
    system.load_new(paths).trajectory[30]
    with pytest.warns(KoopstreamWarning, match="jumps in time at frame 40"):
        found = ks.source(system, features=DISTANCES)
    assert (found.lengths, found.dt) == ((40, 9), 0.2)
    np.testing.assert_allclose(found.read(1), distances(peptide(9)), atol=1e-5)
    assert system.trajectory.frame == 30
