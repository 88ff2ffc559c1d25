"""Elements, kinds of residues, numbers, joins and selections, whatever the file's names suggest."""

import bz2

import numpy as np
import pytest

import koopstream as ks
from koopstream.molecules import names
from koopstream.molecules.structure import load_structure
from tests.molecules.topologies import BACKBONE, frames, peptide, written

NUCLEOTIDE = "PA O5' C5' C4' C3' O3'"


@pytest.fixture
def structure(tmp_path):
    return lambda suffix, residues, **options: load_structure(written(tmp_path, suffix, residues, **options))


def symbols(structure):
    return " ".join(atom.element.symbol for atom in structure.topology.atoms)


def selected(structure, selection):
    return list(dict.fromkeys(structure.topology.atom(i).residue.resSeq for i in structure.select(selection)))


def links(structure):
    return {first: link.residue for first, link in structure.links.items()}


def test_mdtraj_still_has_its_private_tables_of_names():
    found = names.standard_residue("WAT"), names.standard_atom("ALA", "HN"), names.is_standard("GLY")
    assert found == ("HOH", "H", True), "Update molecules/names.py."


@pytest.mark.parametrize("suffix", ["pdb", "gro", "prmtop"])
@pytest.mark.parametrize(
    ("residue", "atoms", "elements"),
    [
        ("MET", "N CA C CD HG1 HE1 1HB SD", "N C C C H H H S"),
        ("SER", "N CA C OG HG", "N C C O H"),
        ("HEM", "FE NA NB CAA HO1", "Fe N N C H"),
        ("LIG", "C1 CL1 BR1 HF2 F1", "C Cl Br H F"),
        ("ADP", "CL HL1 CLP OL NL", "C H C O N"),
        ("SOL", "OW HW1 HW2 MW", "O H H VS"),
        ("LYS", "N CA C MNZ1 NZ", "N C C VS N"),
        *[(ion, ion, ion.title()) for ion in ("MG", "MN", "CA", "ZN", "NA", "HG")],
        ("SOD", "SOD", "Na"),
        ("CLA", "CLA", "Cl"),
        ("Cl-", "Cl-", "Cl"),
    ],
)
def test_elements(structure, suffix, residue, atoms, elements):
    found = structure(suffix, [(residue, 1, atoms)])
    assert symbols(found) == elements
    assert found.heavy.tolist() == [symbol not in ("H", "VS") for symbol in elements.split()]


def test_changed_masses_do_not_change_the_elements(structure):
    masses = {"CB": 5.963, "HB1": 3.024, "HB2": 4.032, "CA": 13.019, "N": 11.991, "LP1": 0.0}
    found = structure("psf", [("XYZ", 1, "N CA CB HB1 HB2 LP1")], masses=masses)
    assert symbols(found) == "N C C H H VS"
    np.testing.assert_allclose(found.masses, [14.007, 12.011, 12.011, 1.008, 1.008, 0], atol=0.01)


@pytest.mark.parametrize("suffix", ["pdb", "gro", "prmtop"])
def test_protein_and_nucleic_are_found_under_any_names(structure, suffix):
    residues = [*peptide("NALA ASH HISE XYZ"), ("CYX", 5, BACKBONE + " OXT")]
    residues += [("SAM", 6, BACKBONE + " C3' C4' O3'"), ("CA", 7, "CA"), ("WT4", 8, "OW HW1 HW2")]
    found = structure(suffix, residues)
    assert selected(found, "protein") == selected(found, "backbone") == [1, 2, 3, 4, 5]
    assert selected(found, "water") == [8]
    strand = structure(
        suffix, peptide("RG5 XYZ DT3", atoms="P C4' O3' C3'") + peptide("ATP", [9], NUCLEOTIDE)
    )
    assert selected(strand, "nucleic") == [1, 2, 3]


@pytest.mark.parametrize("suffix", ["prmtop", "top", "pdb", "gro", "psf"])
def test_residues_count_from_one_in_every_format(structure, suffix):
    found = structure(suffix, peptide("GLY ASP SER"))
    assert found.topology.atom(found.select("resSeq 2")[0]).residue.name == "ASP"


def test_insertion_codes_name_residues_of_their_own(tmp_path):
    residues = peptide("THR THR GLY", ["1A", "1", "2"], "CA")
    top = written(tmp_path, "psf", residues, bonds=[(0, 1), (1, 2)])
    data = ks.source(frames(residues), top=top, features="distances:all")
    assert data.feature_names[0] == "distance(THR1A-CA THR1-CA)"


def test_no_torsion_crosses_a_gap_whatever_the_numbers(structure, tmp_path):
    residues = peptide("GLY GLY GLY GLY", [1, 2, 5, 6])
    found = structure("gro", residues)
    assert links(found) == {0: 1, 2: 3}
    assert found.molecules.max() == 0  # A missing loop does not make two molecules.
    # A prmtop numbers its residues without a gap, and so only the frames can show one.
    data = ks.source(
        frames(residues), top=written(tmp_path, "prmtop", residues), features="backbone-torsions"
    )
    assert data.feature_names[::2] == ("cos(psi GLY1)", "cos(phi GLY2)", "cos(psi GLY3)", "cos(phi GLY4)")


