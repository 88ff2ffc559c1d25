"""`periodic=` and `whole=`, and the warnings that name them."""

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import koopstream as ks
from koopstream import features
from koopstream.molecules.structure import load_structure
from koopstream.molecules.whole import make_whole
from tests.features.molecules import BOXES, featurize, molecule, scattered, shortest

PERIODIC = [name for name, box in BOXES.items() if box is not None]
LONG = molecule("ALA " * 9, "LIG")  # The peptide is 3.4 nm long, which is more than any of the boxes.
FIRST, MIDDLE, LAST, LIGAND = 2, 26, 50, 54


def values(definition, frames):
    return featurize(definition, frames)[1]


@pytest.mark.parametrize("box", PERIODIC)
@pytest.mark.parametrize(
    "define",
    [
        lambda **options: features.distances("name CA", **options),
        lambda **options: features.residue_distances("protein", **options),
        lambda **options: features.com_distances("resid 0 1", "resid 7 8", **options),
        lambda **options: features.angles([[FIRST, LAST, MIDDLE]], **options),
    ],
)
def test_whole_measures_within_the_molecule_and_false_as_stored(define, box):
    split = scattered(LONG, BOXES[box])
    assert_allclose(values(define(periodic="whole"), split), values(define(), LONG), atol=1e-5)
    stored = md.Trajectory(split.xyz, split.top)
    assert_allclose(values(define(periodic=False), split), values(define(), stored), atol=1e-5)
    assert np.abs(values(define(), split) - values(define(), LONG)).max() > 0.1


@pytest.mark.parametrize("box", PERIODIC)
def test_whole_takes_the_minimum_image_between_molecules(box):
    found = values(features.distances([[LAST, LIGAND]], periodic="whole"), scattered(LONG, BOXES[box]))
    assert_allclose(found[:, 0], shortest(LONG.xyz[:, LAST] - LONG.xyz[:, LIGAND], BOXES[box]), atol=1e-5)


@pytest.mark.parametrize("box", PERIODIC)
def test_a_folded_distance_is_reported_and_the_remedy_works(box):
    split = scattered(LONG, BOXES[box])
    with pytest.warns(ks.KoopstreamWarning, match=r"distance\(ALA1-CA ALA9-CA\).*:periodic=whole"):
        ks.source(split, features=f"distances:{FIRST}-{LAST}")
    found = ks.source(split, features=f"distances:{FIRST}-{LAST}:periodic=whole").read(0)
    assert_allclose(found, md.compute_distances(LONG, [[FIRST, LAST]]), atol=1e-5)
    # Neither short distances, nor those to another molecule, nor contacts that stay the same, are at fault.
    ks.source(split, features=[f"distances:0-8,{LAST}-{LIGAND}", "contacts:resid 0 4", "backbone-torsions"])


def test_a_function_of_split_molecules_is_reported_and_the_remedy_works():
    split = scattered(LONG, BOXES["octahedron"])
    with pytest.warns(ks.KoopstreamWarning, match="compute_rg.*whole=True"):
        ks.source(split, features=md.compute_rg)
    found = ks.source(split, features=features.function(md.compute_rg, selection="name CA", whole=True))
    assert_allclose(
        found.read(0)[:, 0], md.compute_rg(LONG.atom_slice(LONG.top.select("name CA"))), atol=1e-5
    )
    ks.source(split, features=lambda frames: md.compute_distances(frames, [[0, 2]]))


def binding(box, cell):
    """A peptide at rest, and a ligand anywhere in a cell about it that is "compact" or "triclinic"."""
    system, rng = molecule("ALA SER LYS", "LIG", frames=400), np.random.default_rng(0)
    places = rng.uniform(-0.5, 0.5, (400, 3)) @ box
    if cell == "compact":
        images = places[:, None] + (np.array(list(np.ndindex(3, 3, 3))) - 1) @ box
        places = images[np.arange(400), np.linalg.norm(images, axis=2).argmin(axis=1)]
    system.xyz -= system.xyz[:, :-4].mean(axis=1, keepdims=True)
    system.xyz[:, -4:] += places[:, None] - system.xyz[:, -4:].mean(axis=1, keepdims=True)
    system.unitcell_vectors = np.array([box] * 400, np.float32)
    return system


