import os
import shutil

import h5py
import MDAnalysis
import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.sources.origins import Origins
from tests.sources.md.systems import numbered, open_numbered, peptide, save, scan, topology

ROWS = [(1, 7), (0, 3), (1, 0), (0, 3), (0, 23)]
# Text and XTC files keep 0.001 nm, and a frame may pass through two of them.
ROUNDING = 1.1e-3
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis", "ignore::DeprecationWarning")


def read_back(path):
    """Positions and cells in nm, as MDAnalysis reads them. It takes only the first frame of a GRO file."""
    if path.suffix == ".gro":
        frames = mdtraj.load(str(path))
        return frames.xyz, np.hstack([frames.unitcell_lengths, frames.unitcell_angles])
    with MDAnalysis.coordinates.core.reader(str(path)) as reader:
        xyz, cells = zip(*((each.positions / 10, each.dimensions.copy()) for each in reader), strict=True)
    return np.array(xyz), np.array(cells) / [10, 10, 10, 1, 1, 1]


def assert_extracts(data, runs, out):
    ks.extract(data, ROWS, out)
    expected = mdtraj.join([runs[i][frame] for i, frame in ROWS])
    xyz, cells = read_back(out)
    assert_allclose(xyz, expected.xyz, atol=ROUNDING)
    assert_allclose(cells, np.hstack([expected.unitcell_lengths, expected.unitcell_angles]), atol=0.01)


def structure_of(data):
    """The structure of the first trajectory if every frame can be extracted, and otherwise None."""
    origins = Origins()
    try:
        found = [origins.structure(origin) for each in data.trajectories for origin, _ in origins.of(each)]
    except ks.InputError:
        return None
    return found[0]


def extracted_numbers(data, folder, **options):
    """The number that each frame of `data` shows once it is extracted."""
    rows = [(i, frame) for i, length in enumerate(data.lengths) for frame in range(length)]
    ks.extract(data, rows, folder / "out.dcd", **options)
    xyz = mdtraj.load(str(folder / "out.dcd"), top=topology()).xyz
    return np.rint(xyz[:, 1, 0] - xyz[:, 0, 0]).tolist()


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("xtc", "pdb"),
        ("trr", "gro"),
        ("dcd", "xtc"),
        ("nc", "dcd"),
        ("h5", "nc"),
        ("gro", "dcd"),
        ("dtr", "nc"),
    ],
)
def test_frames_are_written_in_order_with_their_own_boxes(tmp_path, given, written):
    runs = [peptide(seed=seed) for seed in range(2)]
    data = scan([save(run, tmp_path / f"run{i}.{given}") for i, run in enumerate(runs)])
    assert_extracts(data, runs, tmp_path / f"out.{written}")


def test_frames_of_objects_in_memory(tmp_path):
    runs = [peptide(seed=seed) for seed in range(2)]
    files = save(runs[1][0], tmp_path / "top.pdb"), save(runs[1], tmp_path / "run.trr")
    assert_extracts(scan([runs[0], MDAnalysis.Universe(*files)]), runs, tmp_path / "out.pdb")


@pytest.mark.parametrize("suffix", ["pdb", "gro", "xtc", "dcd", "nc"])
def test_frames_without_a_box_get_none(tmp_path, suffix):
    run = mdtraj.Trajectory(peptide().xyz, topology())
    ks.extract(scan(run), [(0, 5), (0, 2)], out := tmp_path / f"é.{suffix.upper()}")
    assert_allclose(scan(out).read(0), scan(run).read(0)[[5, 2]], atol=2 * ROUNDING)


@pytest.fixture
def project(tmp_path):
    """Two parts that overlap, and a file with a repeated frame and a jump. Each frame shows its time."""
    folder = tmp_path / "project"
    folder.mkdir()
    times = {"a1": np.r_[0:12], "a2": np.r_[9:20], "b": np.r_[100:106, 105:112, 150:160]}
    for name, own in times.items():
        save(numbered(np.float32(own), own), folder / f"{name}.xtc")
    save(numbered([0.0]), folder / "top.pdb")
    inputs = [ks.parts(folder / "a?.xtc"), folder / "b.xtc"]
    options = {"top": folder / "top.pdb", "features": ks.features.distances([[0, 1], [1, 2]])}
    with pytest.warns(ks.KoopstreamWarning):
        return folder, ks.source(inputs, **options), ks.write_index(inputs, folder / "index.json", **options)


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")
def test_derived_sources_and_stores_lead_to_the_right_frames(project):
    folder, data, indexed = project
    runs = [np.r_[0:20], np.r_[100:112], np.r_[150:160]]
    assert extracted_numbers(data, folder) == np.concatenate(runs).tolist()
    for given in data, indexed:
        derived = ks.source(given, skip=1, every=2, basis=ks.basis.polynomials(2))
        ks.featurize(derived, folder / "features.h5")
        stored = ks.source(folder / "features.h5", skip=1, columns=[0])
        ks.project(ks.fit(stored, lag=1, method="symmetrized"), stored, out=folder / "slow.h5")
        assert extracted_numbers(derived, folder) == np.concatenate([run[1::2] for run in runs]).tolist()
        chosen = ks.source(folder / "slow.h5", datasets=["0000", "0001"], every=3)
        assert extracted_numbers(chosen, folder) == [3, 9, 15, 103, 109]
        assert structure_of(chosen).n_atoms == 20