def test_chains_end_at_a_terminus_and_include_their_caps(structure):
    residues = [("ACE", 1, "CH3 O C"), ("ALA", 2, BACKBONE), ("NMA", 3, "N CH3")]
    residues += [("ALA", 4, BACKBONE + " OXT"), ("ALA", 5, BACKBONE)]
    found = structure("gro", residues)
    assert links(found) == {0: 1, 1: 2}
    assert selected(found, "protein") == [1, 2, 3, 4, 5]


def test_the_bonds_of_a_force_field_decide_and_may_close_a_ring(structure):
    residues = peptide("GLY GLY GLY GLY", [1, 7, 8, 9], "N CA C")
    inner = [(i, i + 1) for i in range(11) if i != 8]
    found = structure("psf", residues, bonds=[*inner, (8, 0)])
    assert links(found) == {0: 1, 1: 2, 2: 0}
    assert found.molecules.tolist() == [0] * 9 + [1] * 3


def test_names_need_no_quotes(structure):
    found = structure("gro", [("GLY", 1, BACKBONE), ("36H", 3, "C1' O1"), ("Na+", 5, "Na+")])
    assert selected(found, "resSeq 1 or resname 36H") == [1, 3]
    assert selected(found, "name C1' Na+") == [3, 5]


@pytest.mark.parametrize(
    ("selection", "said"),
    [
        ("protein or resname LIG", "matches 'resname LIG'. Its residues are GLY, HOH"),
        ("name CA CB", "matches 'name CB'"),
        ("resSeq 1 or resSeq 40 to 50", "resSeq runs from 1 to 5"),
        ("not resname SOL", "SOL is read as HOH"),
    ],
)
def test_a_part_of_a_selection_that_matches_nothing_is_reported(structure, selection, said):
    found = structure("gro", [*peptide("GLY GLY"), ("SOL", 5, "OW HW1 HW2")])
    with pytest.warns(ks.KoopstreamWarning, match=said):
        found.select(selection)
    assert selected(found, "not nucleic and not element S") == [1, 2, 5]


def test_a_byte_order_mark_hides_no_atom(tmp_path):
    path = written(tmp_path, "pdb", peptide("GLY GLY"))
    text = path.read_text()
    path.write_text(text, "utf-8-sig")
    assert ks.source(path, features="distances:name N").feature_names == ("distance(GLY1-N GLY2-N)",)
    path.write_text(text, "utf-16")
    with pytest.raises(ks.InputError, match="UTF-16. Save it as plain text"):
        load_structure(path)


def test_compression_is_known_by_the_content(tmp_path):
    text = written(tmp_path, "gro", peptide("GLY GLY")).read_bytes()
    (tmp_path / "packed.gro.bz2").write_bytes(bz2.compress(text))
    (tmp_path / "plain.gro.gz").write_bytes(text)
    assert [load_structure(tmp_path / name).n_atoms for name in ("packed.gro.bz2", "plain.gro.gz")] == [8, 8]


@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
def test_an_atom_group_is_an_input_and_a_topology(tmp_path):
    mda = pytest.importorskip("MDAnalysis")
    residues = [("SOL", 1, "OW HW1 HW2"), *peptide("GLY ASH GLY", [3, 4, 5])]
    universe = mda.Universe(str(written(tmp_path, "gro", residues)))
    group = universe.select_atoms("not resname SOL")
    data = ks.source(group, features="distances:protein and name CA")
    assert data.feature_names[0] == "distance(GLY3-CA ASH4-CA)"
    expected = mda.lib.distances.self_distance_array(group.select_atoms("name CA").positions) / 10
    np.testing.assert_allclose(data.read(0)[0], expected, atol=1e-6)
    assert ks.source(frames(residues[1:]), top=group, features="backbone-torsions").n_features == 8
    with pytest.raises(ks.InputError, match="without updating=True"):
        ks.source(universe.select_atoms("prop x < 12", updating=True), features="distances:0-1")


def test_gromacs_topologies_are_read_through_mdanalysis(tmp_path):
    pytest.importorskip("MDAnalysis")
    atoms = "1 opls_135 1 LIG C1 1 0 12.011\n2 opls_140 1 LIG HG 1 0 3.024\n"
    atoms += "3 C 1 LIG CA 1 0 15.035\n4 M 1 LIG V1 1 0 0\n"
    text = f"[ moleculetype ]\nLIG 3\n[ atoms ]\n{atoms}[ bonds ]\n1 2 1\n1 3 1\n"
    (tmp_path / "topol.top").write_text(text + "[ system ]\ntwo\n[ molecules ]\nLIG 2\n")
    found = load_structure(tmp_path / "topol.top")
    assert symbols(found) == "C H C VS C H C VS"
    assert found.molecules.tolist() == [0] * 4 + [1] * 4
