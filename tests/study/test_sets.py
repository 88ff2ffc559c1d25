import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream.molecules.structure import load_structure
from koopstream.study.sets import feature_sets
from tests.features import molecules
from tests.kinetics import chains


def carbons(xyz, *names):
    """Molecules of equal size, with one residue each and no listed bonds."""
    topology = mdtraj.Topology()
    for name in names:
        residue = topology.add_residue(name, topology.add_chain())
        for i in range(xyz.shape[1] // len(names)):
            topology.add_atom(f"C{i + 1}", mdtraj.element.carbon, residue)
    return mdtraj.Trajectory(xyz, topology)


def butane(torsions):
    """Four atoms with the middle bond along x: (frames, 4, 3)."""
    xyz = np.tile([[-0.05, 0.14, 0], [0, 0, 0], [0.15, 0, 0], [0.2, 0, 0]], (len(torsions), 1, 1))
    xyz[:, 3, 1], xyz[:, 3, 2] = 0.14 * np.cos(torsions), 0.14 * np.sin(torsions)
    return xyz


def found(trajectory, ligand=None, **options):
    return feature_sets(load_structure(trajectory), ligand, {"workers": 1, **options})


def test_the_sets_suit_the_molecule_and_the_memory():
    protein = molecules.molecule(" ".join(["SER LYS"] * 30), "LIG")
    structure = load_structure(protein)

    def sizes(ligand, **options):
        sets, _ = feature_sets(structure, ligand, {"workers": 1, **options})
        return {
            name: ks.source(protein, features=specs, check=False).n_features for name, specs in sets.items()
        }

    assert list(sizes(None).values()) == [236, 236 + 30 * 10, 946, 946]
    assert list(sizes(None, memory="18MB").values()) == [236, 300, 276, 276]
    assert list(sizes("resname LIG").values()) == [60, 60, 180]
    assert "were not tried: backbone and side-chain torsions" in found(protein, memory="18MB")[1][-1]


def test_mirror_images_of_a_small_molecule_are_told_apart():
    labels = chains.jumps([[0, 0.01, 0.01], [0.02, 0, 0], [0.02, 0, 0]], [0] * 6, 4000)
    torsions = chains.blurred(labels, np.radians([180, 65, -65]), 0.2)[..., 0]
    study = ks.analyze([carbons(butane(each), "MOL") for each in torsions])
    assert study.choices[0].value == "torsions about the bonds" and len(study.states) == 3
    low, high = study.errors.interval(0.999)[:, 0]
    assert low < 1 / 0.02 < high  # The exchange of the two gauche forms.


def test_a_bond_in_line_with_the_next_has_no_torsion():
    nitrile = np.array([[[-0.05, 0.14, 0], [0, 0, 0], [0.15, 0, 0], [0.27, 0, 0]]])
    assert list(found(carbons(nitrile, "MOL"))[0]) == ["distances between heavy atoms"]


def test_long_bonds_are_found_without_a_list_of_bonds():
    molecule = carbons(butane([1.0]), "MOL")
    molecule.xyz[0, 0] *= 0.195 / np.linalg.norm(molecule.xyz[0, 0])
    molecule.topology.atom(0).element, molecule.topology.atom(0).name = mdtraj.element.bromine, "BR"
    assert found(molecule)[0]["torsions about the bonds"] == ["dihedrals:0-1-2-3"]


def test_a_single_amino_acid_has_torsions_about_its_bonds():
    assert "torsions about the bonds" in found(molecules.molecule("LYS"))[0]


@pytest.mark.parametrize(("symbol", "bond"), [("S", 0.217), ("Se", 0.231), ("VS", 0.153)])
def test_long_bonds_and_those_of_unknown_atoms_have_torsions(symbol, bond):
    molecule = carbons(butane([1.0]) * bond / 0.15, "MOL")
    for atom in molecule.topology.atoms:
        atom.name, atom.element = (
            f"{symbol.replace('VS', 'A')}{atom.index}",
            mdtraj.element.get_by_symbol(symbol),
        )
    assert found(molecule)[0]["torsions about the bonds"] == ["dihedrals:0-1-2-3"]


@pytest.mark.parametrize("end", [("O", "NT", "CAT"), ("OT1", "OT2")])
def test_one_residue_that_holds_both_its_caps_has_a_backbone(end):
    topology = mdtraj.Topology()
    residue = topology.add_residue("ALA", topology.add_chain())
    for name in "CAY", "CY", "OY", "N", "CA", "CB", "C", *end:
        topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    assert ("backbone torsions" in found(topology)[0]) == ("NT" in end)


def test_a_solvent_other_than_water_is_no_part_of_the_solute():
    xyz = np.concatenate([butane([1.0]) + i for i in range(13)], axis=1)
    sets, notes = found(carbons(xyz, "MOL", *["BUT"] * 12))
    assert notes == ["The features leave out BUT as solvent, since there are many copies."]
    assert list(sets.values()) == [["dihedrals:0-1-2-3"], ["distances:0 1 2 3:periodic=whole"]]
    sets, notes = found(carbons(xyz, "HST", "GST", *["BUT"] * 11), "resname GST")
    assert len(notes) == 1 and all(":0 1 2 3" in specs[0] for specs in sets.values())


def test_what_the_features_leave_out_or_lump_together_is_named():
    complex_ = molecules.molecule("SER LYS ALA", "LIG")
    (note,) = found(complex_)[1]
    assert '--ligand "resname LIG"' in note and not found(complex_, "resname LIG")[1]
    (note,) = found(molecules.molecule("SER LYS ALA", "LIG", "LIG"), "resname LIG")[1]
    assert "2 copies of one molecule (LIG)" in note
    (note,) = found(molecules.molecule("SER LYS ALA", "SER LYS ALA"))[1]
    assert "2 copies of one molecule (SER, LYS, ALA)" in note
    with pytest.raises(ks.InputError, match="selection"):
        found(complex_, "")
