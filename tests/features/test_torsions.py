import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose

from koopstream import features
from koopstream.errors import InputError

from .molecules import BOXES, cos_sin, featurize, molecule, plumed_table, scattered


@pytest.mark.parametrize("box", BOXES)
def test_backbone_matches_mdtraj(box):
    whole = molecule("ALA SER LYS")
    names, values = featurize(features.backbone_torsions(), scattered(whole, BOXES[box]))
    phi, psi = md.compute_phi(whole)[1], md.compute_psi(whole)[1]
    assert names[::2] == ("cos(psi ALA1)", "cos(phi SER2)", "cos(psi SER2)", "cos(phi LYS3)")
    assert names[1] == "sin(psi ALA1)"
    assert_allclose(values, cos_sin(np.stack([psi, phi], axis=-1).reshape(len(whole), -1)), atol=1e-3)


def test_side_chains_of_selected_residues_match_mdtraj():
    frames = molecule("SER ALA LYS")
    names, values = featurize(features.sidechain_torsions("resname LYS and name CA"), frames)
    chis = [
        chi(frames)[1][:, -1] for chi in (md.compute_chi1, md.compute_chi2, md.compute_chi3, md.compute_chi4)
    ]
    assert names[::2] == ("cos(chi1 LYS3)", "cos(chi2 LYS3)", "cos(chi3 LYS3)", "cos(chi4 LYS3)")
    assert_allclose(values, cos_sin(np.transpose(chis)), atol=1e-4)


@pytest.mark.parametrize("box", BOXES)
def test_angles_and_dihedrals_by_index_match_mdtraj(box):
    whole = molecule("LYS ALA")
    rows = np.array([np.random.default_rng(seed).permutation(16)[:4] for seed in range(30)])
    definitions = [features.angles(rows[:, :3]), features.dihedrals(rows)]
    expected = np.hstack([md.compute_angles(whole, rows[:, :3]), md.compute_dihedrals(whole, rows)])
    assert_allclose(featurize(definitions, scattered(whole, BOXES[box]))[1], cos_sin(expected), atol=1e-3)


def test_a_single_row_needs_no_nesting():
    names, _ = featurize([features.angles([0, 2, 4]), features.dihedrals([0, 2, 4, 5])], molecule("ALA"))
    assert names[1:3] == ("sin(angle ALA1-N ALA1-CA ALA1-C)", "cos(dihedral ALA1-N ALA1-CA ALA1-C ALA1-O)")


def test_names_tell_chains_apart():
    names, _ = featurize(features.backbone_torsions(), molecule("ALA SER", "ALA LYS"))
    assert names[::2] == ("cos(psi A:ALA1)", "cos(phi SER2)", "cos(psi B:ALA1)", "cos(phi LYS2)")


def test_no_torsion_spans_two_molecules_in_one_chain():
    frames = molecule("ALA ALA SER SER")
    frames.top.residue(1).atom("O").name = "OXT"
    names, _ = featurize(features.backbone_torsions(), frames)
    assert names[::2] == ("cos(psi ALA1)", "cos(phi ALA2)", "cos(psi SER3)", "cos(phi SER4)")


@pytest.mark.parametrize("definition", [features.backbone_torsions(), features.sidechain_torsions()])
def test_a_molecule_without_torsions_is_refused(definition):
    with pytest.raises(InputError, match="has no .* torsion.*dihedrals by index"):
        featurize(definition, molecule("LIG"))


def test_split_alanine_matches_plumed(alanine):
    table = plumed_table(alanine)
    frames = md.load(alanine / "stateA.xtc", top=alanine / "alanine.pdb")
    expected = cos_sin(np.column_stack([table["phi"], table["psi"]]))
    assert_allclose(featurize(features.backbone_torsions(), frames)[1], expected, atol=0.03)
