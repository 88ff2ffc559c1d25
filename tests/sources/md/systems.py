"""A small peptide in a changing triclinic box, and ways to read it back."""

import warnings
from functools import cache

import mdtraj
import numpy as np

import koopstream as ks
from koopstream import features
from tests.sources.stored_arrays import frames_of

N_FRAMES, N_ATOMS = 24, 20
# Not ascending, and without the first and the last atom.
PAIRS = np.array([[17, 2], [3, 9], [2, 12], [9, 16], [5, 3]])
DISTANCES = features.distances(PAIRS)


@cache
def topology():
    built = mdtraj.Topology()
    chain = built.add_chain("A")
    for number in range(1, 5):
        residue = built.add_residue("ALA", chain, number)
        for name in ("N", "CA", "CB", "C", "O"):
            built.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue, serial=built.n_atoms + 1)
    built.create_standard_bonds()
    return built


def peptide(n_frames=N_FRAMES, *, times=None, angles=(80, 95, 70), seed=0):
    """The atoms fill the box, so that most distances depend on it."""
    rng = np.random.default_rng(seed)
    n_frames = n_frames if times is None else len(times)
    return mdtraj.Trajectory(
        rng.uniform(-1, 2, (n_frames, N_ATOMS, 3)),
        topology(),
        time=np.float32(10 + 0.2 * np.arange(n_frames) if times is None else times),
        unitcell_lengths=rng.uniform(2.9, 3.1, (n_frames, 3)),
        unitcell_angles=np.tile(angles, (n_frames, 1)),
    )


def numbered(times, numbers=None):
    """Frames at these times, in which a distance tells the frame's number."""
    xyz = np.ones((len(times), N_ATOMS, 3), np.float32)
    xyz[:, 1, 0] += np.arange(len(times)) if numbers is None else numbers
    return mdtraj.Trajectory(xyz, topology(), time=np.asarray(times))


def open_numbered(inputs):
    return scan(inputs, features=features.distances([[0, 1]]))


def numbers_of(data):
    return [np.rint(data.read(i)[:, 0]).tolist() for i in range(len(data))]


def save(trajectory, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trajectory.save(str(path))
    return path


def distances(trajectory):
    return mdtraj.compute_distances(trajectory, PAIRS)


def scan(inputs, **options):
    return ks.source(inputs, **{"top": topology(), "features": DISTANCES} | options)


def start_time(data):
    """The time by which `parts` joins files."""
    return data.trajectories[0].start_time


def assert_holds(path, expected, atol=1e-5, **request):
    """The file is one trajectory with the distances of the mdtraj trajectory `expected`."""
    found = scan(path, **request)
    np.testing.assert_allclose(frames_of(found), distances(expected), atol=atol)
    return found
