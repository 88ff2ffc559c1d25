import pickle
from concurrent.futures import ThreadPoolExecutor

import mdtraj
import numpy as np
import pytest

from koopstream import features
from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.io.files import OpenFiles
from koopstream.sources.md import Scanner
from koopstream.sources.trajectory import Request
from tests.sources.md.systems import DISTANCES, distances, peptide, read_all, save, scan, topology

REQUEST = Request(features=DISTANCES)


def from_memory(value, request):
    return Scanner(request).from_memory(value)


@pytest.fixture
def universe(tmp_path):
    """Makes a Universe of a trajectory's files."""
    analysis = pytest.importorskip("MDAnalysis")

    def make(trajectory, suffix="trr"):
        top = save(trajectory[0], tmp_path / "top.pdb")
        return analysis.Universe(str(top), str(save(trajectory, tmp_path / f"run.{suffix}")))

    return make


@pytest.mark.parametrize("value", [np.ones((5, 3)), "run.xtc", None, topology()], ids=type)
def test_other_values_are_left_alone(value):
    assert from_memory(value, REQUEST) is None


def test_mdtraj_trajectory():
    trajectory = peptide()
    (found,) = from_memory(trajectory, REQUEST)
    assert (found.dt, found.start_time, found.stamps) == (0.2, 10, ())
    np.testing.assert_allclose(read_all(found), distances(trajectory), atol=1e-5)
    np.testing.assert_array_equal(found.take(np.array([1, 5, 6]), OpenFiles()), read_all(found)[[1, 5, 6]])
    np.testing.assert_array_equal(trajectory.xyz, peptide().xyz)


def test_window_pickles_only_its_frames():
    (found,) = from_memory(peptide(2000), REQUEST)
    assert len(pickle.dumps(found.window(100, 120))) < len(pickle.dumps(found)) / 20


def test_mdtrajs_frame_numbers_are_not_times():
    (found,) = from_memory(mdtraj.Trajectory(peptide().xyz, topology()), REQUEST)
    assert (found.n_frames, found.dt) == (24, None)


def test_runs_that_mdtraj_joined_are_separated_again():
    with pytest.warns(KoopstreamWarning, match="jumps in time at frame 24"):
        assert [part.n_frames for part in from_memory(peptide() + peptide(7), REQUEST)] == [24, 7]


def test_trajectories_of_one_scanner_are_aligned_alike():
    scanner = Scanner(Request(features=features.positions("all")))
    whole, tail = (scanner.from_memory(part)[0] for part in (peptide(), peptide()[10:]))
    np.testing.assert_array_equal(read_all(tail), read_all(whole)[10:])


def test_trajectory_without_a_topology_needs_one():
    bare = mdtraj.Trajectory(peptide().xyz, None)
    with pytest.raises(InputError, match="Give a topology"):
        from_memory(bare, REQUEST)
    assert from_memory(bare, Request(top=topology(), features=DISTANCES))[0].n_frames == 24


def test_universe_is_read_by_threads_and_left_on_its_frame(universe):
    system = universe(peptide())
    system.trajectory[5]
    (found,) = from_memory(system, REQUEST)
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(read_all, [found] * 8):
            np.testing.assert_allclose(values, distances(peptide()), atol=1e-5)
    assert (found.dt, found.start_time, system.trajectory.ts.frame) == (0.2, 10, 5)


def test_universe_gives_the_features_of_its_files(universe, tmp_path):
    wanted = [features.backbone_torsions(), features.distances("protein and element C")]
    (found,) = from_memory(universe(peptide()), Request(features=wanted))
    (expected,) = scan(tmp_path / "run.trr", top=tmp_path / "top.pdb", features=wanted)
    assert found.feature_names == expected.feature_names
    np.testing.assert_allclose(read_all(found), read_all(expected), atol=1e-4)


def test_universe_that_jumps_in_time_is_split(universe):
    with pytest.warns(KoopstreamWarning, match="Universe jumps"):
        found = from_memory(universe(peptide(times=np.r_[0:30, 31:60])), REQUEST)
    assert [part.n_frames for part in found] == [30, 29]


@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
def test_universe_without_times_has_no_dt(universe):
    assert from_memory(universe(peptide(), "xyz"), REQUEST)[0].dt is None


def test_chained_runs_give_no_false_pair(universe, tmp_path):
    system, later = universe(peptide()), peptide(times=10 + 0.2 * np.arange(24, 40))
    paths = [str(save(run, tmp_path / f"{i}.trr")) for i, run in enumerate([peptide(), later, peptide(9)])]
    system.load_new(paths).trajectory[30]
    with pytest.warns(KoopstreamWarning, match="jumps in time at frame 40"):
        found = from_memory(system, REQUEST)
    assert [(part.n_frames, part.dt) for part in found] == [(40, 0.2), (9, 0.2)]
    np.testing.assert_allclose(read_all(found[1]), distances(peptide(9)), atol=1e-5)
    assert system.trajectory.frame == 30