@pytest.mark.parametrize("box", PERIODIC)
@pytest.mark.parametrize("cell", ["compact", "triclinic"])
def test_a_restrained_molecule_is_not_taken_for_an_aligned_one(box, cell, recwarn):
    ks.source(binding(BOXES[box], cell), features="residue-distances:protein:resname LIG")
    assert not recwarn


@pytest.mark.parametrize("step", [0.002, 1.0])
def test_unwrapped_frames_are_not_taken_for_aligned_ones(step, recwarn):
    system, rng = binding(BOXES["rectangular"], "triclinic"), np.random.default_rng(0)
    system.xyz[:, -4:] = system.xyz[0, -4:] + rng.normal(0, step, (400, 1, 3)).cumsum(axis=0)
    later = system[:]
    later.xyz[:, -4:] += 4
    ks.source([system, later], features="residue-distances:protein:resname LIG")
    assert not recwarn


@pytest.mark.parametrize("box", PERIODIC)
def test_aligned_frames_are_reported(box):
    system, spec = binding(BOXES[box], "triclinic"), "residue-distances:protein:resname LIG"
    # Aligning a peptide that has tumbled turns the ligand about it.
    system.xyz[:, -4:] = system.xyz[:, -4:] @ Rotation.random(400, random_state=0).as_matrix()
    with pytest.warns(ks.KoopstreamWarning, match="aligned.*periodic=False"):
        ks.source([system[i : i + 20] for i in range(0, 400, 20)], features=spec)
    ks.source(system, features=spec + ":periodic=false")


@pytest.mark.parametrize("suffix", ["pdb", "xtc", "dcd", "gro"])
def test_a_placeholder_box_is_ignored(suffix, tmp_path):
    frames = LONG[:]
    frames.unitcell_vectors = np.array([0.1 * np.eye(3)] * len(frames))
    frames.save(str(tmp_path / f"run.{suffix}"))
    data = ks.source(tmp_path / f"run.{suffix}", top=LONG.top, features=f"distances:{FIRST}-{LAST}")
    assert_allclose(data.read(0), md.compute_distances(LONG, [[FIRST, LAST]]), atol=2e-3)


@pytest.mark.parametrize("layout", ["{cell}MODEL\n{atoms}ENDMDL\n", "MODEL\n{atoms}ENDMDL\n{cell}"])
@pytest.mark.parametrize(
    "record", ["CRYST1{:9.3f}   80.000   80.000  90.00  90.00  90.00", "CRYST1 {} 80 80 90 90 90"]
)
def test_each_model_of_a_pdb_has_its_own_box(layout, record, tmp_path):
    atoms = "".join(
        f"ATOM  {i:5d}  CA  GLY A{i:4d}    {x:8.3f}   1.000   1.000  1.00  0.00\n"
        for i, x in ((1, 1), (2, 19))
    )
    models = [layout.format(cell=record.format(edge) + "\n", atoms=atoms) for edge in (20, 21, 22)]
    (tmp_path / "run.pdb").write_text("".join(models) + "END\n")
    found = ks.source(tmp_path / "run.pdb", features="distances:0-1:periodic=whole").read(0)
    assert_allclose(found[:, 0], [0.2, 0.3, 0.4], atol=1e-5)


@pytest.mark.parametrize("box", PERIODIC)
def test_whole_frames_keep_a_complex_together(box):
    split = scattered(LONG, BOXES[box])
    whole = make_whole(load_structure(LONG), split.xyz, split.unitcell_vectors)
    assert_allclose(whole - whole[:, :1], LONG.xyz - LONG.xyz[:, :1], atol=1e-5)


def test_other_values_of_the_options_are_refused():
    with pytest.raises(ks.InputError, match="periodic='yes'.*True, False, 'whole'"):
        features.distances("all", periodic="yes")
    with pytest.raises(ks.InputError, match="whole=1"):
        features.function(md.compute_rg, whole=1)
