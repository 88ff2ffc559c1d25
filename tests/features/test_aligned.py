import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose

from koopstream import features
from koopstream.errors import InputError

from .molecules import BOXES, featurize, molecule, scattered, tumbled

# Longer than every box, so that only the way along the chain can make it whole.
LONG = "ALA SER LYS " * 4


def kabsch(xyz, reference):
    centre = reference.mean(axis=0)
    centred = xyz.astype(float) - xyz.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(centred.transpose(0, 2, 1) @ (reference - centre))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return centred @ left @ right + centre


def centred(values):
    xyz = values.reshape(len(values), -1, 3)
    return xyz - xyz.mean(axis=1, keepdims=True)


def test_matches_mdtraj():
    frames, reference = tumbled(molecule("ALA SER LYS")), molecule("ALA SER LYS", seed=1)
    atoms = frames.top.select("backbone")
    names, values = featurize(
        [features.positions("backbone", reference=reference), features.rmsd(reference, "backbone")], frames
    )
    assert names[:4] + names[-1:] == ("x(ALA1-N)", "y(ALA1-N)", "z(ALA1-N)", "x(ALA1-CA)", "rmsd(backbone)")
    assert_allclose(values[:, -1], md.rmsd(frames, reference, atom_indices=atoms), atol=1e-5)
    expected = frames.superpose(reference, atom_indices=atoms).xyz[:, atoms]
    assert_allclose(values[:, :-1], expected.reshape(len(frames), -1), atol=1e-4)


def test_unrelated_mirrored_and_half_turned_frames():
    frames = molecule("LYS SER", frames=50)
    reference = frames.xyz[0].copy()
    frames.xyz[1:4] = reference * np.array([[[1, 1, -1]], [[-1, -1, 1]], [[1, -1, -1]]])
    frames.xyz[4:] = np.random.default_rng(0).normal(size=frames.xyz[4:].shape)
    values = featurize([features.positions("all"), features.rmsd(None, "all")], frames)[1]
    assert_allclose(values[:, :-1], kabsch(frames.xyz, reference).reshape(50, -1), atol=1e-4)
    assert_allclose(values[[0, 2, 3], -1], 0, atol=1e-6)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("bonds", [True, False])
@pytest.mark.parametrize(
    ("chains", "selection"),
    [
        ([LONG], "all"),
        ([LONG], "name CA and resid 0 1 11"),
        ([LONG, LONG, "LIG"], "name CA or resname LIG"),
    ],
)
def test_split_molecules_and_a_split_reference_are_made_whole(chains, selection, bonds, box):
    whole = tumbled(molecule(*chains, bonds=bonds))
    xyz = whole.xyz[:, whole.top.select(selection)]
    # Wide enough that the chains touch each other, and not the images of each other.
    split = scattered(whole, None if BOXES[box] is None else BOXES[box] * (1 if len(chains) == 1 else 2.2))
    values = featurize(features.positions(selection), split)[1]
    assert_allclose(centred(values), centred(kabsch(xyz, xyz[0])), atol=1e-3)


def test_a_ligand_stays_at_its_site_on_a_long_protein():
    whole = molecule(LONG, "LIG")
    split = scattered(whole, BOXES["rectangular"])
    values = featurize(features.positions("all", reference=whole), split)[1]
    assert_allclose(values.reshape(whole.xyz.shape), kabsch(whole.xyz, whole.xyz[0]), atol=1e-4)


def test_a_crystal_cell_does_not_rearrange_the_reference():
    whole = molecule("ALA SER", "LYS ALA")
    crystal = whole[0]
    crystal.unitcell_vectors = np.diag([3, 0.95, 3])[None]
    assert featurize(features.rmsd(crystal, "all"), whole)[1][0, 0] < 1e-5


def test_the_false_bond_between_chains_of_a_gro_file_is_not_followed():
    whole = molecule("ALA " * 12)
    whole.top.residue(5).atom("O").name = "OXT"
    whole.xyz[:, 36:] += [-6 * 0.38, 0.6, 0]
    split = scattered(whole, BOXES["rectangular"])
    assert featurize(features.rmsd(whole, "name CA"), split)[1].max() < 0.1


def test_split_alanine_is_made_whole(alanine):
    frames = md.load(alanine / "biased.xtc", top=alanine / "alanine.pdb")
    values = featurize(features.positions("all"), frames, alanine / "alanine.pdb")[1]
    pairs = np.column_stack(np.triu_indices(22, 1))
    aligned = md.Trajectory(values.reshape(frames.xyz.shape), frames.top)
    assert md.compute_distances(frames, pairs, periodic=False).max() > 2
    assert_allclose(md.compute_distances(aligned, pairs), md.compute_distances(frames, pairs), atol=1e-5)


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (features.positions("name CA"), "at least three atoms"),
        (features.rmsd(None, "name OG"), "always 0"),
        (features.rmsd(molecule("ALA LYS"), "all"), "13 atoms in the topology, but 16 in the reference"),
        (features.rmsd(molecule("SER ALA"), "all"), "has ALA1-C, the reference has OG"),
        (features.rmsd(molecule("ALA SER").topology, "all"), "no usable coordinates"),
        (features.rmsd("absent.pdb", "all"), "absent.pdb: there is no such"),
    ],
)
def test_unusable_references_are_refused(definition, message):
    with pytest.raises(InputError, match=message):
        featurize(definition, molecule("ALA SER"))


def test_solvent_cannot_be_aligned():
    with pytest.raises(InputError, match="1,001 separate molecules"):
        featurize(features.rmsd(None, "all"), molecule("LIG " * 1001, frames=1))
