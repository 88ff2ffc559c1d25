"""Formats that MDAnalysis reads for us, and files whose names do not tell what they hold."""

import bz2
import pickle

import MDAnalysis
import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream.sources.md.reader import box_vectors
from tests.sources.md.systems import assert_holds, peptide, save, scan, topology

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis", "ignore::DeprecationWarning")


def universe(tmp_path, name="run.trr"):
    return MDAnalysis.Universe(save(peptide(1), tmp_path / "top.pdb"), save(peptide(), tmp_path / name))


@pytest.mark.parametrize("name", ["run.h5md", "run.h5"])
def test_h5md(tmp_path, name):
    system = universe(tmp_path)
    with MDAnalysis.Writer(str(tmp_path / name), 20, format="H5MD", velocities=False, forces=False) as writer:
        for _ in system.trajectory:
            writer.write(system.atoms)
        writer.h5md_file.close()  # The writer leaves it open.
    found = pickle.loads(pickle.dumps(assert_holds(tmp_path / name, peptide())))
    assert found.dt == 0.2
    ks.extract(found, [(0, 7), (0, 2)], tmp_path / "out.dcd")
    assert_holds(tmp_path / "out.dcd", peptide()[[7, 2]])
    with pytest.raises(ks.InputError, match="holds positions"):
        ks.source(tmp_path / name)
    times = ks.source(tmp_path / name, datasets="particles/*/position/time", check=False)
    np.testing.assert_allclose(times.read(0)[:, 0], peptide().time)


def test_a_universe_of_a_dcd_file_without_times_has_no_spacing(tmp_path):
    assert scan(universe(tmp_path, "run.dcd")).dt is None


@pytest.mark.parametrize(
    ("written", "name", "n_frames"),
    [
        ("a.mdcrd", "b.trj", 5),
        ("a.nc", "b.mdcrd", 5),
        ("a.ncrst", "b.rst7", 1),
        ("a.pdb", "b.ent.bz2", 1),
        ("a.gro", "b.gro.gz", 5),
    ],
)
def test_the_content_decides(tmp_path, written, name, n_frames):
    run = peptide(n_frames, angles=(90, 90, 90))
    content = save(run, tmp_path / written).read_bytes()
    (tmp_path / name).write_bytes(bz2.compress(content) if name.endswith("bz2") else content)
    assert_holds(tmp_path / name, run, atol=2e-3)


def test_an_unknown_format_is_not_called_a_damaged_table(tmp_path):
    (tmp_path / "run.history").write_text("title\n1 2 3\n4\n")
    with pytest.raises(ks.InputError, match="not named like an MD trajectory.*Universe"):
        scan(tmp_path / "run.history")


@pytest.mark.parametrize(
    ("comment", "dt"), [(" i = {0}, time = {0}.000, E = -1.0", 0.005), ("Atoms. Timestep: {0}", None)]
)
def test_a_restart_in_an_xyz_file_is_seen_in_its_comments(tmp_path, comment, dt):
    run = mdtraj.Trajectory(peptide().xyz, topology())
    steps = 5 * np.r_[0:12, 8:20]
    frames = [
        [20, comment.format(step), *(f"C {x} {y} {z}" for x, y, z in 10 * xyz)]
        for step, xyz in zip(steps, run.xyz, strict=True)
    ]
    (tmp_path / "run.xyz").write_text("".join(f"{line}\n" for frame in frames for line in frame))
    with pytest.warns(ks.KoopstreamWarning, match="restarts"):
        found = scan(tmp_path / "run.xyz")
    assert (found.lengths, found.dt) == ((8, 12), dt)


def test_the_angles_beside_an_edge_of_no_length_are_ignored():
    boxes = box_vectors(np.array([[5.0, 4, 0], [0, 0, 3]]), np.array([[0.0, 0, 60], [0, 0, 0]]))
    np.testing.assert_allclose(
        boxes, [[[5, 0, 0], [2, 12**0.5, 0], [0, 0, 0]], np.diag([0, 0, 3])], atol=1e-12
    )