def test_a_store_finds_files_that_were_copied_with_it_and_refuses_others(project, tmp_path):
    folder, data, _ = project
    ks.featurize(data, folder / "features.h5")
    copy = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copy)
    shutil.rmtree(folder)
    stored, out = ks.source(copy / "features.h5"), tmp_path / "out.pdb"
    assert extracted_numbers(stored, tmp_path)[-1] == 159
    with pytest.raises(ks.InputError, match="also an input"):
        ks.extract(stored, [(0, 0)], copy / "b.xtc")
    os.rename(copy / "top.pdb", copy / "other.pdb")
    with pytest.raises(ks.InputError, match="top.pdb, which has been moved.*top="):
        ks.extract(stored, [(0, 0)], out)
    assert extracted_numbers(stored, tmp_path, top=copy / "other.pdb")[-1] == 159
    save(numbered(np.arange(12.0), np.arange(12)[::-1]), copy / "a1.xtc")
    with pytest.raises(ks.InputError, match="a1.xtc has changed"):
        ks.extract(stored, [(0, 0)], out)
    assert structure_of(stored) is None and not out.exists()


def test_data_without_structures_says_why(tmp_path):
    arrays, store = ks.source(np.arange(20.0).reshape(10, 2)), tmp_path / "features.h5"
    ks.featurize(arrays, store)
    for data in arrays, ks.source(store):
        assert structure_of(data) is None
        with pytest.raises(ks.InputError, match="leads to no MD file"):
            ks.extract(data, [(0, 0)], tmp_path / "out.pdb")
    with h5py.File(store, "r+") as file:
        del file.attrs["origins"]
    with pytest.raises(ks.InputError, match="0.1.0, and does not say"):
        ks.extract(store, [(0, 0)], tmp_path / "out.pdb")


def test_split_and_turned_copies_of_one_molecule_come_out_equal(tmp_path):
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(0)
    molecule = np.cumsum(rng.normal(0, 0.05, (20, 3)), axis=0)
    xyz = np.array([Rotation.random(random_state=seed).apply(molecule) for seed in range(4)])
    cell = {"unitcell_lengths": np.full((4, 3), 3.0), "unitcell_angles": np.full((4, 3), 90.0)}
    data = open_numbered(mdtraj.Trajectory(xyz % 3, topology(), **cell))
    rows, out = [(0, frame) for frame in range(4)], tmp_path / "out.nc"
    ks.extract(data, rows, out, whole=True)
    whole = read_back(out)[0]
    assert_allclose(whole - whole[:, :1], xyz - xyz[:, :1], atol=1e-5)
    for align in "name CA", [0, 5, 9, 19], True:
        ks.extract(data, rows, out, align=align)
        assert_allclose(read_back(out)[0], whole[[0] * 4], atol=1e-4)


@pytest.mark.parametrize(
    ("frames", "name", "message"),
    [
        ([(0, 24)], "out.pdb", "no frame 24 in trajectory 0"),
        ([(0, -1)], "out.pdb", "no frame -1"),
        ([(1, 0)], "out.pdb", "no trajectory 1"),
        ([1, 2, 3], "out.pdb", "rows of two whole numbers"),
        ([(0, 1.5)], "out.pdb", "rows of two whole numbers"),
        ([], "out.pdb", "one or more rows"),
        ([(0, 0)], "out.h5", "End its name"),
        ([(0, 0)], "run.xtc", "also an input"),
    ],
)
def test_mistakes_leave_no_file(tmp_path, frames, name, message):
    data = scan(save(peptide(), tmp_path / "run.xtc"))
    with pytest.raises(ks.InputError, match=message):
        ks.extract(data, frames, tmp_path / name)
    assert os.listdir(tmp_path) == ["run.xtc"]


@pytest.mark.parametrize("given", ["pdb", "gro", "universe"])
@pytest.mark.parametrize("written", ["pdb", "gro"])
def test_atoms_and_residues_keep_their_own_names(tmp_path, given, written):
    residues, names = ["HIE", "TIP3", "SOL", "NA"], ["N", "HN", "HD21", "OH2", "OW", "HW1", "NA"]
    universe = MDAnalysis.Universe.empty(7, 4, atom_resindex=[0, 0, 0, 1, 2, 2, 3], trajectory=True)
    for attribute, values in ("resnames", residues), ("names", names), ("resids", [1, 2, 3, 4]):
        universe.add_TopologyAttr(attribute, values)
    universe.atoms.positions, universe.dimensions = np.arange(21).reshape(7, 3), [50, 50, 50, 90, 90, 90]
    top = universe if given == "universe" else tmp_path / f"top.{given}"
    for path in tmp_path / "run.xtc", *([] if top is universe else [top]):
        universe.atoms.write(str(path))
    data = ks.source(tmp_path / "run.xtc", top=top, features="distances:0-1")
    ks.extract(data, [(0, 0), (0, 0)], tmp_path / f"out.{written}")
    back = MDAnalysis.Universe(str(tmp_path / f"out.{written}"))
    assert (back.residues.resnames.tolist(), back.atoms.names.tolist()) == (residues, names)
    assert_allclose(back.atoms.positions, universe.atoms.positions, atol=10 * ROUNDING)
